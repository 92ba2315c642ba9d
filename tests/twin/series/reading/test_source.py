import gzip
import io
import resource
import subprocess
import sys
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.twin.series.reading.test_round_trip import workbook
from twin.base.errors import InputError

ROWS = [["time", "kW"], ["2024-06-13T00:00Z", 1], ["2024-06-13T01:00Z", 2.5]]
VALUES = {"2024-06-13T00:00": 1, "2024-06-13T01:00": 2.5}
SHEET = "xl/worksheets/sheet1.xml"


def saved(book):
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def with_sheet(pieces):
    """A workbook whose sheet is made of these bytes."""
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(ROWS))) as source,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name in set(source.namelist()) - {SHEET}:
            archive.writestr(name, source.read(name))
        with archive.open(SHEET, "w", force_zip64=True) as part:
            for piece in pieces:
                part.write(piece)
    return out.getvalue()


def test_dates_and_times_in_a_workbook_that_counts_from_1904(read):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in (["Day", "Time", "kW"], [date(2024, 6, 13), time(0), 1], [datetime(2024, 6, 13), time(1), "2,5"]):
        book.active.append(row)
    assert read(saved(book), timezone="UTC") == VALUES


def test_the_sheet_with_the_table_is_found_and_two_such_are_not_guessed_between(read):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    for name in ("June", "Copy"):
        assert name == "June" or read(saved(book), "kW") == VALUES
        sheet = book.create_sheet(name)
        for row in ROWS:
            sheet.append(row)
    with pytest.raises(InputError, match=r"sheets 'June' and 'Copy' both.*sheet = \"June\""):
        read(saved(book), "kW")
    assert read(saved(book), "kW", sheet="copy") == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1", "an old .xls workbook"),
        (lambda: b"<!doctype html><title>Log in</title>", "a web page"),
        (lambda: workbook(ROWS)[:-40], "damaged, cut short"),
        (lambda: gzip.compress(b"time,kW\n" * 99)[:-9], "damaged, cut short"),
        (lambda: b"a" * 2**20, "a line is longer than the limit of 256 kB"),
        (lambda: b"time,kW" + b"," * 2000, "limit of 2,000 columns"),
        (lambda: b"time,kW" + b"\n" * 12_000_001, "limit of 12,000,000 lines"),
        (lambda: with_sheet([b'<!DOCTYPE a [<!ENTITY b "c">]><a/>']), "declares XML entities"),
        (lambda: with_sheet([b'<row r="1"><c r="XFD1"><v>1</v></c></row>']), "limit of 2,000 columns"),
        (lambda: with_sheet([b"<row><c><v>", b"1" * 2**16]), "limit of 32,767 characters"),
    ],
)
def test_what_is_no_table_or_past_a_limit_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content(), "kW")


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["xlsx", "gzip", "plain"])
def test_gigabytes_are_refused_under_a_memory_cap(tmp_path, kind):
    path, megabyte = tmp_path / "huge", (b" " * 1023 + b"\n") * 1024
    with path.open("wb") as file:
        if kind == "plain":
            file.truncate(2**32)
        else:
            file.write(with_sheet([megabyte] * 2048) if kind == "xlsx" else gzip.compress(megabyte) * 4096)

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (500 * 2**20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    command = [sys.executable, "-m", "dispatchd.cli", "read", path, "--column", "kW"]
    ended = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap)
    assert ended.returncode == 2 and "limit of 512 MB" in ended.stderr

"""Any series, written in any form, reads back the same, and damage never gives more than a message."""

import csv
import gzip
import io
import zipfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.twin.series.reading.test_forms import FORMS
from twin.base.errors import InputError
from twin.devices.charging_log import ChargingLog
from twin.networks.formats.tables import read_table
from twin.series.reading.hints import Hints, where_of
from twin.series.reading.series import read_series
from twin.series.samples import on_whole_minutes, track_of
from twin.series.spec import Series

MANY = settings(max_examples=4 * settings().max_examples)
CHANGES = {
    "Europe/Berlin": ["2024-03-31T01", "2024-10-27T01"],
    "Europe/London": ["2025-03-30T01", "2025-10-26T01"],
    "America/Chicago": ["2024-03-10T08", "2024-11-03T07"],
    "Australia/Adelaide": ["2024-04-06T16", "2024-10-05T16"],
    "Asia/Kolkata": ["2023-12-31T18"],
    "UTC": ["2024-02-29T00"],
}


def serial(moment):
    return f"{(moment.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1):.7f}"


STAMPS = {
    "iso": (["time"], lambda a, b: [a.isoformat()]),
    "utc": (["time"], lambda a, b: [f"{a.astimezone(UTC):%Y-%m-%dT%H:%M:%S.000Z}"]),
    "local": (["Timestamp"], lambda a, b: [f"{a:%Y-%m-%d %H:%M}"]),
    "points": (["Zeit"], lambda a, b: [f"{a:%d.%m.%Y %H:%M:%S}"]),
    "dmy": (["When"], lambda a, b: [f"{a:%d/%m/%y %H:%M}"]),
    "mdy": (["When"], lambda a, b: [f"{a:%-m/%-d/%Y %-I:%M %p}"]),
    "names": (["time"], lambda a, b: [f"{a:%a, %d %b %Y %H:%M:%S %z}"]),
    "seconds": (["ts"], lambda a, b: [f"{a.timestamp():.0f}"]),
    "milliseconds": (["Time"], lambda a, b: [f"{a.timestamp():.0f}000"]),
    "serial": (["Date"], lambda a, b: [serial(a)]),
    "two columns": (["Date", "Time"], lambda a, b: [f"{a:%d-%b-%Y}", f"{a:%H:%M}"]),
    "range": (["MTU"], lambda a, b: [f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}"]),
    "from and to": (["Datum", "von", "bis"], lambda a, b: [f"{a:%d.%m.%Y}", f"{a:%H:%M}", f"{b:%H:%M}"]),
    "ends": (["Interval end"], lambda a, b: [b.isoformat()]),
}
NUMBERS = {
    (".", ""): "{:.2f}".format,
    (".", ","): "{:,.2f}".format,
    (".", "'"): lambda value: f"{value:,.2f}".replace(",", "'"),
    (".", "e"): "{:.12E}".format,
    (",", ""): lambda value: f"{value:.2f}".replace(".", ","),
    (",", "."): lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,")),
    (",", " "): lambda value: f"{value:,.2f}".translate(str.maketrans(",.", "\xa0,")),
}


def workbook(rows):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(out)
    return out.getvalue()


def zipped(content):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export.csv", content)
    return out.getvalue()


@st.composite
def downloads(draw):
    """A file, the hints that it needs, and the values that it holds by their instants."""

    def one(*choices):
        return draw(st.sampled_from(choices))

    zone = one(*CHANGES)
    step = timedelta(minutes=one(5, 15, 30, 60))
    # It reaches past the clock change on both sides, since a cut inside the repeated hour cannot be told.
    before, after = (timedelta(hours=2) // step + draw(st.integers(1, 30)) for _ in range(2))
    change = datetime.fromisoformat(one(*CHANGES[zone])).replace(tzinfo=UTC)
    moments = [(change + step * n).astimezone(ZoneInfo(zone)) for n in range(-before, after + 1)]
    random, size = Random(draw(st.integers(0, 99))), one(10, 10**5, 10**9)
    values = [None if n and random.random() < 0.1 else random.randint(-size, size) / 100 for n in range(before + after)]
    form, number, gap = one(*STAMPS), NUMBERS[one(*NUMBERS)], one("", "-", "n/a", "NaN", "null", "#N/A", "unavailable")
    packing = one("plain", "plain", "plain", "gzip", "zip", "xlsx", "native xlsx")
    names, stamp = STAMPS[form]
    if packing == "native xlsx":
        form, names, number, stamp = "local", ["time"], float, lambda a, b: [a.replace(tzinfo=None)]
    rows = [
        [*stamp(start, end), gap if value is None else number(value), "ok"]
        for start, end, value in zip(moments, moments[1:], values, strict=False)
    ][:: one(1, -1)]
    rows.insert(draw(st.integers(0, len(rows))), [])
    titles = one([], [["Export of meter 7"], []], [["Customer", "Bäckerei"], ["From", "01.01.2024"], []])
    header = [*map(one(str, str.upper, str.lower), [*names, "Wärme", "Status"])]
    rows = [*titles, header, *rows, *one([], [[], ["All values are provisional."]])]
    if packing.endswith("xlsx"):
        content = workbook(rows)
    else:
        text = io.StringIO()
        quoting, ending = one(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), one("\n", "\r\n", "\r")
        csv.writer(text, delimiter=one(*",;\t|"), quoting=quoting, lineterminator=ending).writerows(rows)
        content = text.getvalue().encode(one("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman"))
        content = {"plain": bytes, "gzip": gzip.compress, "zip": zipped}[packing](content)
    hints = {"timezone": zone, "date_order": form if form in ("dmy", "mdy") else None}
    expected = {
        f"{a.astimezone(UTC):%Y-%m-%dT%H:%M}": v for a, v in zip(moments, values, strict=False) if v is not None
    }
    return content, hints, expected


@MANY
@given(download=downloads())
def test_any_series_in_any_form_reads_back_the_same(read, download):
    content, hints, expected = download
    assert read(content, "Wärme", **hints) == expected


def damaged(content, random):
    content = bytearray(content)
    for _ in range(random.choice([1, 1, 2, 5, 20])):
        at, size = random.randrange(len(content) + 1), random.choice([0, 1, 1, 1, 4, 40, len(content)])
        elsewhere = random.randrange(len(content) + 1)
        content[at : at + size] = random.choice(
            [
                b"",
                random.randbytes(1),
                content[elsewhere : elsewhere + 30],
                b"9" * 25,
                *(bytes([c]) for c in b'",;\n-:.0'),
            ]
        )
    return bytes(content)


def damaged_inside(book, random):
    """Damage to a zip's own bytes seldom gets past its checksums."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(out, "w") as archive:
        victim = random.choice([name for name in source.namelist() if name.startswith("xl/") and "theme" not in name])
        for name in source.namelist():
            archive.writestr(name, damaged(source.read(name), random) if name == victim else source.read(name))
    return out.getvalue()


def read_or_refuse(path, content, column=None, where=None, **hints):
    path.write_bytes(content)
    hints = Hints(**hints, where=where_of(where or {}))
    with suppress(InputError):
        reading = on_whole_minutes(read_series([path], [column] if column else [], hints), hints, UTC)
        for series in (Series(unit="kWh"), Series(unit="kWh", file="", column="", counter=True)):
            track, _ = track_of(reading, next(iter(reading.columns)), series)
            assert (track.starts < track.ends).all() and (track.ends[:-1] <= track.starts[1:]).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(download=downloads(), seed=st.integers(0, 2**32))
def test_damaged_bytes_are_read_or_refused(tmp_path, download, seed):
    (content, hints, _), random = download, Random(seed)
    for _ in range(8):
        damage = damaged_inside if b"xl/workbook" in content and random.random() < 0.8 else damaged
        read_or_refuse(tmp_path / "download", damage(content, random), "Wärme", **hints)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(seed=st.integers(0, 2**32))
def test_damaged_forms_are_read_or_refused(tmp_path, seed):
    random = Random(seed)
    for text, hints, _ in random.sample(list(FORMS.values()), 10):
        read_or_refuse(tmp_path / "download", damaged(text.encode(), random), **hints)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(seed=st.integers(0, 2**32))
def test_damaged_logs_and_network_tables_are_read_or_refused(tmp_path, seed):
    random, path = Random(seed), tmp_path / "table.csv"
    text = "Title\narrival;departure;energy_kwh;told\n" + "27.10.2024 02:30;27.10.2024 09:00;1.012,5;1730016000\n" * 3
    log = ChargingLog(file=path.name, timezone="Europe/Berlin", stated_departure="told")
    for _ in range(8):
        path.write_bytes(damaged(text.encode(), random))
        with suppress(InputError):
            sessions = log.read(tmp_path)
            assert (sessions.arrival <= sessions.departure).all()
        with suppress(InputError):
            assert all(abs(row.number("energy_kwh")) <= 1e9 for row in read_table(path, ["energy_kwh"]))

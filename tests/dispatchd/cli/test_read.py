import csv
import sys

import pytest

from dispatchd.cli import main


def test_stdout_is_the_series_alone_and_remarks_go_to_stderr(dispatchd, tmp_path):
    rows = "13.06.2024 02:00:01,25;1.200,5\n13.06.2024 02:00;-\n13.06.2024 01:00;1.200\n"
    (tmp_path / "meter.csv").write_text("Meter 7\nZeit;Stand [kWh]\n" + rows)
    status, out, err = dispatchd("read meter.csv --column stand --timezone Europe/Berlin")
    assert (status, out) == (0, "time,value\n2024-06-12T23:00:00Z,1200.0\n2024-06-13T00:00:01.250Z,1200.5\n")
    assert "2 values in kWh" in err and "decimal comma" in err and "left out: 1" in err
    assert dispatchd("read meter.csv --counter --timezone UTC")[1] == "time,value\n2024-06-13T01:00:00Z,0.5\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "line 2: the stamps state no offset from UTC. Give their time zone, as --timezone"),
        ("--timezone Europe/Berln", "--timezone: 'Europe/Berln' is not a time zone. Did you mean 'Europe/Berlin'"),
        ("--date-order dym", "--date-order: 'dym' does not fit here"),
        ("--where north", "--where: 'north' names no cell"),
    ],
)
def test_a_refusal_names_the_option(dispatchd, tmp_path, options, message):
    (tmp_path / "meter.csv").write_text("time,kW\n2024-06-13 01:00,1\n")
    status, out, err = dispatchd(f"read meter.csv {options}")
    assert (status, out) == (2, "") and message in err


def test_real_downloads_give_their_count_span_and_sum(shared, monkeypatch, capsys):
    with (shared / "data/exports/expected.csv").open(encoding="utf-8") as file:
        cases = list(csv.DictReader(file))
    assert cases
    for case in cases:
        zone = ["--timezone", case["timezone"]] * bool(case["timezone"])
        path = str(shared / "data/exports" / case["file"])
        monkeypatch.setattr(sys, "argv", ["dispatchd", "read", path, "--column", case["column"], *zone])
        with pytest.raises(SystemExit, match="0"):
            main()
        times, values = zip(*csv.reader(capsys.readouterr().out.splitlines()[1:]), strict=True)
        assert (len(times), times[0], times[-1]) == (int(case["values"]), case["first"], case["last"]), path
        assert sum(map(float, values)) == pytest.approx(float(case["sum"]), abs=1e-3), path


def test_a_real_download_of_two_series_names_them(dispatchd, shared):
    command = f"read {shared}/data/exports/influxdb_annotated.csv --column _value"
    status, _, err = dispatchd(command)
    assert status == 2 and "2 series" in err
    assert dispatchd(f"{command} {err.rpartition(' as ')[2].strip().removesuffix('.')}")[0] == 0

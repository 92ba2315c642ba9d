import csv
import json

import pytest

from simulators.backtest.record import Record
from simulators.report.results import write_results
from tests.simulators.plant.plants import drive, plant_of
from tests.sites import battery, grid, load


def record_of(runs=1, power=50):
    record = None
    for _ in range(runs):
        plant = plant_of({"grid": grid(), "-house": load(power), "b": battery()})
        record = record or Record(plant.site, sampled=runs > 1)
        record.add(drive(plant, b=-10))
        record.add(plant.advance(None))
        record.end_run()
    return record


def written(folder, record):
    write_results(folder, {"mine": record})
    rows = list(csv.DictReader((folder / "mine.csv").read_text().splitlines()))
    return json.loads((folder / "summary.json").read_text()), rows


def test_the_files_of_a_run(tmp_path):
    summary, rows = written(tmp_path / "new", record_of())
    assert (summary["site"], summary["currency"], summary["intervals"]) == ("test", "EUR", 2)
    assert summary["policies"]["mine"]["cost"] == pytest.approx(11)
    assert [(row["time"], row["cost"], row["b.energy_kwh"], row["mode"]) for row in rows] == [
        ("2024-06-09T22:00:00Z", "6.0", "60.0", "optimal"),
        ("2024-06-09T23:00:00Z", "5.0", "60.0", "safe"),
    ]
    assert "'-house.power_kw" in rows[0]  # not a formula


def test_sampled_days_are_numbered(tmp_path):
    summary, rows = written(tmp_path, record_of(runs=2))
    assert (summary["samples"], summary["policies"]["mine"]["cost"]) == pytest.approx((2, 11))
    assert [row["sample"] for row in rows] == ["0", "0", "1", "1"]


def test_a_failure_in_the_last_file_leaves_all_earlier_results(tmp_path):
    write_results(tmp_path, {"one": record_of(), "two": record_of()})
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    damaged = record_of()
    damaged.modes.pop()
    with pytest.raises(ValueError, match="zip"):
        write_results(tmp_path, {"one": record_of(power=70), "two": damaged})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before

import pytest

from simulators.backtest.record import Record
from simulators.plant.plant import Settlement
from tests.simulators.plant.plants import drive, plant_of
from tests.sites import battery, grid, load, renewable, site_of


def test_a_summary_by_hand():
    devices = {
        "grid": grid(0.1, import_kw=60, position=0, short_price=0.3, long_price=0),
        "house": load(50, shed_cost=2),
        "pv": renewable(10),
        "b": battery(charge_kw=20, leftover_value=0.08),
    }
    plant = plant_of(devices, interval="30min")
    record = Record(plant.site)
    record.add(drive(plant, b=-40, pv=10))  # the battery can take only 20, so 60 kW from the grid
    record.add(drive(plant, house=6, pv=2))  # 42 kW from the grid
    record.end_run()
    expected = {
        "cost": 51 * 0.3 + 3 * 2,
        "score": 51 * 0.3 + 3 * 2 - 10 * 0.08,
        "imbalance_cost": 51 * 0.2,
        "shed_kwh": 3,
        "curtailed_kwh": 4,
        "unmet_kwh": 10,
    }
    summary = record.summary()
    assert {key: summary[key] for key in expected} == pytest.approx(expected)
    assert summary["modes"] == {"optimal": 2}
    assert "var95" not in summary


def test_sampled_days_give_a_mean_and_the_tail():
    record = Record(site_of({"grid": grid()}), sampled=True)
    for cost in range(100, 0, -1):
        record.add(Settlement(0, "optimal", {"cost": cost}))
        record.end_run()
    summary = record.summary()
    assert [summary[key] for key in ("score", "var95", "cvar95")] == pytest.approx([50.5, 95, 98])


def test_a_run_stopped_before_its_first_settlement_scores_nothing():
    record = Record(site_of({"grid": grid(), "b": battery(leftover_value=0.08)}))
    record.end_run()
    assert record.summary()["score"] == 0

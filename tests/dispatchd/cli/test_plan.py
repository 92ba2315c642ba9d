import csv
import json
from pathlib import Path

import pytest

from tests.controller.daemon.conftest import HOUSE
from tests.controller.daemon.test_plans import NOISY


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text(NOISY)
    return tmp_path / "site.toml"


def column(path, name):
    return [float(row[name]) for row in csv.DictReader(Path(path).read_text().splitlines())]


def test_it_writes_the_position_that_a_backtest_starts_with(dispatchd, site):
    status, out, _ = dispatchd("plan site.toml --day 2025-01-15 --out plan --frontier")
    summary = json.loads(Path("plan/summary.json").read_text())
    assert status == 0 and f"{summary['cvar']:,.2f}" in out
    assert summary["made_at"] == "2025-01-14T14:00:00Z"
    assert summary["expected_cost"] == pytest.approx(sum(summary["scenario_costs"]) / 5)
    assert summary["cvar"] == pytest.approx(max(summary["scenario_costs"]))
    assert summary["frontier"][0]["cost"] == pytest.approx(summary["expected_cost"], abs=1e-4)
    dispatchd("backtest site.toml --from 2025-01-15 --to 2025-01-16 --policy myopic --out run")
    assert column("plan/plan.csv", "grid.position_kw") == column("run/myopic.csv", "grid.position_kw")


def test_a_site_with_no_position_gets_a_schedule(dispatchd, site):
    site.write_text(HOUSE)
    status, out, _ = dispatchd("plan site.toml --day 2025-01-15 --out plan")
    assert status == 0 and "a schedule alone" in out
    assert column("plan/plan.csv", "battery.energy_kwh")[11] == pytest.approx(10)


@pytest.mark.thorough
def test_its_outlook_is_what_a_backtest_then_does(dispatchd, site):
    site.write_text(HOUSE.replace("[0.1, 0.4]", "[0.4, 0.1, 0.5, 0.3]"))
    for _ in ("once", "again, into the same folder"):
        status, out, _ = dispatchd("plan site.toml --day 2025-01-15 --out plan")
    told = json.loads(Path("plan/summary.json").read_text())["outlook"]
    assert status == 0 and told["next"].startswith("The battery ") and told["next"] in out
    assert told["next"] in Path("plan/report.html").read_text() and not Path("plan/earlier-1").exists()
    dispatchd("backtest site.toml --from 2025-01-15 --to 2025-01-16 --out run")
    for key in ("battery.power_kw", "battery.energy_kwh", "grid.power_kw", "cost"):
        assert column("plan/outlook.csv", key) == pytest.approx(column("run/slopes.csv", key), abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "edit", "words"),
    [
        ("", ("", ""), "--day: this option is missing"),
        ("--day 2025-01-15 --planner stocastic", ("", ""), "Did you mean 'stochastic'?"),
        ("--day 2025-01-15", ("format = 1", 'format = 1\nplanner = "forcast"'), "line 3, planner: there is no planner"),
        ("--day 2025-01-15", ("scenarios = 5", "scenarios = 5000"), "planners.stochastic.scenarios"),
        ("--day 2025-01-15", ("[series]", '[series]\nplanned = { unit = "kW" }'), "a series is also called 'planned'"),
        ("--day 2025-01-15", (", profile = [0.1, 0.4]", ""), "series.price: this series only arrives live"),
    ],
)
def test_bad_input_names_the_place(dispatchd, site, flags, edit, words):
    site.write_text(NOISY.replace(*edit))
    status, _, err = dispatchd(f"plan site.toml {flags}")
    assert status == 2 and words in err

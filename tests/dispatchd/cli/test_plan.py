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

import json
import tomllib
from datetime import date

import numpy as np
import pytest

from dispatchd.workflows.demo import DAYS
from dispatchd.workflows.first_site import write_case
from dispatchd.workflows.periods import TYPICAL_DAY
from tests.sites import days, grid, run, tables_of
from twin.cases import case_folder, case_names
from twin.site.archive import Archive
from twin.sitefile import load_site, site_from_tables

POLICIES = ["myopic", "mpc", "slopes", "hindsight"]
SAMPLES = 5
every_case = pytest.mark.parametrize("name", case_names())


def site_file(name):
    return case_folder(name) / "site.toml"


def on_the_forecast(name):
    tables = tomllib.loads(site_file(name).read_text(encoding="utf-8"))
    for series in tables["series"].values():
        series.pop("noise", None)
    return site_from_tables(tables, site_file(name))


@every_case
def test_a_written_case_runs_a_day(name, tmp_path):
    write_case(name, tmp_path)
    site = load_site(tmp_path / "site.toml")
    assert site.name == name
    assert [*site.series_in_use, *site.planned] == list(site.series)

    steps = days(site, date(2024, 10, 27))  # 25 hours long in Europe
    myopic, hindsight = run(site, "myopic", steps), run(site, "hindsight", steps)
    assert myopic.modes == hindsight.modes == {"optimal"}
    assert hindsight.score < myopic.score
    assert not hindsight["violations"].any()


@pytest.mark.parametrize("name", ["hub", "hub-large", "gas-hub", "gas-hub-30"])
def test_the_position_is_what_the_forecast_needs(name):
    day = run(on_the_forecast(name), "hindsight")
    assert day["imbalance_cost"].sum() < 1e-3 * day.score  # the position is rounded


def test_the_citys_pipes_lose_what_their_insulation_lets_through():
    day = run(on_the_forecast("city"), "myopic")
    for pipes, kw_per_k in {"pipes_1": 93.2 * 2.8, "pipes_2": 93.1 * 2.9}.items():
        ends = [day[f"{pipes}.{end}_{side}_c"].mean() for end in ("min", "max") for side in ("supply", "return")]
        assert day[f"{pipes}.loss_kw"].mean() == pytest.approx(kw_per_k * sum(ends) / 2, rel=0.01)  # ground at 0 °C


def test_the_district_has_the_size_of_pans():
    site = load_site(site_file("district"))
    assert [len(network.nodes()) for network in site.networks.values()] == [33, 21]
    assert (len(site.states), site.policy("slopes").segments) == (6, 80)


def test_the_districts_feeder_has_baran_and_wus_losses():
    feeder = {"type": "power", "carrier": "electricity", "file": "lines.csv", "buses": "buses.csv", "voltage_kv": 12.66}
    tables = tables_of({"grid": grid(import_kw=5000)}, networks={"feeder": feeder})
    day = run(site_from_tables(tables, site_file("district")), "myopic")
    assert day["feeder.loss_kw"] == pytest.approx(202.677, abs=0.001)
    assert day["feeder.min_voltage_pu"] == pytest.approx(0.91309, abs=1e-5)


def test_the_districts_limit_forces_shedding_of_cars_on_some_days():
    site = load_site(site_file("district"))
    runs = [run(Archive.load(site, seed), "hindsight") for seed in range(10)]
    shed = {key: np.array([day[key].sum() for day in runs]) for key in site.controls if key.endswith(".shed_kw")}
    assert 0 < np.count_nonzero(shed["office_fleet.shed_kw"] + shed["home_fleet.shed_kw"] > 1) < 6
    assert shed["pipes.shed_kw"] == pytest.approx(0, abs=1e-6)
    assert shed["feeder.shed_kw"].max() < 1  # at the limit, the controller's error in the losses is shed


@pytest.mark.slow
@every_case
def test_slopes_beat_myopic_in_a_backtest(name, spawn, tmp_path):
    policies = (f"--policy={policy}" for policy in POLICIES)
    backtest = spawn("backtest", site_file(name), "--samples", SAMPLES, *policies, "--out", tmp_path / "out")
    assert backtest.wait(900) == 0, backtest.output
    results = json.loads((tmp_path / "out/summary.json").read_text())["policies"]
    scores = {policy: result["score"] for policy, result in results.items()}
    assert all(result["modes"] == {"optimal": 24 * SAMPLES} for result in results.values())
    assert scores["hindsight"] < scores["myopic"]
    assert scores["slopes"] < scores["myopic"]


@pytest.mark.slow
@every_case
def test_slopes_beat_myopic_over_mqtt(name, spawn, tmp_path):
    demo = spawn("demo", "--case", name, "--out", tmp_path / "out")
    assert demo.wait(900) == 0, demo.output
    live = json.loads((tmp_path / "out/summary.json").read_text())["policies"]["live"]
    site = load_site(site_file(name))
    assert live["modes"] == {"optimal": 24 * DAYS}
    assert live["score"] < run(site, "myopic", days(site, TYPICAL_DAY, DAYS)).score

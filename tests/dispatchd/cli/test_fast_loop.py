"""Loads that move inside the interval, as a user meets them."""

import csv
import json
import shutil

import pytest

from benchmarks import moving_load
from twin.cases import DEFAULT_CASE, case_folder, case_names
from twin.sitefile import load_site

LOOP = '\n[policies.slopes]\ntype = "slopes"\ncorrect_every = "1s"\n'
PRESUMES = "presumes a fast loop"
DAY = "--from 2025-06-02 --to 2025-06-03"


@pytest.fixture
def case(shared, tmp_path):
    def copy(name, more=""):
        shutil.copy(shared / f"cases/{name}.csv", tmp_path)
        (tmp_path / "site.toml").write_text((shared / f"cases/{name}.toml").read_text() + more)

    return copy


@pytest.fixture
def backtest(dispatchd, tmp_path):
    """Gives what was printed, the summary, and the rows of `slopes`."""

    def run(flags, site="site.toml"):
        status, out, err = dispatchd(f"backtest {site} {flags} --out out")
        assert status == 0, err
        with (tmp_path / "out/slopes.csv").open() as file:
            return out, json.loads((tmp_path / "out/summary.json").read_text()), list(csv.DictReader(file))

    return run


def test_without_the_loop_a_site_keeps_its_step_and_is_told_what_that_presumes(case, backtest, dispatchd, tmp_path):
    case("fuse-inside-interval")
    out, summary, _ = backtest(DAY)
    assert summary["step_s"] == 900
    assert "--step 5min" in out
    for text in (out, (tmp_path / "out/report.html").read_text(), dispatchd("check site.toml")[1]):
        assert PRESUMES in text
        assert "correct_every" in text


def test_an_overloaded_fuse_shows_without_the_loop_or_charging_is_cut(case, backtest):
    case("fuse-inside-interval")
    _, summary, rows = backtest(f"{DAY} --step 5min")
    is_eased_in_secret = any(abs(float(row["battery.unmet_kw"])) > 1e-6 for row in rows)
    assert summary["policies"]["slopes"]["violations"] or not is_eased_in_secret


def test_the_loop_keeps_the_fuse_at_the_datas_step_and_its_journal_agrees(case, backtest, dispatchd, tmp_path):
    case("fuse-inside-interval", LOOP)
    out, summary, rows = backtest(DAY)
    result = summary["policies"]["slopes"]
    assert (summary["step_s"], result["violations"], result["shed_kwh"]) == (300, 0, 0)
    assert result["unmet_kwh"] == pytest.approx(0, abs=1e-6)
    assert min(float(row["battery.power_kw"]) for row in rows) < -1
    assert "steps of 5min" in out
    assert PRESUMES not in out
    assert dispatchd("replay out")[0] == 0
    assert dispatchd("replay out --policy slopes --out again")[0] == 0
    again = json.loads((tmp_path / "again/summary.json").read_text())["policies"]
    assert [each["cost"] for each in again.values()] == pytest.approx([result["cost"]] * 2, abs=1e-6)


@pytest.mark.parametrize("name", case_names())
def test_init_turns_the_loop_on(dispatchd, tmp_path, name):
    assert dispatchd(f"init mine --case {name}")[0] == 0
    assert load_site(tmp_path / "mine/site.toml").policy("slopes").correction == 1


def test_the_loop_changes_neither_the_steps_nor_the_results_of_a_bundled_site(dispatchd, backtest):
    dispatchd("init mine")
    out, summary, rows = backtest(DAY, "mine/site.toml")
    assert (summary["step_s"], PRESUMES in out) == (3600, False)
    bundled = backtest(DAY, case_folder(DEFAULT_CASE) / "site.toml")[2]
    for key in ("cost", "battery.energy_kwh", "tank.energy_kwh"):
        assert [float(row[key]) for row in rows] == pytest.approx([float(row[key]) for row in bundled], abs=1e-6)


@pytest.mark.thorough
def test_on_a_flat_tariff_the_loop_saves_what_self_consumption_does(case, backtest):
    case("moving-load", LOOP)
    rival, _ = moving_load.self_consumption(*moving_load.home(moving_load.FLAT))
    assert rival == pytest.approx(-2.60, abs=0.005)
    _, summary, _ = backtest("--from 2025-06-02 --to 2025-06-05")
    assert summary["step_s"] == 60
    assert summary["policies"]["slopes"]["cost"] <= rival


@pytest.mark.thorough
def test_on_german_prices_the_loop_saves_a_tenth_more_than_self_consumption(shared):
    home = moving_load.home(moving_load.SPOT)
    idle, rival = (moving_load.score(*moving_load.self_consumption(*home, kw)) for kw in (0, 5))
    assert idle - moving_load.score(*moving_load.controlled(*home, "loop")) >= 1.1 * (idle - rival)


def test_explain_says_when_a_load_was_worked_out(backtest, dispatchd, tmp_path):
    (tmp_path / "site.toml").write_text("""
format = 1
name = "shop"
timezone = "UTC"
interval = "1h"
series.load = { unit = "kW", profile = [7], known = "after" }
devices.grid = { type = "grid", carrier = "electricity", price = 0.3, import_kw = 20 }
devices.shop = { type = "load", carrier = "electricity", power = "load" }
policies.slopes = { type = "myopic", correct_every = "30min" }
""")
    backtest(DAY)
    assert "worked out from the measured powers" in dispatchd("explain out --at 10:30")[1]

import json
from datetime import date

import pytest

from benchmarks.calibration import changed, operate
from tests.config.access import ROOT
from tests.sites import days
from twin.sitefile import load_site, parse_site

DEPOT = ROOT / "config/scenarios/sites/depot.toml"
NOISE = {"battery.energy_kwh": 5, "battery.power_kw": 2}
"""One per cent of its capacity and of its rating."""
AGED = {"capacity_kwh": 400, "charge_efficiency": 0.91, "discharge_efficiency": 0.89}


@pytest.fixture(scope="module")
def week():
    stated = load_site(DEPOT)
    return operate(stated, changed(stated, "battery", **AGED), days(stated, count=7), NOISE, policy="mpc")[1]


@pytest.fixture
def journal(tmp_path, week):
    (tmp_path / "journal.sqlite").write_bytes(week)
    (tmp_path / "site.toml").write_text(DEPOT.read_text())


def test_a_noisy_week_gives_capacity_and_round_trip_within_two_per_cent(dispatchd, journal, tmp_path):
    status, out, err = dispatchd("calibrate . --out mended.toml")
    assert status == 0, err
    assert "-capacity_kwh = 500\n" in out
    stated, site = load_site(DEPOT), load_site(tmp_path / "mended.toml")
    battery = site.devices["battery"]
    assert battery.capacity_kwh == pytest.approx(400, rel=0.02)
    assert battery.charge_efficiency * battery.discharge_efficiency == pytest.approx(0.91 * 0.89, rel=0.02)
    altered = set(stated.text.split("\n")) - set(site.text.split("\n"))
    assert {line.split()[0] for line in altered} == AGED.keys()


@pytest.mark.thorough
def test_the_mended_site_file_costs_less(dispatchd, journal, tmp_path):
    assert dispatchd("calibrate . --out mended.toml")[0] == 0
    stated, later = load_site(DEPOT), days(load_site(DEPOT), date(2024, 6, 17), 7)
    sites = stated, load_site(tmp_path / "mended.toml"), changed(stated, "battery", **AGED)
    before, after, best = (operate(site, sites[-1], later, NOISE, policy="mpc", seed=1)[0] for site in sites)
    assert abs(after - best) < 0.2 * (before - best)


def test_json_has_the_figures_and_another_site_file_can_be_the_one_to_mend(dispatchd, journal, tmp_path):
    (tmp_path / "site.toml").write_text(changed(load_site(DEPOT), "battery", **AGED).text)
    result = json.loads(dispatchd("calibrate . --site site.toml --json --from 2024-06-11")[1])
    assert (result["format"], result["decisions"], result["diff"]) == (1, 144, "")
    fitted = {(d["device"], c["key"]): c["estimate"] for d in result["devices"] for c in d["constants"]}
    assert fitted["heat_pump", "efficiency"]["value"] == pytest.approx(3, rel=0.02)
    assert fitted["tank", "loss_per_hour"]["value"] == pytest.approx(0.004, rel=0.02)


def test_a_building_is_fitted_to_weather_that_is_known_only_afterwards(dispatchd, tmp_path):
    stated = parse_site("""
        format = 1
        name = "hall"
        timezone = "UTC"
        interval = "1h"
        series.air = { unit = "degC", known = "after", profile = [-2, 0, 9, 4], noise = 0.3 }
        series.price = { unit = "EUR/kWh", known = "ahead", profile = [0.1, 0.4, 0.1, 0.5] }
        devices.grid = { type = "grid", carrier = "heat", import_kw = 20, price = "price" }
        [devices.hall]
        type = "building"
        capacity_kwh_per_k = 10
        loss_kw_per_k = 0.3
        outdoor = "air"
        heating_kw = 20
    """)
    true = changed(stated, "hall", capacity_kwh_per_k=14, loss_kw_per_k=0.4)
    journal = operate(stated, true, days(stated, count=3), {"hall.temperature_c": 0.02}, policy="mpc")[1]
    (tmp_path / "journal.sqlite").write_bytes(journal)
    assert dispatchd("calibrate . --out mended.toml")[0] == 0
    hall = load_site(tmp_path / "mended.toml").devices["hall"]
    assert (hall.capacity_kwh_per_k, hall.loss_kw_per_k) == pytest.approx((14, 0.4), rel=0.02)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (". --out site.toml", "overwrites nothing"),
        (". --state-of-charge batery", "Did you mean 'battery'?"),
        (". --from 2030-01-01", "holds no decision on these days"),
        (f". --site {ROOT}/twin/cases/home/site.toml", "the journal is that of 'depot'"),
        ("site.toml", "journal"),
    ],
)
def test_bad_input_is_refused(dispatchd, journal, tmp_path, line, words):
    status, _, err = dispatchd(f"calibrate {line}")
    assert (status, words in err) == (2, True), err
    assert (tmp_path / "site.toml").read_text() == DEPOT.read_text()

import json

import pytest

SITE = """
format = 1
name = "bakery"
timezone = "Europe/Berlin"
interval = "1h"

[series.tariff]
unit = "ct/kWh"
default = 20
periods = [{ value = 8, start = 22:00:00, end = "06:00" }, { value = 30, days = "sat-sun", months = "dec" }]

[devices]
gas = { type = "grid", carrier = "gas", import_kw = 100, price = "tariff" }
oven = { type = "load", carrier = "gas", power = 10, node = "oven" }

[networks]
pipes = { type = "gas", carrier = "gas", file = "pipes.csv", supply_bar = 1.1 }
"""
PIPES = "from,to,length_m,diameter_m\nstreet,oven,30,0.04\n"


@pytest.fixture(autouse=True)
def bakery(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "pipes.csv").write_text(PIPES)


def test_check_shows_periods_and_networks(dispatchd):
    status, out, _ = dispatchd("check site.toml")
    shown = " ".join(out.split())
    assert status == 0
    for text in ("22:00-06:00: 8", "00:00-24:00, sat sun, dec: 30", "otherwise: 20", "pipes gas gas 2"):
        assert text in shown


def test_an_island_exits_2_and_is_named(dispatchd, tmp_path):
    (tmp_path / "pipes.csv").write_text(PIPES + "shed,yard,5,0.04\n")
    status, _, err = dispatchd("check site.toml")
    assert status == 2 and "pipes.csv, line 3: node 'shed' is on an island" in " ".join(err.split())


def test_a_tariff_serves_for_sampled_days(dispatchd, tmp_path):
    assert dispatchd("backtest site.toml --samples 2 --policy myopic --out out")[0] == 0
    cost = json.loads((tmp_path / "out/summary.json").read_text())["policies"]["myopic"]["cost"]
    assert cost == pytest.approx(10 * (8 * 0.08 + 16 * 0.20))


def test_check_and_backtest_show_the_second_objective_and_the_states(dispatchd, tmp_path):
    (tmp_path / "site.toml").write_text("""
        format = 1
        name = "farm"
        timezone = "UTC"
        interval = "1h"
        objective = { curtailment_weight = 0.8 }
        [devices]
        grid = { type = "grid", carrier = "power", import_kw = 1, export_kw = 100, price = -0.01 }
        wind = { type = "renewable", carrier = "power", power = 100 }
    """)
    assert "spans of 24.00 EUR and 2,400 kWh a day, a curtailed kWh weighs 0.04 EUR" in dispatchd("check site.toml")[1]
    _, shown, _ = dispatchd("backtest site.toml --from 2025-01-15 --to 2025-01-16 --policy situation --policy mpc")
    assert "situation: intervals by state: release 0, boiler 0, tank 0, battery 24." in shown
    assert "mpc: 0.00 kWh was curtailed, and the satisfaction is 0.800." in shown


def test_check_and_the_report_set_the_forecast_beside_a_naive_one(dispatchd, tmp_path):
    """The load is 12 kW in every hour of four weeks, and its given forecast always says 10."""
    hours = [f"2025-01-{day:02}T{hour:02}:00Z,12,10" for day in range(1, 29) for hour in range(24)]
    (tmp_path / "load.csv").write_text("\n".join(["time,actual,given", *hours]))
    series = '[series.load]\nfile = "load.csv"\ncolumn = "actual"\nforecast = "given"\nunit = "kW"\n'
    (tmp_path / "site.toml").write_text(SITE.replace("power = 10", 'power = "load"') + series)
    row = next(line for line in dispatchd("check site.toml")[1].splitlines() if "as given" in line).split()
    assert float(row[2]) < 0.2 and row[5:9] == ["as", "given", "2", "kW"]
    assert dispatchd("backtest site.toml --from 2025-01-26 --to 2025-01-28 --policy myopic --out out")[0] == 0
    assert "as given" in (tmp_path / "out/report.html").read_text()

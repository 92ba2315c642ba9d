"""Real workplace charging, from Caltech's ACN-Data, in the closed loop."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest

from simulators.backtest.loop import close_loop
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from tests.sites import Run, controller_of, days, grid, prices, site_of
from twin.site.archive import Archive

CHARGER_KW = 6.6
SHED_COST = 5
MODEL_ERROR = 0.03
"""How far the bill may be from a plan that sees the cars only as sums."""
TARIFF = [0.14] * 9 + [0.08] * 5 + [0.14] * 2 + [0.36] * 5 + [0.14] * 3


@cache
def sessions(shared):
    """The log as pandas reads it, in the plant's order."""
    stamps = ["arrival_utc", "departure_utc", "stated_departure_utc"]
    log = pd.read_csv(shared / "data/ev-workplace.csv", parse_dates=stamps)
    return log.sort_values(["arrival_utc", "departure_utc", "energy_kwh"])


def charge(shared, policy, count, interval, peak_charge=0, managed=True, **log):
    """Runs from 1 October 2019, and gives the run and the plant's cars."""
    columns = {"arrival": "arrival_utc", "departure": "departure_utc"}
    limit = 150 if count < 7 else 700  # the short runs are of one car park
    cars = {"type": "ev_fleet", "max_kw": limit, "charger_kw": CHARGER_KW, "shed_cost": SHED_COST, "managed": managed}
    cars["log"] = {"file": str(shared / "data/ev-workplace.csv"), **columns, **log}
    devices = {"grid": grid("price", import_kw=limit, peak_charge=peak_charge), "cars": cars}
    top = {"timezone": "America/Los_Angeles", "currency": "USD", "interval": interval}
    site = site_of(devices, {"price": prices(TARIFF, unit="USD/kWh")}, **top)
    archive, steps = Archive.load(site), days(site, date(2019, 10, 1), count)
    run, plant = Run(controller_of(archive, policy, period=steps), Record(site), []), Plant(archive, steps)
    close_loop(plant, run, run.record)
    assert run.modes == {"optimal"}
    assert not run["violations"].any()

    hours, short = site.calendar.hours, run["cars.shed_kw"].sum() * site.calendar.hours
    bill = hours * run["grid.power_kw"] @ np.array(TARIFF)[site.calendar.clock_seconds(np.array(steps)) // 3600]
    assert run.score == pytest.approx(bill + peak_charge * run["grid.power_kw"].max() + SHED_COST * short)
    print(
        f"\n{policy if managed else 'on arrival'}, peak charge {peak_charge}, {log}: cost {run.score:.0f}, energy bill "
        f"{bill:.0f}, {hours * run['cars.power_kw'].sum():.0f} kWh, peak {run['grid.power_kw'].max():.0f} kW, "
        f"{run['cars.short_cars'].sum():.0f} cars short of {short:.1f} kWh"
    )
    if policy == "hindsight":
        planned = sum(step.cost for step in run.controller.policy._plan.values())
        print(f"planned {planned:.0f}, and the cars were {hours * abs(run['cars.unmet_kw']).sum():.0f} kWh off it")
        assert run.score == pytest.approx(planned, rel=MODEL_ERROR)
    return run, plant.simulators["cars"].cars


def check_cars(shared, run, cars, count, **where):
    """Each car that came and went got its energy, or else all that its charger could give in its stay."""
    log = sessions(shared)
    log = log[log.site == where["site"]] if where else log
    start = pd.Timestamp("2019-10-01", tz="America/Los_Angeles")
    inside = ((log.arrival_utc >= start) & (log.departure_utc <= start + pd.Timedelta(days=count))).to_numpy()
    stay = (log.departure_utc - log.arrival_utc).dt.total_seconds() / 3600
    unfillable = np.maximum(log.energy_kwh - CHARGER_KW * stay, 0).to_numpy()[inside]
    print(f"{inside.sum()} sessions, of which {np.count_nonzero(unfillable)} cannot be filled")
    assert inside.sum() > 20 * count
    assert cars.owed[inside] == pytest.approx(0, abs=1e-6)
    assert cars.short[inside] == pytest.approx(unfillable, abs=1e-5)
    hours = run.record.site.calendar.hours
    assert hours * run["cars.shed_kw"].sum() == pytest.approx(cars.short.sum())
    touched = (log.departure_utc > start) & (log.arrival_utc < start + pd.Timedelta(days=count))
    delivered = hours * run["cars.power_kw"].sum() + cars.short.sum()
    assert log.energy_kwh[inside].sum() - 1e-3 <= delivered <= log.energy_kwh[touched].sum() + 1e-3


def compare(shared, count, interval, peak_charge, policies, **where):
    arrival, cars = charge(shared, "myopic", count, interval, peak_charge, managed=False, where=where)
    check_cars(shared, arrival, cars, count, **where)
    for policy in policies:
        run, cars = charge(shared, policy, count, interval, peak_charge, where=where)
        check_cars(shared, run, cars, count, **where)
        assert run.score < arrival.score
        if peak_charge:
            assert run["grid.power_kw"].max() < arrival["grid.power_kw"].max()


@pytest.mark.parametrize("peak_charge", [0, 15])
def test_two_days_are_filled_for_less_than_on_arrival(shared, peak_charge):
    compare(shared, 2, "1h", peak_charge, ["slopes"], site="caltech")


@pytest.mark.slow
@pytest.mark.parametrize("peak_charge", [0, 15])
def test_a_month_is_filled_for_less_than_on_arrival(shared, peak_charge):
    compare(shared, 31, "15min", peak_charge, ["slopes", "hindsight"])


@pytest.mark.slow
def test_a_month_on_stated_departures_prices_the_cars_that_leave_early(shared):
    claimed = {"where": {"claimed": True}}
    _, on_arrival = charge(shared, "myopic", 31, "15min", managed=False, **claimed)
    _, cars = charge(shared, "slopes", 31, "15min", stated_departure="stated_departure_utc", **claimed)
    log = sessions(shared).query("claimed")
    as_stated = (log.departure_utc >= log.stated_departure_utc).to_numpy()
    assert cars.short[as_stated] == pytest.approx(on_arrival.short[as_stated], abs=1e-5)
    assert cars.short[~as_stated].sum() > on_arrival.short[~as_stated].sum()

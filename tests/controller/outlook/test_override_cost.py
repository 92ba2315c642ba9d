"""The stated cost of an override against two backtests with the plant, which run on well past the statement's end."""

from datetime import date

import numpy as np
import pytest

from controller.outlook.override_cost import cost_of, worth
from tests.controller.outlook.conftest import Loop, shop, shop_with_peak, without_noise
from tests.sites import battery, grid, load, prices, site_of
from twin.base.errors import InputError
from twin.lp.futures import Grid, Pieces, Planes, Surface
from twin.site.overrides import Override

LAST_WEEK = date(2024, 6, 25)
"""Six days from here end a billing month, so a backtest has paid for all that a peak changes."""
SITES = {"shop": shop, "peak": shop_with_peak, "home": lambda: without_noise("home")}
CASES = [
    ("shop", "battery.power_kw", 0, 0, 17, 20),
    ("shop", "battery.energy_kwh", 95, None, 21, 23),
    ("shop", "grid.power_kw", None, 45, 10, 15),
    ("peak", "battery.power_kw", 0, 0, 9, 12),
    ("peak", "battery.energy_kwh", 95, None, 21, 23),
    ("peak", "grid.power_kw", None, 25, 24, 30),
    ("home", "battery.power_kw", 0, 0, 17, 22),
    ("home", "battery.energy_kwh", 9.5, None, 30, 33),
    ("home", "grid.power_kw", None, 2, 24, 31),
]


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "key", "low", "high", "since", "until"), CASES)
def test_it_is_within_five_per_cent_of_what_it_then_costs(name, key, low, high, since, until):
    free, bound = (Loop(SITES[name](), first=LAST_WEEK, count=6).run_to(6) for _ in range(2))
    override = Override(key=key, min=low, max=high, start=free.at(since), until=free.at(until))
    stated = cost_of(bound.present(), "test", override, seconds=600)
    paid = sum(bound.override(test=override).run_to().column("cost")) - sum(free.run_to().column("cost"))
    print(f"stated {stated.cost:.4f}, paid {paid:.4f}")
    assert bound.column("battery.energy_kwh")[-1] == pytest.approx(free.column("battery.energy_kwh")[-1], abs=1e-3)
    assert paid > 0.01 and stated.cost == pytest.approx(paid, rel=0.05)
    # A level is settled at an interval's end, so its first is an hour sooner.
    seen = np.array(bound.column(key)[since - key.endswith("kwh") : until])
    assert stated.is_met == ((override.low - 1e-3 <= seen) & (seen <= override.high + 1e-3)).all()


@pytest.mark.thorough
@pytest.mark.parametrize("make", [shop, shop_with_peak])
def test_so_is_one_that_begins_at_once_inside_an_interval(make):
    free, bound = (Loop(make(), first=LAST_WEEK, count=6, seconds=1200).run_to(10 + 1 / 3) for _ in range(2))
    override = Override(key="battery.power_kw", min=-30, max=-30, start=free.at(10 + 2 / 3), until=free.at(12 + 1 / 3))
    stated = cost_of(bound.present(), "test", override, seconds=600)
    paid = sum(bound.override(test=override).run_to().column("cost")) - sum(free.run_to().column("cost"))
    print(f"stated {stated.cost:.4f}, paid {paid:.4f}")
    assert paid > 0.01 and stated.cost == pytest.approx(paid, rel=0.05)


def test_what_is_left_in_a_store_counts_for_what_it_will_save():
    # Held for an hour, a store that takes weeks to empty keeps 10 kWh more, and the price never changes.
    store = battery(capacity_kwh=9000, initial_kwh=5000)
    loop = Loop(site_of({"grid": grid(0.3), "load": load(10), "battery": store}), "myopic").run_to(0)
    hold = Override(key="battery.power_kw", min=0, max=0, start=loop.at(1), until=loop.at(2))
    stated = cost_of(loop.present(), "hold", hold)
    assert stated.projection.values["cost"].sum() == pytest.approx(3)
    assert (stated.cost, stated.until) == (pytest.approx(0, abs=1e-3), loop.at(26))


def test_it_says_when_one_cannot_be_met_or_is_too_far_ahead():
    devices = {"grid": grid("price"), "load": load(10), "battery": battery(charge_kw=5)}
    loop = Loop(site_of(devices, {"price": prices([0.1, 0.3])}), "myopic").run_to(0)
    full = Override(key="battery.energy_kwh", min=100, start=loop.at(2), until=loop.at(3))
    assert not cost_of(loop.present(), "full", full).is_met
    with pytest.raises(InputError, match="begins before 2024-06-16T22:00:00Z"):
        cost_of(loop.present(), "full", full.model_copy(update={"start": loop.at(168), "until": loop.at(169)}))


def test_every_form_of_value_gives_the_same_worth():
    # A kWh saves 0.4 up to 50 kWh and 0.1 beyond, so 80 save 0.4 * 30 + 0.1 * 30 more than 20.
    slopes, site = np.array([[-0.4, -0.1]]), shop()
    surface = Surface.of(Grid((np.array([0.0, 50, 100]),)), np.array([0.0, -20, -25]))
    for future in (slopes, Pieces(np.array([[50.0]]), slopes), Planes(np.array([[0, -0.4], [-15, -0.1]])), surface):
        high, low = (worth(site, future, {"battery.energy_kwh": level}) for level in (80, 20))
        assert high - low == pytest.approx(-15)

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from tests.sites import battery, efficient, grid, load, prices, site_of
from tests.twin.lp.programs import program_of, solved


def trader(**keys):
    return site_of({"grid": grid("price", export_kw=1000), "b": battery(**efficient(0.9), **keys)}, {"price": prices()})


def test_a_full_battery_does_not_burn_energy_at_a_negative_price():
    answer = solved(trader(initial_kwh=100), series={"price": [-0.4]})
    assert answer["grid.power_kw"] == pytest.approx([0])
    assert answer["b.energy_kwh"] == pytest.approx([100])


@pytest.mark.parametrize(("worth", "meter"), [(0.02, -50), (0.03, 50)])
def test_a_meter_runs_one_way_where_exports_earn_more_than_imports_cost(worth, meter):
    # Buying 50 kWh gains 50·(0.05 + worth), and selling them 50·(0.10 - worth).
    site = site_of({"grid": grid(-0.05, export_price=0.10, export_kw=400), "b": battery()})
    assert solved(site, slopes=-worth)["grid.power_kw"] == pytest.approx([meter])


@pytest.mark.parametrize(("worth", "meter"), [(0.09, 10), (0.11, 110)])
def test_a_position_is_short_or_long_where_being_both_would_pay(worth, meter):
    market = grid(position=60, short_price=0.05, long_price=0.15)
    site = site_of({"grid": market, "house": load(60), "b": battery()})
    assert solved(site, slopes=-worth)["grid.power_kw"] == pytest.approx([meter])


def best_of_all_directions(price, room):
    """The least cost of `trader`, as the best of one plain linear program for each pattern of charging hours."""
    costs = []
    for charging in map(np.array, product([True, False], repeat=len(price))):
        stored = np.tril(np.ones((len(price), len(price)))) * np.where(charging, 0.9, -1 / 0.9)
        limits = np.repeat([room, 100 - room], len(price))
        costs.append(linprog(np.where(charging, price, -price), np.vstack([stored, -stored]), limits, bounds=(0, 50)))
    return min(result.fun for result in costs)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_of_all_directions(seed):
    price = np.random.default_rng(seed).uniform(-0.4, 0.05, 5)
    answer = solved(trader(initial_kwh=90), 5, {"price": price})
    assert price @ answer["grid.power_kw"] == pytest.approx(best_of_all_directions(price, room=10))


def test_a_search_without_time_gives_a_lawful_answer_and_an_honest_gap():
    price = np.array([-0.3, -0.31, -0.32, -0.29])
    program = program_of(trader(initial_kwh=100), 4, {"price": price})
    steps = program.solve(4, search_seconds=0)
    power, levels = np.array([(step.reports[0], step.levels[0]) for step in steps]).T
    assert_allclose(np.diff([100, *levels]), np.where(power > 0, -power / 0.9, -power * 0.9), atol=1e-9)
    assert 0 < -price @ power - best_of_all_directions(price, room=0) <= program.gap


@pytest.mark.parametrize(("level", "price"), [(14, [-0.3, -0.3]), (14, [-0.3, 0.5]), (101, [-0.3]), (101, [-0.3, 0.5])])
@pytest.mark.parametrize("ratings", [{}, {"charge_kw": 0.5, "discharge_kw": 0.5}])
def test_a_search_without_time_copes_with_a_store_outside_its_band(level, price, ratings):
    site = trader(initial_kwh=level, min_kwh=15, **ratings)
    levels = np.append(level, solved(site, len(price), {"price": price}, search_seconds=0)["b.energy_kwh"])
    assert np.diff(np.maximum(15 - levels, levels - 100).clip(0)).max() <= 1e-9

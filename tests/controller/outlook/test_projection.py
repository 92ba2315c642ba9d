"""The outlook against what the plant then does."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from controller.outlook.message import document_of, encode
from controller.outlook.override_cost import cost_of
from controller.outlook.present import Present
from controller.outlook.projection import project
from tests.controller.outlook.conftest import LOADS, PRICES, Loop, shop, shop_with_peak, without_noise
from tests.sites import archive_of, battery, days, grid, load, powers, prices, run, site_of, stored
from tests.strategies import cases
from twin.messaging.messages import MAX_BYTES, Forecast
from twin.site.overrides import Override, boundable

PLANNED = {"position": "planned", "short_price": {"series": "price", "add": 0.05}, "long_price": 0.01}


def assert_comes_true(loop, hour, atol=1e-3):
    site, outlook = loop.site, project(loop.run_to(hour).present(), seconds=600)
    first, count = len(loop.settled), len(outlook.values["cost"])
    loop.run_to(hour + 25)
    assert count == site.calendar.per_day + 1 and not outlook.shortcuts
    powers = [key for key in site.controls if key.unit == "kW"]  # the plant does not report a switch back
    for key in ("cost", *powers, *site.states, *site.planned, *(f"{name}.power_kw" for name in site.meters)):
        assert outlook.values[key] == pytest.approx(loop.column(key)[first : first + count], abs=atol), key


@pytest.mark.parametrize("policy", ["slopes", "myopic", "schedule", "block"])
def test_with_no_forecast_error_it_is_what_then_happens(policy):
    assert_comes_true(Loop(shop(), policy), 9)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("make", "policy", "hour"),
    [
        (shop, "mpc", 9),
        (lambda: shop(policies={"cuts": {"type": "cuts", "passes": 2}}), "cuts", 20),
        (lambda: shop(interval="15min"), "slopes", 13.75),
        (shop_with_peak, "slopes", 5),
        (lambda: shop(PLANNED), "slopes", 9),
        (lambda: shop(PLANNED), "schedule", 9),
        (lambda: without_noise("home"), "slopes", 9),
        (lambda: without_noise("works"), "slopes", 9),
    ],
    ids=["mpc", "cuts", "15min", "peak", "planned", "planned schedule", "home", "works"],
)
def test_so_it_is_through_trainings_and_plans_with_cars_and_peaks(make, policy, hour):
    assert_comes_true(Loop(make(), policy), hour)


def test_so_it_is_with_overrides_that_begin_and_end_inside_an_interval():
    loop = Loop(shop(), seconds=1200).run_to(9)
    loop.override(
        hold=Override(key="battery.power_kw", min=0, max=0, start=loop.at(17 + 1 / 3), until=loop.at(19 + 2 / 3))
    )
    assert_comes_true(loop, 9)


@pytest.mark.thorough
@settings(max_examples=settings().max_examples // 2, phases=[Phase.generate])  # shrinking would take minutes
@given(cases(rules=True))
def test_any_site_has_one_and_a_bound_that_never_binds_costs_nothing(case):
    archive, steps, _ = case.build()
    site = archive.site
    present = Present.of(run(archive, "myopic", steps[:1]).controller, site.policy("myopic"))
    document = json.loads(encode(document_of(site, project(present, steps.start + 6))))
    assert document["values"].keys() >= {"cost", *site.controls, *site.states} and document["next"].endswith(".")
    assert all(None not in row for row in document["values"].values())
    for key, (_, most) in [each for each in boundable(site).items() if each[0].part in site.stores][:1]:
        slack = Override(key=key, max=most, until=present.time + 7200)
        stated = cost_of(present, "slack", slack)
        # Any override raises the price of breaking a physical limit, so a site that must shed can weigh the two anew.
        if not any(row.any() for name, row in project(present).values.items() if name.endswith(".shed_kw")):
            assert stated.cost == pytest.approx(0, abs=1e-3)


def test_it_knows_no_price_before_the_controller_does():
    devices = {"grid": grid("price"), "load": load(20), "battery": battery()}
    site = site_of(devices, {"price": stored(prices())})
    archive = archive_of(site, days(site).start, {"price": [*PRICES, *[0.9] * 72]})
    early, late = (project(Loop(archive).run_to(hour).present()).values["price"] for hour in (13, 14))
    assert early == pytest.approx(PRICES[13:] + PRICES[:14])
    assert late == pytest.approx(PRICES[14:] + [0.9] * 15)


def test_it_changes_nothing_in_the_controller():
    asked, left = (Loop(shop(), count=1).run_to(9) for _ in range(2))
    project(asked.present())
    assert asked.run_to().settled == left.run_to().settled


def test_the_band_is_as_wide_as_the_stated_noise():
    site = site_of({"grid": grid(), "load": load("load")}, {"load": powers([100], noise=0.1)})
    outlook = project(Loop(site, "myopic").run_to(0).present())
    # The outer two of four equal strata have their middles 1.15 standard deviations out.
    assert outlook.high["grid.power_kw"][1:] == pytest.approx(111.5, abs=0.1)
    assert outlook.low["grid.power_kw"][1:] == pytest.approx(88.5, abs=0.1)
    assert outlook.low["grid.power_kw"][0] == outlook.high["grid.power_kw"][0]


def test_past_its_cap_one_schedule_stands_in_for_mpc():
    loop = Loop(shop(), "mpc").run_to(2)
    outlook = project(loop.present(), seconds=0)
    assert outlook.shortcuts == ["one schedule stands in for the policy's later plans", "there is no band"]
    assert outlook.values["cost"].sum() == pytest.approx(sum(loop.run_to(27).column("cost")[2:]), rel=0.01)


def test_a_training_or_plan_that_takes_too_long_is_left_out():
    present = replace(Loop(shop(PLANNED)).run_to(9).present(), training_s=600, planning_s=600)
    outlook = project(present)
    assert {"earlier slopes stand in for a training", "the next position is planned on the forecast alone"} <= {
        *outlook.shortcuts
    }
    assert np.isfinite(outlook.values["grid.position_kw"]).all()


def test_the_message_reads_as_a_forecast_in_the_series_own_units():
    series = {"price": {"unit": "EUR/MWh", "known": "ahead", "profile": [150]}, "load": powers(LOADS)}
    site = site_of({"grid": grid("price"), "load": load("load")}, series)
    loop = Loop(site, "myopic").run_to(7)
    read = Forecast.decode(encode(document_of(site, project(loop.present()))).encode())
    assert (read.start, read.seconds) == (loop.at(7), 3600)
    assert (read.values["price"][0], read.values["cost"][0]) == (150, 45 * 0.15)


def test_a_message_that_is_too_large_loses_its_band_and_then_its_last_keys():
    outlook = project((loop := Loop(shop(), "myopic").run_to(0)).present())
    many = outlook.values | {f"more{at}.power_kw": np.full(1441, 1 / 3) for at in range(100)}
    text = encode(document_of(loop.site, replace(outlook, values=many, low=many, high=many)))
    document = json.loads(text)
    assert 0.97 * MAX_BYTES < len(text) <= MAX_BYTES and "battery.energy_kwh" in document["values"]
    assert document["shortcuts"] == ["keys are left out, to fit a message"]

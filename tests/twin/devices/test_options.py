"""Each option on a device in the closed loop, against hand calculations."""

from datetime import date

import numpy as np
import pytest

from tests.sites import ask, battery, controller_of, days, grid, heater, load, prices, renewable, run, site_of
from tests.twin.devices.units import chp, generator, market, played
from twin.lp.stage import compile_stage

SINK = market(0, carrier="heat", import_kw=0)
STARTS = {"on_off": True, "start_cost": 5}


@pytest.fixture(params=["generator", "converter", "chp"])
def unit(request):
    """A site that sells what one unit gives: 20 to 100 kW at 0.1 a kWh."""

    def devices(**keys):
        if request.param == "generator":
            return {"grid": market(), "u": generator(min_kw=20, cost={"power": 0.1}, **keys)}
        if request.param == "chp":
            return {"grid": market(), "u": chp([[20, 5], [100, 0], [90, 80]], cost={"power": 0.1}, **keys), "s": SINK}
        engine = heater(input="gas", output="electricity", efficiency=0.5, min_kw=20, **keys)
        return {"grid": market(), "u": engine, "gas": grid(0.05, carrier="gas")}

    return devices


def expect(result, powers, name="u"):
    assert result[f"{name}.power_kw"] == pytest.approx(powers, abs=1e-6)
    assert np.abs(result[f"{name}.unmet_kw"]).max() < 1e-6
    assert not result["violations"].any()
    assert result["cost"] == pytest.approx(result.expected, abs=1e-6)


def test_a_unit_that_cannot_be_stopped_runs_at_a_loss(unit):
    expect(played(unit(), price=[0, 0.2]), [20, 100])


@pytest.mark.parametrize(("interval", "ramp"), [("1h", 30), ("15min", 120)])
def test_a_unit_ramps_up_ahead_of_a_peak_and_down_after_it(unit, interval, ramp):
    result = played(unit(ramp_kw_per_hour=ramp), interval=interval, price=[0, 0, 0, 0, 1, 0, 0, 0])
    expect(result, [20, 20, 40, 70, 100, 70, 40, 20])


@pytest.mark.parametrize(
    ("ramps", "powers"),
    [
        ({"ramp_kw_per_hour": 30, "ramp_down_kw_per_hour": 50}, [20, 40, 70, 100, 50, 20]),
        ({"ramp_up_kw_per_hour": 50}, [20, 20, 50, 100, 20, 20]),
        ({"ramp_down_kw_per_hour": 30}, [20, 20, 20, 100, 70, 40]),
    ],
)
def test_each_way_may_have_a_ramp_of_its_own(unit, ramps, powers):
    expect(played(unit(**ramps), price=[0, 0, 0, 1, 0, 0]), powers)


@pytest.mark.parametrize(("dip", "powers", "starts"), [(-0.1, [100, 20, 100], 1), (-0.2, [100, 0, 100], 2)])
def test_a_unit_stops_only_if_that_saves_more_than_a_start(unit, dip, powers, starts):
    result = played(unit(**STARTS), price=[0.3, dip, 0.3])
    expect(result, powers)
    assert result["u.starts"].sum() == starts
    assert result.score == pytest.approx(-40 + 5 * starts + powers[1] * (0.1 - dip))


@pytest.mark.parametrize(("initial_on", "power"), [(False, 0), (True, 100)])
def test_a_start_costs_the_same_in_a_short_interval(unit, initial_on, power):
    expect(played(unit(**STARTS, initial_on=initial_on), "myopic", "15min", price=[0.29]), [power])  # it earns 4.75


def test_a_unit_starts_to_and_stops_from_one_ramp_above_its_minimum(unit):
    result = played(unit(on_off=True, ramp_kw_per_hour=30), "myopic", price=[0, 1, 1, 1, 0, 0, 0])
    expect(result, [0, 50, 80, 100, 70, 40, 0])


@pytest.mark.parametrize("policy", ["myopic", "hindsight"])
@pytest.mark.parametrize("keys", [{}, STARTS])
def test_a_trip_overrides_ramp_and_minimum_load(unit, policy, keys):
    devices = unit(ramp_kw_per_hour=30, initial_kw=100, available="up", **keys)
    expect(played(devices, policy, price=[1] * 7, up=[1, 0, 1, 1, 0.3, 0.1, 1]), [100, 0, 50, 80, 30, 0, 50])


def test_derating_is_no_excuse_to_fall_faster_than_it_demands(unit):
    devices = unit(ramp_kw_per_hour=10, initial_kw=100, available="up")
    expect(played(devices, price=[0] * 3, up=[0.6] * 3), [60, 50, 40])


@pytest.mark.parametrize("policy", ["myopic", "hindsight"])
def test_a_unit_is_out_for_each_interval_that_a_planned_outage_touches(unit, policy):
    spans = [("03:00", "04:00"), ("01:30", "01:45"), ("03:30", "05:00")]
    outages = [{"start": f"2024-06-10T{start}", "end": f"2024-06-10T{end}"} for start, end in spans]
    expect(played(unit(outages=outages), policy, price=[0] * 6), [20, 0, 20, 0, 0, 20])


@pytest.mark.parametrize(("reading", "price", "power"), [(0, 1, 50), (-3, 1, 50), (60, 1, 90), (140, 0, 70)])
@pytest.mark.parametrize("policy", ["myopic", "mpc"])
def test_a_ramp_starts_from_the_reported_output_or_the_nearest_in_range(policy, reading, price, power):
    site = site_of({"grid": market(price), "u": generator(min_kw=20, ramp_kw_per_hour=30, cost={"power": 0.1})})
    answer = ask(controller_of(site, policy), days(site).start, {"u.last_kw": reading})
    assert (answer.values["u.power_kw"], answer.mode) == (pytest.approx(power), "optimal")


def test_a_device_of_which_nothing_has_been_heard_is_taken_to_be_in_service():
    site = site_of({"u": generator(available="up"), "house": load(50, shed_cost=10)}, {"up": {"unit": "1"}})
    controller, step = controller_of(site, "myopic"), days(site).start
    answers = [ask(controller, step, {}), ask(controller, step + 1, {"up": 0.2})]
    assert [(answer.values["u.power_kw"], answer.mode) for answer in answers] == [(50, "degraded"), (20, "optimal")]


def test_stores_and_renewables_obey_outages():
    devices = {"grid": market(), "b": battery(initial_kwh=100, available="up"), "pv": renewable(80, available="up")}
    result = played(devices, price=[3, 2, 1], up=[0, 0.5, 1])
    expect(result, [0, 25, 50], "b")
    assert (result["pv.power_kw"].tolist(), result["pv.curtailed_kw"].sum()) == ([0, 40, 80], 0)


def test_a_store_ramps_through_zero():
    store = battery(capacity_kwh=1000, initial_kwh=500, ramp_kw_per_hour=30, available="up")
    result = played({"grid": market(), "b": store}, "myopic", price=[-0.1, -0.1, *[0.1] * 5], up=[1] * 6 + [0])
    expect(result, [-30, -50, -20, 10, 40, 50, 0], "b")


def test_a_store_ramps_up_towards_discharging():
    store = battery(capacity_kwh=1000, initial_kwh=500, ramp_up_kw_per_hour=40, ramp_down_kw_per_hour=20)
    result = played({"grid": market(), "b": store}, "myopic", price=[-0.1, -0.1, 0.1, 0.1, -0.1, -0.1])
    expect(result, [-20, -40, 0, 40, 20, 0], "b")


def test_a_store_that_runs_empty_stops_at_once_and_that_is_a_violation():
    devices = {"grid": market(), "b": battery(initial_kwh=60, initial_kw=50, ramp_kw_per_hour=20)}
    blind = played(devices, "myopic", price=[0.2, 0.1, 0.1])
    assert (blind["b.power_kw"].tolist(), blind["violations"].tolist()) == ([50, 10, 0], [0, 1, 0])
    expect(played(devices, price=[0.2, 0.1, 0.1]), [40, 20, 0], "b")


def test_a_heat_pump_gives_way_to_a_boiler_in_the_cold():
    pump = heater(efficiency={"series": "outdoor", "times": 0.1, "add": 3})
    boiler = generator(carrier="heat", cost={"power": 0.1})
    devices = {"grid": grid(0.24), "u": pump, "boiler": boiler, "room": load(60, carrier="heat")}
    for policy in ("myopic", "hindsight"):
        result = played(devices, policy, outdoor=[10, -10, 0, -40])
        expect(result, [60, 0, 60, 0])
        assert result["grid.power_kw"] == pytest.approx([15, 0, 20, 0])


def test_a_plain_efficiency_changes_no_coefficient():
    site = site_of({"grid": grid(), "pump": heater(efficiency=3), "room": load(carrier="heat")})
    assert not len(compile_stage(site, 1.0).entries)


@pytest.mark.parametrize("policy", ["myopic", "slopes", "mpc", "hindsight"])
def test_a_store_returns_to_its_level_at_local_midnight(policy):
    store = battery(return_kwh=40, charge_kw=100, discharge_kw=100)
    site = site_of({"grid": market(), "b": store}, {"price": prices([0.1] * 12 + [0.3] * 12)})
    result = run(site, policy, days(site, date(2024, 3, 31)))  # of 23 hours
    assert (result["b.energy_kwh"][22], result["b.return_miss_kwh"].sum()) == pytest.approx((40, 0), abs=1e-6)
    assert result.score == pytest.approx(-50 * 0.1 + 40 * 0.3 if policy == "myopic" else 50 * 0.1 - 60 * 0.3)


@pytest.mark.parametrize(("return_cost", "charge_kw", "miss"), [(0.5, 50, 0), (0.5, 1, 56), (0.05, 50, 80)])
def test_a_missed_return_is_priced_and_reported(return_cost, charge_kw, miss):
    store = battery(initial_kwh=0, return_kwh=80, return_cost=return_cost, charge_kw=charge_kw)
    result = played({"grid": grid("price"), "b": store}, interval="30min", price=[0.1] * 48)
    assert result["b.return_miss_kwh"] == pytest.approx([0] * 47 + [miss], abs=1e-6)
    assert result.score == pytest.approx(0.1 * (80 - miss) + return_cost * miss) == sum(result.expected)


def test_policies_that_look_ahead_save_on_a_site_with_every_option():
    engine = generator(min_kw=30, cost={"constant": 1, "power": 0.1, "power2": 3e-4}, ramp_kw_per_hour=20)
    outage = {"start": "2024-06-10T10:00", "end": "2024-06-10T12:00"}
    devices = {
        "grid": market(),
        "engine": engine | {"on_off": True, "start_cost": 15, "outages": [outage]},
        "pump": heater(efficiency={"series": "outdoor", "times": 0.1, "add": 3}),
        "room": load(40, carrier="heat"),
        "tank": battery(carrier="heat", return_kwh=50),
    }
    series = {"price": prices([0.05, 0.3, 0.2, 0.3, 0.05, 0.05]), "outdoor": {"unit": "degC", "profile": [-5, 10]}}
    site = site_of(devices, series)
    runs = {policy: run(site, policy) for policy in ("myopic", "slopes", "mpc", "hindsight")}
    assert not any(result["violations"].any() or result.modes != {"optimal"} for result in runs.values())
    best, worst = runs.pop("hindsight").score, runs.pop("myopic").score
    for result in runs.values():
        assert best - 0.02 <= result.score < best + 0.2 * (worst - best)


def test_an_unreported_start_is_taken_as_made_until_the_setpoints_have_expired():
    site = site_of({"grid": market(1), "u": generator(**STARTS)})
    controller, step = controller_of(site, "myopic"), days(site).start
    ask(controller, step, {})
    moments = site.calendar.start(step) + np.array([900, 3600, 7200])
    assert [controller.observe(int(moment), {}).levels["u.was_on"] for moment in moments] == [1, 1, 0]


def test_a_store_keeps_its_ramp_even_where_the_price_is_extreme():
    store = battery(capacity_kwh=1000, initial_kwh=0, initial_kw=-50, ramp_kw_per_hour=10)
    result = played({"grid": market(), "b": store}, "myopic", price=[0.5, 3])
    assert (result["b.power_kw"].tolist(), result["violations"].tolist()) == ([-40, -30], [0, 0])
    assert result["cost"] == pytest.approx(result.expected)

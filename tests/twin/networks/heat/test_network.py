import numpy as np
import pytest
from pytest import approx

from tests.heat_sites import CHILLED, DELAY_S, KEPT, KW_PER_K, barry_island, boiler, heated, network, plant_for
from tests.sites import DAY, battery, controller_of, days, grid, load, powers, prices, run
from twin.base.schema import Conditions
from twin.lp.layout import ROOT
from twin.lp.program import Program
from twin.lp.stage import compile_stage
from twin.messaging.messages import Readings

PEAK = {"price": prices([0.05] * 6 + [0.3] * 2 + [0.05] * 16)}
SWING = {"unit": "1", "known": "ahead", "profile": [0.6] * 5 + [0.8, 1, 0.9] + [0.7] * 16}


def morning(site, hours=10):
    return days(site, DAY)[: round(hours / site.calendar.hours)]


def planned(result):
    return np.array([step.cost for step in result.controller.policy._plan.values()])


def test_without_delay_it_sends_the_coolest_water_that_serves(tmp_path):
    site = heated(network(tmp_path, delay=False))
    result = run(site, "myopic", morning(site, 2))
    supply, back = 10 + 60 / KEPT, 10 + KEPT * (60 - 600 / KW_PER_K)
    assert not site.states
    assert result["net.supply_works_c"] == approx(supply)
    assert result["boiler.power_kw"] == approx(KW_PER_K * (supply - back))
    assert result.setpoints[0].values["boiler.power_kw"] == approx(KW_PER_K * (supply - back))


@pytest.mark.parametrize("balances", [True, False])
def test_barry_island_costs_in_the_plant_what_hindsight_planned(shared, balances):
    site = barry_island(shared, balances, "price", PEAK | {"swing": SWING}, load_scale="swing")
    result = run(site, "hindsight", morning(site))
    assert result["cost"] == approx(planned(result), rel=1e-3)
    assert not result["violations"].any()


def test_devices_at_both_ends_cost_what_hindsight_planned(tmp_path):
    pipes = ["1,a,b,900,100,0.3,5", "2,b,c,1200,80,0.3,3", "3,a,c,700,50,0.3,1"]
    net = network(tmp_path, pipes, ["a,20,6", "b,250,2", "c,100,4"], parcels=8)
    devices = {
        "city": grid("price", carrier="heat", import_kw=700),
        "boiler": boiler(balances=False),
        "flats": load("flats", carrier="heat", node="c"),
        "tank": battery(carrier="heat", node="b"),
    }
    site = heated(net, devices, series=PEAK | {"flats": powers([300, 400] * 12)}, interval="30min")
    result = run(site, "hindsight", morning(site))
    assert result["cost"] == approx(planned(result), rel=1e-3)
    assert not result["violations"].any()


@pytest.mark.parametrize("policy", ["hindsight", "slopes", "mpc"])
def test_the_pipes_are_charged_before_a_peak(tmp_path, policy):
    net = network(tmp_path, ["main,works,town,1500,100,0,5"], initial_c=70, initial_return_c=70 - 600 / KW_PER_K)
    site = heated(net, price="price", series=PEAK)
    result, myopic = run(site, policy, morning(site)), run(site, "myopic", morning(site))
    # The return limit of 70 stops the supply short of 100. Both pipes then give up that lead during the peak.
    lead = 600 / KW_PER_K
    by_hand = 2 * KW_PER_K * DELAY_S / 3600 * lead * (0.3 - 0.05)
    assert myopic.score - result.score == approx(by_hand, rel=0.1 if policy == "slopes" else 1e-5)
    assert not result["violations"].any()


def test_at_a_flat_price_nothing_is_stored(tmp_path):
    site = heated(network(tmp_path))
    assert run(site, "slopes", morning(site, 4))["net.supply_works_c"] == approx(10 + 60 / KEPT)


def test_chilled_pipes_are_cooled_before_a_peak(tmp_path):
    net = network(tmp_path, nodes=["works,0,5", "town,150,5"], limits=CHILLED, ground_c="ground")
    site = heated(net, price="price", series=PEAK | {"ground": {"unit": "degC", "profile": [18] * 24}})
    result = run(site, "hindsight", morning(site))
    assert result["net.supply_works_c"][5] == approx(5)
    assert result["net.stored_kw"][5] > 0 > result["net.stored_kw"][6]
    assert result["cost"][1:] == approx(planned(result)[1:], rel=1e-3)
    assert not result["violations"].any()


@pytest.mark.parametrize("delay", [True, False])
def test_a_source_that_is_too_small_ends_in_shedding(tmp_path, delay):
    site = heated(network(tmp_path, delay=delay), {"boiler": boiler(max_kw=400)})
    result = run(site, "myopic", morning(site, 12))
    assert result.setpoints[-1].mode == "degraded" and "fallback" not in result.modes
    assert result["net.shed_kw"][-4:].mean() == approx(200 + result["net.loss_kw"][-4:].mean(), rel=0.1)


@pytest.mark.parametrize("hours", [0.25, 1.0, 2.0])
def test_a_stage_of_any_length_keeps_the_heat_of_any_water(tmp_path, hours):
    site = heated(network(tmp_path, ["main,works,town,4000,100,0,5"]))
    stage, parcels = compile_stage(site, hours), site.networks["net"].water("sent").values()
    kwh_per_k = np.tile([4.19 * parcel.kg / 3600 for parcel in parcels], 2)
    program = Program(stage, [ROOT])
    for levels in ([90, 75, 40, 60], [70, 100, 70, 30]):
        program.set(stage.inputs(Conditions({}, 0)), np.array(levels), 0.0)
        (step,) = program.solve()
        given = dict(zip(stage.reported, step.reports, strict=True))["boiler.power_kw"]
        assert kwh_per_k @ (step.levels - levels) == approx(hours * (given - 600), abs=1e-6)
    for wild in (-50, 250):
        program.set(stage.inputs(Conditions({}, 0)), np.full(4, wild), 0.0)
        assert 70 <= program.solve()[0].reports[stage.reported.index("net.supply_works_c")] <= 100


def test_water_that_no_sensor_sees_is_estimated(tmp_path):
    site = heated(network(tmp_path), {"boiler": boiler(balances=False)}, "price", PEAK)
    plant, controller, costs = plant_for(site), controller_of(site, "mpc"), []
    for _ in range(8):
        seen = plant.telemetry()
        setpoints = controller.step(Readings(seen.time, {k: v for k, v in seen.values.items() if k not in site.states}))
        assert setpoints.mode == "optimal"
        costs.append(plant.advance(setpoints).values["cost"])
    assert costs == approx(run(site, "mpc", morning(site, 8))["cost"], rel=1e-5)

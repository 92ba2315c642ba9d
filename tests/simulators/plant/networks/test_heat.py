import numpy as np
import pytest
from pytest import approx

from tests.heat_sites import CHILLED, DELAY_S, KEPT, KW_PER_K, boiler, heated, hold, network, plant_for

SET = "net.supply_works_c"


def at_rest(supply, load=600, ground=10):
    """By hand: the temperatures at the consumer, and back at the source."""
    arriving = ground + KEPT * (supply - ground)
    return arriving, ground + KEPT * (arriving - load / KW_PER_K - ground)


def test_a_step_arrives_when_and_as_warm_as_by_hand(tmp_path):
    before, after = at_rest(75), at_rest(95)
    net = network(tmp_path, initial_c=75, initial_return_c=before[0] - 600 / KW_PER_K)
    minutes = hold(plant_for(heated(net, interval="1min")), {SET: 95}, 85)

    def front(seconds):
        return np.clip(np.arange(1, 86) - seconds / 60, 0, 1)

    assert approx(2356.2, abs=0.1) == DELAY_S
    arriving = before[0] + (after[0] - before[0]) * front(DELAY_S)
    back = before[1] + (after[1] - before[1]) * front(2 * DELAY_S)
    assert [minute["net.min_supply_c"] for minute in minutes] == approx(arriving, abs=1e-3)
    assert [minute["net.return_works_c"] for minute in minutes] == approx(back, abs=1e-3)
    assert minutes[-1]["net.loss_kw"] == approx(KW_PER_K * (95 - after[1]) - 600)
    assert minutes[-1]["cost"] == approx(0.1 * (600 + minutes[-1]["net.loss_kw"]) / 60)


def test_the_length_of_a_tick_does_not_matter(tmp_path):
    site = heated(network(tmp_path))
    coarse, fine = (hold(plant_for(site, seconds), {SET: 95}, 3) for seconds in (3600, 300))
    for key in ("cost", "net.loss_kw", "net.stored_kw", "net.sent_works_1_c", "net.due_works_1_c"):
        assert [hour[key] for hour in fine] == approx([hour[key] for hour in coarse], abs=1e-6)


def test_what_is_stored_is_the_heat_of_the_water_in_the_pipes(tmp_path):
    net = network(tmp_path, ["main,works,town,1500,100,0,5"], initial_c=75, initial_return_c=75 - 600 / KW_PER_K)
    hours = hold(plant_for(heated(net)), {SET: 95}, 3)
    assert sum(hour["net.stored_kw"] for hour in hours) == approx(2 * KW_PER_K * DELAY_S / 3600 * 20, rel=1e-6)


def test_without_a_balancer_the_temperature_follows_the_heat_given(tmp_path):
    site = heated(network(tmp_path, initial_return_c=50), {"boiler": boiler(balances=False)}, interval="15min")
    (first,) = hold(plant_for(site), {SET: 70, "boiler.power_kw": 800})
    assert first["boiler.power_kw"] == 800
    assert first[SET] == approx(10 + KEPT * 40 + 800 / KW_PER_K)


def test_a_source_is_cut_back_at_its_limit(tmp_path):
    site = heated(network(tmp_path), {"boiler": boiler(balances=False)})
    last = hold(plant_for(site), {SET: 80, "boiler.power_kw": 2000}, 4)[-1]
    assert last[SET] == approx(100)
    assert last["boiler.power_kw"] == approx(KW_PER_K * (100 - at_rest(100)[1]))


@pytest.mark.parametrize("length", [1500, 20])
def test_when_the_source_falls_short_the_water_cools_and_then_load_is_shed(tmp_path, length):
    site = heated(network(tmp_path, [f"main,works,town,{length},100,0.4,5"]), {"boiler": boiler(max_kw=300)})
    last = hold(plant_for(site), {SET: 85}, 24)[-1]
    assert last["boiler.power_kw"] == approx(300)
    assert last["net.min_return_c"] == approx(10, abs=1e-4)  # half the band below its limit of 30
    assert last["net.shed_kw"] == approx(300 + last["net.loss_kw"], abs=0.01)
    assert last["cost"] == approx(0.1 * 300 + 40 * 0.1 * last["net.shed_kw"])
    assert last["violations"] == 4


def test_each_source_holds_its_own_setpoint_or_drifts_alone(tmp_path):
    pipes, nodes = ["1,a,town,300,80,0,3", "2,b,town,300,80,0,2"], ["a,0,3", "b,0,2", "town,600,5"]
    devices = {"one": boiler(node="a"), "two": boiler(node="b", max_kw=150)}
    site = heated(network(tmp_path, pipes, nodes), devices)
    last = hold(plant_for(site), {"net.supply_a_c": 90, "net.supply_b_c": 90}, 12)[-1]
    assert (last["one.power_kw"], last["two.power_kw"]) == approx((450, 150), abs=1e-3)
    assert last["net.supply_a_c"] == approx(90)
    assert last["net.supply_b_c"] == approx(90 - 450 / (4.19 * 3) + 150 / (4.19 * 2), abs=1e-3)


def test_without_setpoints_it_holds_the_safe_temperature(tmp_path):
    values = plant_for(heated(network(tmp_path, safe_c=80))).advance(None).values
    assert (values[SET], values["net.shed_kw"], values["violations"]) == approx((80, 0, 0))


def test_chilled_water_gains_heat_from_the_ground(tmp_path):
    net = network(tmp_path, nodes=["works,0,5", "town,150,5"], limits=CHILLED, ground_c=25)
    last = hold(plant_for(heated(net)), {SET: 6}, 3)[-1]
    arriving, back = at_rest(6, load=-150, ground=25)
    assert (last["net.max_supply_c"], last["net.return_works_c"]) == approx((arriving, back))
    assert last["net.loss_kw"] == approx(KW_PER_K * (back - 6) - 150)
    assert last["net.loss_kw"] > 0 == last["violations"]

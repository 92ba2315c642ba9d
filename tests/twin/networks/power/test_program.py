"""The controller on a power network, against the plant."""

import numpy as np
import pytest

from tests.feeders import long_feeder, one_line, planned, site_on, tables
from tests.sites import battery, grid, load, powers, prices, renewable, run
from twin.lp.stage import compile_stage

SERIES = {
    "price": prices([0.05] * 6 + [0.2] * 6 + [-0.1] * 3 + [0.1] * 3 + [0.4] * 6),
    "sun": powers([0] * 7 + [700, 1400, 2100, 3500, 4200, 4200, 3500, 2100, 700] + [0] * 8),
    "scale": {"unit": "1", "profile": [0.5] * 6 + [0.8] * 12 + [1] * 6},
}


def generator(node, cost, max_kw=5000):
    return {"type": "generator", "carrier": "electricity", "max_kw": max_kw, "cost": {"power": cost}, "node": node}


def busy_feeder(shared, case="case33bw", nodes=(18, 33, 30, 12), kw=1000, scale="scale", **keys):
    devices = {
        "grid": grid("price", import_kw=20000),
        "battery": battery(node=nodes[0], capacity_kwh=3 * kw, initial_kwh=0, charge_kw=kw, discharge_kw=kw),
        "pv": renewable("sun", node=nodes[1], curtail_cost=0.05),
        "engine": generator(nodes[2], 0.15, 1500),
        "statcom": {"type": "statcom", "max_kvar": 500, "node": nodes[3]},
    }
    band = {"min_voltage_pu": 0.93, "max_voltage_pu": 1.04}
    return site_on(shared / "data" / "networks" / f"{case}.m", devices, SERIES, load_scale=scale, **band, **keys)


@pytest.mark.parametrize("model", ["lindistflow", "linear-ac", "dc"])
def test_the_controller_expects_the_published_losses(shared, model):
    site = site_on(shared / "data" / "networks" / "case33bw.m", {"grid": grid(import_kw=5000)}, model=model)
    assert planned(site)["grid.power_kw"] == pytest.approx(3715 + 202.677, abs=0.01)
    assert run(site, "myopic")["grid.power_kw"] == pytest.approx(3715 + 202.677, abs=0.001)


@pytest.mark.parametrize(
    ("case", "nodes"), [("case33bw", (18, 33, 30, 12)), ("case69", (27, 50, 61, 65)), ("case141", (87, 130, 50, 32))]
)
def test_a_plan_holds_in_the_plant(shared, case, nodes):
    site = busy_feeder(shared, case, nodes, model="lindistflow")
    plan, result = planned(site), run(site, "hindsight")
    error, losses = plan["feeder.loss_kw"] - result["feeder.loss_kw"], result["feeder.loss_kw"]
    assert abs(error).mean() < 0.04 * losses.mean()
    assert plan["cost"].sum() == pytest.approx(result["cost"].sum(), rel=0.005)
    assert not result["violations"].any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_limits_hold_with_large_devices_at_random_buses(shared, seed):
    case, count, head_kva = [("case33bw", 33, 4500), ("case69", 69, 4500), ("case141", 141, 11500)][seed % 3]
    nodes = np.random.default_rng(seed).integers(2, count + 1, 4).tolist()
    scale = {"series": "scale", "times": 0.7}  # light enough for the feeder to keep its band unaided
    result = run(busy_feeder(shared, case, nodes, 3000, scale, line_limits_kva={"1-2": head_kva}), "hindsight")
    assert result["feeder.min_voltage_pu"].min() > 0.93 - 0.001
    assert result["feeder.max_voltage_pu"].max() < 1.04
    assert result["feeder.max_loading_pu"].max() < 1


def test_every_policy_keeps_the_limits(shared):
    site = busy_feeder(shared, line_limits_kva={"1-2": 3500})
    results = {policy: run(site, policy) for policy in ("hindsight", "slopes", "mpc", "myopic")}
    for result in results.values():
        assert result.modes == {"optimal"}
        assert not result["violations"].any()
        assert result["feeder.max_loading_pu"].max() > 0.95
        assert result["feeder.min_voltage_pu"].min() < 0.935
    assert results["slopes"].score == pytest.approx(results["hindsight"].score, rel=0.01)
    assert results["slopes"].score < 0.95 * results["myopic"].score


def test_a_dear_generator_runs_for_the_losses_that_it_saves(tmp_path):
    # Delivering P costs the grid 1 / sqrt(1 - P / 5000) kW for each kW more, which is 1.1 at 868 kW.
    devices = {"grid": grid(0.1, import_kw=5000), "engine": generator("b", 0.11)}
    result = run(site_on(devices=devices, **one_line(tmp_path, 1500)), "myopic")
    assert result["engine.power_kw"] == pytest.approx(1500 - 868, abs=100)


def test_a_congested_line_in_a_ring_calls_on_the_dear_generator(tmp_path):
    # Two thirds of what goes from a to c take the direct line, so its 400 kW let 600 through.
    lines = "from_bus,to_bus,r_ohm,x_ohm,limit_kva\na,b,0,1,\nb,c,0,1,\na,c,0,1,400"
    keys = tables(tmp_path, lines, "bus,load_kw\na,0\nb,0\nc,900")
    result = run(site_on(devices={"grid": grid(), "engine": generator("c", 0.3)}, model="dc", **keys), "myopic")
    assert result["engine.power_kw"] == pytest.approx(300)
    assert not result["violations"].any()


def test_sun_is_curtailed_to_keep_the_voltage(tmp_path):
    devices = {"grid": grid(export_kw=5000), "pv": renewable(3000, node="b")}
    result = run(site_on(devices=devices, max_voltage_pu=1.05, **one_line(tmp_path)), "myopic")
    assert result["feeder.max_voltage_pu"] == pytest.approx(1.0485, abs=0.0015)


@pytest.mark.parametrize("shed_for_limits", [False, True])
def test_bus_loads_are_shed_for_a_limit_only_if_asked(tmp_path, shed_for_limits):
    devices = {"grid": grid(import_kw=5000), "engine": generator("b", 5, max_kw=100)}
    keys = one_line(tmp_path, 1500) | {"min_voltage_pu": 0.95, "shed_for_limits": shed_for_limits}
    result = run(site_on(devices=devices, **keys), "myopic")
    assert result["engine.power_kw"] == pytest.approx(100)
    # With the margin the limit is 0.9515 pu, at which the line delivers 923 kW.
    assert result["feeder.shed_kw"] == pytest.approx(477 * shed_for_limits, abs=2)
    assert result["violations"] == pytest.approx(0 if shed_for_limits else 1)


@pytest.mark.parametrize(
    "devices",
    [
        {"grid": grid(-0.2, import_kw=9000)},
        {"grid": grid(import_kw=9000, position=5000, imbalance_price=-0.5, imbalance_rule="two-price")},
        {"grid": grid(), "pv": renewable(3000, node="b", curtail_cost=2)},
        {"grid": grid(), "engine": generator("a", -3)},
        {"pv": renewable(3000, node="a", curtail_cost=2)},
    ],
    ids=["negative price", "long position", "dear curtailment", "paid generator", "no grid"],
)
def test_no_losses_are_invented_where_energy_is_a_burden(tmp_path, devices):
    site = site_on(devices=devices | {"pump": load(200, node="b")}, **one_line(tmp_path, 800))
    result = run(site, "hindsight")
    assert planned(site)["feeder.loss_kw"] == pytest.approx(result["feeder.loss_kw"], abs=2)
    assert not result["violations"].any()


@pytest.mark.parametrize("count", [330, 1000])
@pytest.mark.thorough
def test_the_program_does_not_grow_with_the_buses(tmp_path, count):
    devices = {"grid": grid("price", import_kw=6000), "pv": renewable("sun", node=count // 2)}
    devices["battery"] = battery(node=count - 1, capacity_kwh=3000, charge_kw=1000, discharge_kw=1000)
    site = site_on(devices=devices, series=SERIES, load_scale="scale", **long_feeder(tmp_path, count))
    assert max(compile_stage(site, 1.0).matrix.shape) < 200
    result = run(site, "hindsight")
    assert not result["violations"].any()
    assert np.ptp(result["battery.energy_kwh"]) > 1000

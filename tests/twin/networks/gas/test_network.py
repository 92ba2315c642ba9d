import pickle

import numpy as np
import pytest
from pydantic import ValidationError

from tests.gases import PIPE_HEADER, RING, burner, gas_grid, squared_drop, table_site
from tests.sites import battery, days, powers, renewable, run
from twin.base.errors import InputError
from twin.lp.stage import compile_stage

LINE = ["a,b,2000,0.05,0.02"]
AT_LEAST_3_BAR = ["a,,,", "b,3,,"]
CAPACITY_KW = ((5**2 - 3**2) / squared_drop(1)) ** 0.5
"""Of the line, from 5 bar down to 3."""


def first_hour(site, policy="myopic"):
    result = run(site, policy, days(site)[:1])
    assert result.modes == {"optimal"}
    return {key: values[0] for key, values in result.record.columns.items()}


@pytest.mark.parametrize("pipe", [LINE, ["b,a,2000,0.05,0.02"]])
def test_load_is_shed_down_to_what_the_pipe_carries(tmp_path, pipe):
    hour = first_hour(table_site(tmp_path, pipe, {"load": burner("b", 9000)}, nodes=AT_LEAST_3_BAR))
    assert 0.998 * CAPACITY_KW < hour["load.power_kw"] <= CAPACITY_KW
    assert hour["violations"] == 0


def test_a_feed_is_curtailed_at_the_upper_limit(tmp_path):
    devices = {"biogas": renewable(9000, carrier="gas", node="b"), "load": burner("a", 12_000)}
    hour = first_hour(table_site(tmp_path, LINE, devices, nodes=["a,,,", "b,,6,"]))
    most = ((6**2 - 5**2) / squared_drop(1)) ** 0.5
    assert 0.98 * most < hour["biogas.power_kw"] <= most
    assert hour["violations"] == 0


def test_a_dearer_source_makes_up_what_a_flow_limit_holds_back(tmp_path):
    devices = {"tank": gas_grid(0.09, node="b"), "load": burner("b")}
    hour = first_hour(table_site(tmp_path, [f"{LINE[0]},700"], devices, header=f"{PIPE_HEADER},max_kw"))
    assert (hour["gas.power_kw"], hour["tank.power_kw"], hour["violations"]) == pytest.approx((700, 300, 0))


def test_a_ring_is_used_nearly_up_to_its_limit(tmp_path):
    devices = {"fixed": burner("b", 3000, shed_cost=12), "load": burner("c", 20_000)}
    hour = first_hour(table_site(tmp_path, RING, devices, nodes=[f"{node},3,," for node in "abcd"]))
    assert hour["load.shed_kw"] > 0
    assert hour["pipes.min_pressure_bar"] == pytest.approx(3.02, abs=0.02)


@pytest.mark.parametrize("policy", ["myopic", "mpc", "slopes", "hindsight"])
def test_a_store_behind_the_pipe_carries_the_evening(tmp_path, policy):
    store = battery(carrier="gas", node="b", capacity_kwh=4000, initial_kwh=0, charge_kw=1000, discharge_kw=1000)
    demand = {"demand": powers([1000] * 18 + [CAPACITY_KW + 500] * 3 + [1000] * 3)}
    site = table_site(tmp_path, LINE, {"load": burner("b", "demand"), "store": store}, demand, AT_LEAST_3_BAR)
    result = run(site, policy, days(site)[15:22])
    assert result["load.shed_kw"].sum() == pytest.approx(1500 if policy == "myopic" else 0, abs=25)
    assert result["violations"].sum() == 0
    assert not len(compile_stage(site, 1.0).binaries)


def test_hindsight_costs_in_the_plant_what_it_planned_with_fuel_and_scaled_loads(tmp_path):
    series = {"season": {"unit": "1", "profile": [0.5, 1.5]}}
    pipes, nodes = ["a,b,,,,1.4", "b,c,2000,0.05,0.02,"], ["a,,,", "b,,,", "c,3,,2000"]
    keys = {"header": f"{PIPE_HEADER},ratio", "load_scale": "season"}
    result = run(table_site(tmp_path, pipes, {"load": burner("c", 3000)}, series, nodes, **keys), "hindsight")
    planned = [step.cost for step in result.controller.policy._plan.values()]
    assert result["cost"] == pytest.approx(planned)
    assert result["pipes.load_kw"][[0, -1]].tolist() == [1000, 3000]
    assert result["load.shed_kw"][0] == 0 < result["load.shed_kw"][-1]
    assert result["pipes.loss_kw"].min() > 0 == result["violations"].sum()


def test_a_network_in_millibars_keeps_its_limit(tmp_path):
    site = table_site(tmp_path, LINE, {"load": burner("b", 500)}, nodes=["a,,,", "b,1.033,,"], supply_bar=1.043)
    most = ((1.043**2 - 1.033**2) / squared_drop(1)) ** 0.5
    assert first_hour(site)["load.power_kw"] == pytest.approx(most, rel=2e-3)


def test_limits_that_no_device_can_reach_cost_no_rows(tmp_path):
    site = table_site(tmp_path, RING, {"gas": gas_grid(import_kw=100), "load": burner("c")})
    assert compile_stage(site, 1.0).matrix.shape[0] == 1


def test_a_limit_that_the_files_own_loads_break_is_no_reason_to_shed(tmp_path):
    nodes = ["a,,,", f"b,3,,{CAPACITY_KW + 50}"]
    hour = first_hour(table_site(tmp_path, LINE, {"load": burner("b", 10)}, nodes=nodes))
    assert (hour["load.shed_kw"], hour["violations"]) == (0, 1)


def test_the_fingerprint_follows_the_pipes_and_a_worker_gets_the_same_network(tmp_path):
    site, wider = (table_site(tmp_path, [f"a,b,2000,{d},0.02"], {"load": burner("b")}) for d in (0.05, 0.06))
    copy = pickle.loads(pickle.dumps(site))
    assert copy.fingerprint == site.fingerprint != wider.fingerprint
    assert np.array_equal(*(compile_stage.__wrapped__(each, 1.0).row_lower for each in (site, copy)))


@pytest.mark.parametrize(
    ("pipes", "keys", "message"),
    [
        ([*LINE, "c,d,10,0.1,"], {}, "line 3: node 'c' is on an island"),
        ([*LINE, "b,x,10,0.1,"], {"nodes": AT_LEAST_3_BAR}, "line 3: pipe 'b-x' is at the unknown node 'x'"),
        (["a,c,10,0.1,"], {}, "network 'pipes' has no node 'b'"),
        (LINE, {"nodes": ["a,,,", "b,,,30000"]}, "do not balance.* feed in 30,000 kW, and can feed in 20,000"),
        (LINE, {"nodes": ["a,,,", "b,4,3,"]}, "line 3: '3' in column 'max_bar' is out of range"),
        (["a,b,2000,50,"], {}, "'50' in column 'diameter_m' is out of range"),
        ([*LINE, "b,b,10,0.1,"], {}, "joins node 'b' to itself"),
        (LINE, {"supply_bar": None}, "this key is missing"),
        (LINE, {"supply_node": "z"}, "there is no node 'z'"),
        (LINE, {"compressors": {"a-b": 1.2}}, "there is no compressor 'a-b'"),
        (LINE * 1001, {}, "1001 pipes and compressors"),
    ],
)
def test_a_bad_network_is_refused_by_name(tmp_path, pipes, keys, message):
    with pytest.raises((InputError, ValidationError), match=message):
        table_site(tmp_path, pipes, {"load": burner("b")}, **keys)


def test_a_fixed_feed_that_nothing_can_take_is_refused(tmp_path):
    with pytest.raises(ValidationError, match="take out 400 kW, and can take out 0 kW"):
        table_site(tmp_path, LINE, {}, nodes=["a,,,", "b,,,-400"])

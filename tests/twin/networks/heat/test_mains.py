import pytest

from tests.sites import days, load, run, site_of

MAIN = {"length_m": 1000, "heat_loss_w_per_m_k": 2, "max_flow_kg_per_s": 10, "supply_min_c": 80, "supply_max_c": 100}


def site(demand, main=MAIN, node="works", spare_price=1.0):
    def boiler(price, **keys):
        return {"type": "generator", "carrier": "heat", "max_kw": 5000, "cost": {"power": price}} | keys

    devices = {"far": boiler(0.05, node=node), "near": boiler(spare_price), "homes": load(demand, carrier="heat")}
    water = {"return_c": 30, "ground_c": 0, "heat_capacity_kj_per_kg_k": 4}
    return site_of(
        devices, networks={"pipes": {"type": "heat-mains", "carrier": "heat", "mains": {"works": main}} | water}
    )


def hour(*arguments, **keys):
    built = site(*arguments, **keys)
    result = run(built, "myopic", days(built)[:1])
    assert result.modes == {"optimal"} and not result["violations"].any()
    return {key: values[0] for key, values in result.record.columns.items()}


@pytest.mark.parametrize(
    ("demand", "supply", "flow", "near"),
    [
        (840, 80, 5, 0),  # 160 kW are lost, and 1,000 kW over 50 K need 5 kg/s
        (2220, 90, 10, 0),  # 2,400 kW at the highest flow need 60 K, and 180 kW are lost
        (3000, 100, 10, 400),  # the main carries at most 2,800 kW, and loses 200
    ],
)
def test_the_flow_rises_first_and_then_the_temperature(demand, supply, flow, near):
    found = hour(demand)
    fields = ("pipes.supply_works_c", "pipes.flow_works_kg_per_s", "pipes.loss_kw", "near.power_kw")
    assert [found[key] for key in fields] == pytest.approx([supply, flow, 2 * supply, near], abs=1e-3)


def test_at_its_highest_flow_a_sources_price_counts_times_the_penalty_factor():
    factor = 1 / (1 - 2 / 40)
    dearer, cheaper = (hour(2220, spare_price=0.05 * factor * share) for share in (1.001, 0.999))
    assert dearer["pipes.penalty_works_pu"] == pytest.approx(factor)
    assert (dearer["near.power_kw"], cheaper["near.power_kw"]) == pytest.approx((0, 380), abs=1e-3)


def test_the_least_flow_keeps_a_dear_source_running():
    assert hour(840, MAIN | {"min_flow_kg_per_s": 2}, spare_price=0.01)["far.power_kw"] == pytest.approx(400)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"main": MAIN | {"supply_min_c": 25}}, "no warmer than the return"),
        ({"main": MAIN | {"min_flow_kg_per_s": 11}}, "above 'max_flow_kg_per_s'"),
        ({"node": "loads"}, "no device at node 'works'"),
    ],
)
def test_a_main_that_cannot_work_is_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        site(100, **keys)

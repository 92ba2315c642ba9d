import pytest

from tests.simulators.plant.plants import drive, expect, piped, plant_of
from tests.sites import battery, grid, heater, load, renewable

GAS = grid(0.04, carrier="gas")
CHP = heater(input="gas", output="electricity", efficiency=0.4, byproducts={"heat": 0.4})


def crowded(demand):
    """One device for each resort, in the reverse of their order. At their setpoints they give 40 kW."""
    return {
        "house": load(demand),
        "heater": heater(),
        "room": load(10, carrier="heat"),
        "chp": heater(input="gas", output="electricity"),
        "gas": GAS,
        "charging": battery(),
        "giving": battery(),
        "pv": renewable(30),
        "dump": {"type": "dump", "carrier": "electricity", "max_kw": 20},
        "inverter": battery(charge_kw=10, discharge_kw=10, balances=True),
        "grid": grid(import_kw=10, export_kw=10),
    }


SETPOINTS = {"heater": 10, "chp": 30, "charging": -10, "giving": 10, "pv": 30, "dump": 10, "inverter": 0}


@pytest.mark.parametrize(
    ("demand", "moved"),
    [
        (40, {}),
        (45, {"grid": 5}),
        (55, {"grid": 10, "inverter": 5}),
        (65, {"grid": 10, "inverter": 10, "dump": 5}),
        (75, {"grid": 10, "inverter": 10, "dump": 0, "charging": -5}),
        (85, {"grid": 10, "inverter": 10, "dump": 0, "charging": 0, "heater": 5, "room": 5}),
        (99, {"grid": 10, "inverter": 10, "dump": 0, "charging": 0, "heater": 0, "room": 0, "house": 90}),
        (35, {"grid": -5}),
        (25, {"grid": -10, "inverter": -5}),
        (15, {"grid": -10, "inverter": -10, "dump": 15}),
        (5, {"grid": -10, "inverter": -10, "dump": 20, "pv": 25}),
        (-25, {"grid": -10, "inverter": -10, "dump": 20, "pv": 0, "giving": 5}),
        (-35, {"grid": -10, "inverter": -10, "dump": 20, "pv": 0, "giving": 0, "chp": 25}),
    ],
)
def test_resorts_are_taken_in_order(demand, moved):
    expect(drive(plant_of(piped(crowded(demand))), **SETPOINTS), **SETPOINTS | {"grid": 0, "house": demand} | moved)


@pytest.mark.parametrize(
    ("demand", "violations", "moved"),
    [
        (70, 0, {"grid": 10, "inverter": 10, "dump": 0}),
        (99, 1, {"grid": 39, "inverter": 10, "dump": 0}),
        (-20, 0, {"grid": -10, "inverter": -10, "dump": 20, "pv": 0}),
        (-35, 1, {"grid": -25, "inverter": -10, "dump": 20, "pv": 0}),
    ],
)
def test_a_cable_is_overloaded_before_any_device_leaves_its_setpoint(demand, violations, moved):
    expect(drive(plant_of(crowded(demand)), **SETPOINTS), violations, **SETPOINTS | {"house": demand} | moved)


@pytest.mark.parametrize(
    ("keys", "violations", "powers"),
    [
        ({"import_limit": 30}, 1, {"grid": 70, "b": -20, "house": 50}),
        ({"available": 0.03}, 1, {"grid": 70, "b": -20, "house": 50}),
        ({"available": 0}, 0, {"grid": 0, "b": 0, "house": 0}),
    ],
)
def test_a_limit_can_be_broken_but_a_grid_that_is_out_gives_nothing(keys, violations, powers):
    expect(drive(plant_of({"grid": grid(**keys), "b": battery(), "house": load(50)}), b=-20), violations, **powers)


def test_a_store_is_not_eased_for_a_chp_that_another_carrier_turns_down():
    devices = {"grid": grid(import_kw=10), "gas": GAS, "chp": CHP, "b": battery(), "room": load(10, carrier="heat")}
    expect(drive(plant_of(devices), chp=50, b=-50), violations=1, chp=10, b=-50, grid=40)


def test_a_surplus_that_nothing_can_take_is_a_violation_in_that_interval_alone():
    plant = plant_of({"grid": grid(), "source": load(-30), "b": battery(initial_kwh=0)})
    expect(drive(plant, b=0), violations=1)
    expect(drive(plant, b=-30), grid=0)


def test_the_main_grid_moves_before_a_second_one():
    devices = {"main": grid(import_kw=30), "spare": grid(), "house": load(50)}
    expect(drive(plant_of(devices), spare=40), main=10, spare=40)
    expect(drive(plant_of(devices), spare=5), main=30, spare=20)


def test_the_cheapest_load_is_shed_and_the_cheapest_source_curtailed():
    short = drive(plant_of(piped({"grid": grid(0, import_kw=60), "ward": load(50), "sauna": load(30, shed_cost=1)})))
    expect(short, ward=50, sauna=10)
    assert (short.values["sauna.shed_kw"], short.values["cost"]) == pytest.approx((20, 20))
    devices = {"wind": renewable(40, curtail_cost=0.05), "pv": renewable(40, curtail_cost=0.01), "house": load(30)}
    surplus = drive(plant_of(devices), wind=99, pv=99)
    expect(surplus, wind=30, pv=0)
    assert (surplus.values["wind.curtailed_kw"], surplus.values["cost"]) == pytest.approx((10, 0.5 + 0.4))


@pytest.mark.parametrize(("gas_kw", "heat"), [(1000, 90), (50, 45)])
def test_a_boiler_follows_its_load_as_far_as_its_gas_goes(gas_kw, heat):
    boiler = heater(input="gas", efficiency=0.9, balances=True, cost=0.01)
    plant = plant_of({"gas": GAS | {"import_kw": gas_kw}, "boiler": boiler, "room": load(90, carrier="heat")})
    settlement = drive(plant, boiler=10)
    expect(settlement, boiler=heat, room=heat, gas=heat / 0.9)
    assert settlement.values["cost"] == pytest.approx(0.04 * heat / 0.9 + 0.01 * heat + 40 * 0.04 * (90 - heat))


@pytest.mark.parametrize(("limit", "house"), [(100, 50), (30, 40)])
def test_no_load_is_shed_beside_sun_that_was_curtailed_for_a_chp_since_turned_down(limit, house):
    devices = {"gas": GAS, "chp": CHP, "pv": renewable(60), "house": load(50), "room": load(10, carrier="heat")}
    expect(drive(plant_of(devices), chp=50, pv=limit), chp=10, house=house, pv=house - 10)


@pytest.mark.parametrize("efficiency", [0.9, 0.999, 1.0])
@pytest.mark.parametrize(("balances", "setpoint"), [(True, 0), (False, 3000)])
def test_a_ring_of_converters_does_not_hide_a_shortage(efficiency, balances, setpoint):
    keys = {"efficiency": efficiency, "max_kw": 5000, "balances": balances}
    devices = {
        "grid": grid(import_kw=49),
        "rectifier": heater(output="dc", **keys),
        "inverter": heater(input="dc", output="electricity", **keys),
        "house": load(50),
    }
    expect(drive(plant_of(piped(devices)), rectifier=setpoint, inverter=setpoint), house=49, rectifier=0, inverter=0)

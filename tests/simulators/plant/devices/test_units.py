"""Generators, CHP units and converters in the plant, under setpoints that do not fit."""

import pytest

from tests.simulators.plant.plants import drive, expect, plant_of
from tests.sites import battery, grid, heater, load, renewable
from tests.twin.devices.units import chp, generator, market
from twin.messaging.messages import Mode, Setpoints

GAS = grid(0.04, carrier="gas")
REGION = [[50, 0], [40, 40], [100, 100], [120, 0]]


def order(plant, **setpoints):
    """Runs one tick. Each device's setpoints are given in the order of its controls."""
    values = {}
    for name, given in setpoints.items():
        keys = [key for key in plant.site.controls if key.startswith(f"{name}.")]
        values.update(zip(keys, given if isinstance(given, tuple) else [given], strict=False))
    return plant.advance(Setpoints(plant.time, plant.time + plant.seconds, Mode.OPTIMAL, values))


def point(settlement):
    return pytest.approx([settlement.values[key] for key in ("chp.power_kw", "chp.heat_kw", "violations")])


@pytest.mark.parametrize(("demand", "output", "violations"), [(45, 45, 0), (30, 30, 0), (12, 12, 1), (0, 0, 1)])
@pytest.mark.parametrize("balances", [False, True])
@pytest.mark.parametrize("unit", [generator(), heater(input="gas", output="electricity")], ids=lambda u: u["type"])
def test_a_must_run_surplus_is_eased_off_and_counted_once(unit, balances, demand, output, violations):
    plant = plant_of({"gas": GAS, "u": unit | {"min_kw": 30, "balances": balances}, "house": load(demand)})
    expect(order(plant, u=50), violations, u=output, house=demand)


def test_everything_else_gives_way_before_a_unit_is_forced():
    devices = {"u": generator(min_kw=30), "v": generator(min_kw=5), "pv": renewable(20), "b": battery(), "h": load(35)}
    expect(order(plant_of(devices), u=40, v=40, pv=20, b=10), u=30, v=5, pv=0, b=0)


def test_hundreds_of_units_can_be_forced_at_once():
    settlement = order(plant_of({f"u{n}": generator(min_kw=1) for n in range(300)} | {"house": load(10)}))
    assert settlement.values["violations"] == 290


def test_a_must_run_converter_without_fuel_is_forced_down():
    devices = {"gas": GAS | {"import_kw": 10}, "u": heater(input="gas", min_kw=30), "room": load(50, carrier="heat")}
    expect(order(plant_of(devices), u=50), 1, u=10, room=10)


@pytest.mark.parametrize(("demand", "cheap", "dear"), [(70, 40, 20), (150, 100, 40), (35, 30, 5)])
def test_balancing_generators_move_after_the_grid_in_order_of_cost(demand, cheap, dear):
    units = {name: generator(balances=True, cost={"power": price}) for name, price in (("dear", 0.3), ("cheap", 0.2))}
    plant = plant_of({"grid": grid(import_kw=10), **units, "house": load(demand)})
    expect(order(plant, cheap=30, dear=20), cheap=cheap, dear=dear)


@pytest.mark.parametrize(("demand", "output"), [(10, 0), (40, 40), (90, 50)])
def test_a_stopped_balancer_starts_for_a_shortage_that_covers_its_minimum(demand, output):
    unit = generator(min_kw=20, on_off=True, start_cost=7, ramp_kw_per_hour=30, balances=True)
    settlement = order(plant_of({"u": unit, "house": load(demand, shed_cost=1)}), u=(0, 0))
    expect(settlement, u=output)
    assert settlement.values["cost"] == pytest.approx(7 * (output > 0) + demand - output)


def test_a_unit_ramps_tick_by_tick_and_pays_for_one_start_and_its_exact_cost():
    unit = generator(min_kw=20, on_off=True, start_cost=7, ramp_kw_per_hour=40, cost={"constant": 2, "power2": 0.01})
    plant = plant_of({"grid": market(0), "u": unit}, seconds=900)
    values = [order(plant, u=(100, 1)) for _ in range(4)][-1].values
    assert [values[f"u.{field}"] for field in ("power_kw", "last_kw", "starts")] == pytest.approx([45, 60, 1])
    assert values["cost"] == pytest.approx(7 + 2 + (9 + 16 + 25 + 36) / 4)


def test_without_setpoints_a_unit_goes_safe_as_fast_as_its_ramp_allows():
    keys = {"min_kw": 20, "ramp_kw_per_hour": 50, "initial_kw": 100}
    units = {"must": generator(**keys), "may": generator(on_off=True, **keys), "chp": chp(REGION)}
    plant = plant_of({"grid": market(0), "sink": market(0, carrier="heat"), **units})
    expect(plant.advance(None), must=50, may=50, chp=40)
    expect(plant.advance(None), must=20, may=0, chp=40)


@pytest.mark.parametrize(
    ("setpoints", "reached"), [((70, 30), (70, 30)), ((70, 99), (70, 70)), ((0, 0), (40, 40)), ((500, 50), (120, 0))]
)
def test_a_chp_stays_in_its_region(setpoints, reached):
    plant = plant_of({"grid": market(0), "sink": market(0, carrier="heat"), "chp": chp(REGION)})
    assert point(order(plant, chp=setpoints)) == [*reached, 0]


@pytest.mark.parametrize(
    ("corners", "setpoints", "demands", "reached"),
    [
        (REGION, (70, 60), (70, 20), (70, 20, 0)),
        (REGION, (70, 60), (50, 60), (50, 50, 0)),
        (REGION, (70, 60), (45, 30), (45, 30, 0)),
        (REGION, (70, 60), (20, 60), (20, 20, 1)),
        ([[20, 30], [100, 150]], (80, 120), (80, 60), (40, 60, 0)),
        ([[20, 30], [100, 150]], (80, 120), (80, 15), (10, 15, 1)),
        ([[20, 30]], (20, 30), (0, 0), (0, 0, 1)),
    ],
)
def test_a_chp_eases_off_along_its_region_before_it_leaves_it(corners, setpoints, demands, reached):
    plant = plant_of({"chp": chp(corners), "house": load(demands[0]), "room": load(demands[1], carrier="heat")})
    assert point(order(plant, chp=setpoints)) == list(reached)


def test_a_chp_gives_more_power_where_that_is_its_only_way_to_less_heat():
    plant = plant_of({"grid": market(0), "chp": chp(REGION), "room": load(20, carrier="heat")})
    assert point(order(plant, chp=(40, 40))) == [45, 20, 0]


@pytest.mark.parametrize(("available", "on", "kvar"), [(1, 1, [30, -10, 30, 30]), (0.5, 0, [15, -5, 0, 0])])
def test_reactive_power_keeps_to_the_part_of_its_range_that_works(available, on, kvar):
    keys = {"max_kvar": 30, "min_kvar": -10, "available": available}
    devices = {
        "statcom": {"type": "statcom"} | keys,
        "pv": renewable(0, **keys),
        "u": generator(on_off=True, **keys),
        "chp": chp([[0, 0]], on_off=True, **keys),
    }
    plant = plant_of(devices)
    values = order(plant, statcom=99, pv=(0, -99), u=(0, on, 99), chp=(0, on, 99, 0)).values
    assert [values[f"{name}.reactive_kvar"] for name in devices] == kvar
    assert [plant.simulators[name].reactive_kvar for name in devices] == kvar


def test_a_load_draws_reactive_power_for_what_is_served():
    plant = plant_of({"grid": grid(import_kw=40), "motor": load(100, power_factor=0.8)})
    drive(plant, motor=60)
    assert plant.simulators["motor"].reactive_kvar == pytest.approx(-30)

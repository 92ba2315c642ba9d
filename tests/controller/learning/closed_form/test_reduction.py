"""The cost of moving a store, against the solver on the same compiled stage."""

import numpy as np
import pytest

from controller.learning.closed_form.reduction import is_reducible, store_costs
from tests.sites import battery, days, efficient, grid, heater, load, powers, prices, renewable, site_of
from twin.base.schema import Conditions
from twin.lp.program import Program
from twin.lp.stage import compile_stage

SERIES = {"price": prices(), "demand": powers(), "sun": powers()}
STORE = battery(wear_cost=0.01, loss_per_hour=0.01, **efficient(0.9))
USUAL = {"grid": grid("price", import_kw=120, export_kw=30, import_fee=0.05), "load": load("demand"), "battery": STORE}
GENERATOR = {"type": "generator", "carrier": "electricity", "max_kw": 40, "cost": {"power": 0.2, "power2": 0.001}}
SITES = {
    "a shop": USUAL,
    "lossless, with PV": USUAL | {"battery": battery(), "pv": renewable("sun"), "other": load(5)},
    "a peak charge": USUAL | {"grid": grid("price", import_kw=120, peak_charge=2)},
    "a peak and a generator": USUAL | {"grid": grid("price", import_kw=120, peak_charge=2), "engine": GENERATOR},
    "a peak target": USUAL | {"grid": grid("price", import_kw=120, peak_charge=2, peak_target_kw=70)},
    "a position": USUAL | {"grid": grid("price", position=40, short_price=0.5, long_price=0.01)},
    "a tank behind a heat pump": {
        "grid": grid("price", import_kw=120),
        "pv": renewable("sun"),
        "pump": heater(efficiency=3),
        "load": load("demand", carrier="heat"),
        "battery": STORE | {"carrier": "heat"},
    },
}


@pytest.mark.parametrize("devices", SITES.values(), ids=SITES)
def test_each_move_costs_what_the_solver_finds(devices):
    site, rng = site_of(devices, SERIES, interval="30min"), np.random.default_rng(0)
    stage, store = compile_stage(site, 0.5), list(site.states).index("battery.energy_kwh")
    levels = dict.fromkeys(site.states, 60.0)
    for _ in range(6):
        values = {"price": rng.uniform(0.02, 0.4), "demand": rng.uniform(55, 100), "sun": rng.uniform(0, 60)}
        inputs = stage.inputs(Conditions(values, days(site).start + 5, levels))
        costs, program, solved = store_costs(stage, inputs, 60.0), Program(stage), []
        changes = np.linspace(-20, 20, 9)
        for change in changes:
            program.set(inputs, np.array(list(levels.values())), 0.0)
            program.highs.changeColBounds(stage.after[store], *[costs.kept * 60 + change] * 2)
            solved.append(program.relax().costs[0])
        curve = costs.of_change.at(changes)
        assert curve - curve[4] == pytest.approx(np.array(solved) - solved[4], abs=1e-6)


@pytest.mark.parametrize(
    "more",
    [
        {"second": battery()},
        {"battery": battery(ramp_kw_per_hour=10)},
        {"engine": GENERATOR | {"on_off": True, "min_kw": 10}},
        {
            "gas": grid(0.05, carrier="gas"),
            "chp": heater(input="gas", output="electricity", efficiency=0.4, byproducts={"heat": 0.4}),
            "pump": heater(efficiency=3),
            "rooms": load(20, carrier="heat"),
        },
    ],
    ids=["two stores", "a ramp", "a start", "carriers joined in a loop"],
)
def test_any_other_site_is_left_to_the_solver(more):
    assert not is_reducible(compile_stage(site_of(USUAL | more, SERIES), 1.0))

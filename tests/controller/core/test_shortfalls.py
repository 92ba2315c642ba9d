import pytest

from controller.notes import Code
from tests.sites import CAUSAL, ask, battery, controller_of, days, grid, load, site_of
from twin.messaging.messages import Mode

CAR = {"type": "ev", "capacity_kwh": 60, "arrival": "00:00", "departure": "03:00", "arrival_kwh": 10, "charge_kw": 10}


def decided(devices, values=None, policy="myopic", hour=0, **top):
    controller = controller_of(site := site_of(devices, **top), policy)
    ask(controller, days(site).start + hour, values or {})
    return controller.last.setpoints, [(note.code, note.subject) for note in controller.last.notes]


@pytest.mark.parametrize(
    ("keys", "outputs", "mode"),
    [
        ({}, [], Mode.DEGRADED),
        ({}, ["house.shed_kw"], Mode.DEGRADED),
        ({"shed_cost": 3}, [], Mode.OPTIMAL),
        ({"shed_cost": 3}, ["house.shed_kw"], Mode.OPTIMAL),
        ({"shed_cost": 3}, ["shed.shed_kw"], Mode.DEGRADED),
    ],
)
def test_shedding_has_a_note_and_is_optimal_only_as_a_choice_that_can_be_carried_out(keys, outputs, mode):
    devices = {"grid": grid(import_kw=30), "house": load(50, **keys), "shed": load(0)}
    setpoints, notes = decided(devices, outputs={key: {"topic": "relay/set"} for key in outputs})
    assert (setpoints.mode, notes) == (mode, [(Code.SHEDDING, "house.shed_kw")])
    assert setpoints.notes[0].startswith("house.shed_kw is 20: load is shed")


def test_an_engine_is_started_for_a_small_load_however_dear_the_start():
    engine = {"type": "generator", "carrier": "electricity", "max_kw": 50, "cost": {"power": 0.2}}
    site = site_of({"engine": engine | {"on_off": True, "start_cost": 100}, "lamp": load(0.5)})
    controller = controller_of(site, "myopic")
    setpoints = ask(controller, days(site).start, {})
    assert (setpoints.mode, setpoints.values["lamp.shed_kw"]) == (Mode.OPTIMAL, 0)
    assert controller.last.expected["cost"] == pytest.approx(100 + 0.5 * 0.2)


@pytest.mark.parametrize("policy", CAUSAL)
def test_a_car_that_cannot_reach_its_target_is_reported_on_arrival(policy):
    setpoints, notes = decided({"grid": grid(), "car": CAR | {"target_kwh": 55}}, {"car.energy_kwh": 10}, policy)
    assert (setpoints.mode, notes) == (Mode.DEGRADED, [(Code.MISSED_TARGET, "car.energy_kwh")])
    assert setpoints.notes == ("car.energy_kwh will miss its target by 15 kWh",)
    assert not decided({"grid": grid(), "car": CAR | {"target_kwh": 40}}, {"car.energy_kwh": 10}, policy)[1]


def test_so_is_a_store_that_cannot_return_by_midnight():
    devices = {"grid": grid(), "b": battery(return_kwh=90, charge_kw=20)}
    setpoints, _ = decided(devices, {"b.energy_kwh": 10}, "mpc", hour=22)
    assert setpoints.notes == ("b.energy_kwh will miss its target by 40 kWh",)

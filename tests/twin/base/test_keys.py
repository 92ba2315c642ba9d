import json
import pickle

import pytest

from twin.base.keys import ByKey, Key, Role


@pytest.mark.parametrize(
    ("text", "part", "field", "role", "unit"),
    [
        ("battery.power_kw", "battery", "power_kw", Role.POWER, "kW"),
        ("battery.energy_kwh", "battery", "energy_kwh", Role.STORED_ENERGY, "kWh"),
        ("works.shed_kw", "works", "shed_kw", Role.SHEDDING, "kW"),
        ("pv.curtailed_kw", "pv", "curtailed_kw", Role.CURTAILMENT, "kW"),
        ("grid.position_kw", "grid", "position_kw", Role.POSITION, "kW"),
        ("pv.reactive_kvar", "pv", "reactive_kvar", Role.OTHER, "kvar"),
        ("pipes.supply_1.2_c", "pipes", "supply_1.2_c", Role.OTHER, "degC"),
        ("chp.on", "chp", "on", Role.OTHER, "1"),
        ("shed_kw.on", "shed_kw", "on", Role.OTHER, "1"),
        ("load_kw", "load_kw", "", Role.OTHER, "1"),
    ],
)
def test_role_and_unit_come_from_the_field_alone(text, part, field, role, unit):
    key = Key(text)
    assert (key.part, key.field, key.role, key.unit) == (part, field, role, unit)


def test_a_key_and_its_text_find_each_other():
    key = Key.of("battery", "power_kw")
    assert {"battery.power_kw": 5}[key] == ByKey({key: 5})["battery.power_kw"] == 5
    assert json.dumps({key: key}) == '{"battery.power_kw": "battery.power_kw"}'


def test_keys_reach_a_worker_process_whole():
    (key,) = pickle.loads(pickle.dumps(ByKey({Key("tank.energy_kwh"): 1})))
    assert (key, key.part, key.role) == ("tank.energy_kwh", "tank", Role.STORED_ENERGY)

import re
from pathlib import Path

import pytest

from simulators.bench import expectations, faults
from simulators.bench.scenario import Scenario, load_scenario
from tests.controller.daemon.conftest import HOUR, MIDNIGHT
from twin.base.errors import InputError

ROOT = Path(__file__).parents[3]
SOUND = '[[faults]]\ntype = "stuck"\nsignal = "load"\n[[faults]]\n'


@pytest.mark.parametrize("start", ['"10:00"', "10:00:00", '"10h"', '"2025-01-15T10:00"', "2025-01-15T11:00:00+01:00"])
def test_a_moment_can_be_written_in_several_ways(scenario, start):
    (fault,) = scenario(f'[[faults]]\ntype = "loss"\nstart = {start}\nduration = "2h"').faults
    assert (fault.begin, fault.end) == (MIDNIGHT + 10 * HOUR, MIDNIGHT + 12 * HOUR)


@pytest.mark.parametrize(
    ("text", "place", "hint"),
    [
        (SOUND + 'type = "dropuot"', "line 8, faults.1.type", "'dropout'"),
        (SOUND + 'type = "stuck"\nsignal = "batery.energy_kwh"', "line 9, faults.1.signal", "'battery.energy_kwh'"),
        (SOUND + 'type = "bias"\nsignal = "load"', "line 7, faults.1.add", "docs/reference/scenarios.md"),
        (SOUND + 'type = "trip"\ndevice = "lights"', "faults.1.device", "'battery', 'grid'"),
        (SOUND + 'type = "loss"\nstart = "25h"', "faults.1.start", "until before 2025-01-16 00:00"),
        (SOUND + 'type = "loss"\nstart = "noon"', "faults.1.start", '"10:00"'),
        (SOUND + 'type = "loss"\nstart = "10:10"\nduration = "5min"', "faults.1.duration", "at least 1h"),
        (SOUND + 'type = "price-spike"\nseries = "load"\ntimes = 2', "faults.1.series", "'price'"),
        ('[[expect]]\ntype = "recovery"\nwithin = "1h"', "expect.0.start", "let a fault end"),
        ('[[expect]]\ntype = "cost"', "expect.0.max_extra", "either"),
        (SOUND + 'type = "overload"\ndevice = "grid"\nimport_kw = 10', "faults.1.import_kw", "more than 10"),
        (SOUND + 'type = "late-forecast"\nseries = "prize"', "faults.1.series", "'price'"),
        (SOUND + 'type = "missing-register"\nsignal = "battery.energy_kwh"', "faults.1.signal", "none"),
        ('[[expect]]\ntype = "setpoint"\nsignal = "battery.energy_kwh"', "expect.0.signal", "'battery.power_kw'"),
        ('[[expect]]\ntype = "range"\nsignal = "grid.power_kw"\nmax = 1\nstart = "23:30"', "expect.0.start", "'step'"),
        (f'controller_site = "{ROOT}/config/scenarios/sites/home.toml"', "controller_site", "the same"),
        ('emulate = "a.toml"\nexternal = "b.toml"', "emulate", "leave out 'external'"),
        ('step = "7min"', "line 4, step", "Choose one that does"),
        ('duration = "90min"', "duration", "multiple of 1h"),
        ('duration = "999999d"', "duration", "Shorten"),
        ('policy = "slops"', "policy", "'slopes'"),
        ("sped = 1", "sped", "'speed'"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_hint(scenario, text, place, hint):
    with pytest.raises(InputError) as refusal:
        scenario(text)
    assert "scenario.toml" in refusal.value.args[0]
    assert place in refusal.value.args[0]
    assert hint in refusal.value.args[2]


def test_the_shipped_scenarios_use_every_fault_and_expectation():
    shipped = [load_scenario(path) for path in (ROOT / "config/scenarios").glob("*.toml")]
    assert len(shipped) >= 12
    assert {fault.type for each in shipped for fault in each.faults} == set(faults.TYPES)
    assert {wish.type for each in shipped for wish in each.expect} == set(expectations.TYPES)


def test_the_manual_names_every_key():
    named = set(re.findall(r"`([\w-]+)", (ROOT / "docs/reference/scenarios.md").read_text()))
    types = faults.TYPES | expectations.TYPES
    assert {*types, *(key for table in (Scenario, *types.values()) for key in table.model_fields)} <= named

import re
from pathlib import Path

import pytest

from simulators.bench import faults
from simulators.bench.scenario import EXPECTATIONS, Scenario, load_scenario
from tests.controller.daemon.conftest import HOUR, MIDNIGHT
from twin.base.errors import InputError

ROOT = Path(__file__).parents[3]
SOUND = '[[faults]]\ntype = "stuck"\nsignal = "load"\n[[faults]]\n'
LIMIT = '[overrides.a]\nkey = "grid.power_kw"\nmax = 1\n'
SETTLING = '[[expect]]\ntype = "settling"\nsignal = "grid.power_kw"\nband = 1\n'
MEAN = '[[expect]]\ntype = "mean"\nsignal = "grid.power_kw"\nmax = 1\n'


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
        ('start = "10:20"', "start", "multiple of 1h"),
        ('unmeasured = ["laod"]', "unmeasured", "'load'"),
        (SOUND + 'type = "noise"\nsignal = "load"', "faults.1.deviation", "'relative'"),
        (SOUND + 'type = "load-step"\nseries = "price"\nadd = 1', "faults.1.series", "'load'"),
        (SETTLING + 'within = "1h"', "expect.0.start", "'load-step'"),
        (SETTLING + 'within = "15s"\nstart = "10:00"', "expect.0.within", "'step'"),
        (SETTLING + 'within = "2h"\nstart = "20:00"', "expect.0.within", "twice as long"),
        (MEAN + 'window = "15min"', "expect.0.window", "multiple of 1h"),
        (MEAN + 'window = "2h"\nstart = "01:00"\nduration = "2h"', "expect.0.window", "Shorten"),
        ('[overrides.a]\nkey = "batery.power_kw"\nmax = 0', "overrides.a.key", "'battery.power_kw'"),
        ('[overrides.a]\nkey = "grid.power_kw"', "overrides.a.min", "'min', 'max' or both"),
        (LIMIT + 'until = "08:00"\ncancelled = "09:00"', "overrides.a.cancelled", "between"),
        (LIMIT + '[overrides.b]\nkey = "grid.power_kw"\nmin = 2', "overrides.b.key", "Cancel that one"),
        ("sped = 1", "sped", "'speed'"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_hint(scenario, text, place, hint):
    with pytest.raises(InputError) as refusal:
        scenario(text)
    assert "scenario.toml" in refusal.value.args[0]
    assert place in refusal.value.args[0]
    assert hint in refusal.value.args[2]


def test_a_run_can_start_in_the_day_and_moments_count_from_there(scenario):
    chosen = scenario('start = "17:00"\nduration = "1h"\nstep = "1s"\n[[faults]]\ntype = "loss"\nstart = "90s"')
    assert chosen.period.instants == range(MIDNIGHT + 17 * HOUR, MIDNIGHT + 18 * HOUR)
    assert chosen.faults[0].begin == MIDNIGHT + 17 * HOUR + 90


def test_an_unmeasured_load_does_not_report_its_own_power_either(scenario):
    hidden = scenario('unmeasured = ["load"]').unmeasured_signals
    assert {"load", "lights.power_kw"} <= hidden
    assert not {"grid.power_kw", "battery.power_kw"} & hidden


def test_the_shipped_scenarios_use_every_fault_and_expectation():
    shipped = [load_scenario(path) for path in (ROOT / "config/scenarios").glob("*.toml")]
    assert len(shipped) >= 12
    assert {fault.type for each in shipped for fault in each.faults} == set(faults.TYPES)
    assert {wish.type for each in shipped for wish in each.expect} == set(EXPECTATIONS)


def test_the_manual_names_every_key():
    named = set(re.findall(r"`([\w-]+)", (ROOT / "docs/reference/scenarios.md").read_text()))
    types = faults.TYPES | EXPECTATIONS
    assert {*types, *(key for table in (Scenario, *types.values()) for key in table.model_fields)} <= named

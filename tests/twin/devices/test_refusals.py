"""Devices that make no sense are refused, by name."""

import pytest

from twin.base.errors import InputError
from twin.sitefile import parse_site

HEAD = """format = 1
name = "test"
timezone = "UTC"
interval = "1h"
[devices.grid]
type = "grid"
carrier = "electricity"
import_kw = 100
price = 0.1
[devices.unit]
"""
GENERATOR = 'type = "generator"\ncarrier = "electricity"\nmax_kw = 100\n'
CHP = 'type = "chp"\ncorners = [[10, 0], [50, 40]]\n'
CONVERTER = 'type = "converter"\ninput = "electricity"\noutput = "heat"\nmax_kw = 100\n'
INVERTER = 'type = "inverter"\noutput = "electricity"\nmax_kw = 5\n'
APPLIANCE = 'type = "appliance"\n'
STORE = """type = "storage"
carrier = "electricity"
capacity_kwh = 100
initial_kwh = 0
charge_kw = 10
discharge_kw = 10
"""


@pytest.mark.parametrize(
    ("keys", "place", "words"),
    [
        (GENERATOR + "cost = { power2 = -1e-9 }", "cost.power2", "not convex"),
        (CHP + "cost = { heat2 = -0.1 }", "cost.heat2", "not convex"),
        (CHP + "cost = { power2 = 0.01, heat2 = 0.04, cross = -0.05 }", "cost.cross", "here ±0.04"),
        (CHP + "cost = { cross = 0.01 }", "cost.cross", "not convex"),
        (GENERATOR + "cost = { heat = 1 }", "cost.heat", "unknown key"),
        (GENERATOR + "cost = 0.1", "cost", "a table"),
        (GENERATOR + "min_kw = 101", "min_kw", "at most 100"),
        (GENERATOR + "start_cost = 5", "start_cost", "on_off = true"),
        (GENERATOR + "initial_on = true", "initial_on", "on_off = true"),
        (GENERATOR + 'min_on = "4h"', "min_on", "on_off = true"),
        (GENERATOR + 'on_off = true\nmin_off = "8d"', "min_off", 'at most "7d"'),
        (GENERATOR + "on_off = true\nmin_on = 4", "min_on", "not a duration"),
        (INVERTER + 'input = "electricity"\nefficiency = 0.9', "output", "same carrier"),
        (INVERTER + 'input = "dc"\nefficiency = 96', "efficiency", "at most 1"),
        (INVERTER + 'input = "dc"\nefficiency = 0.9\nsafe_kw = -6', "safe_kw", "-5 to 5"),
        ('type = "inverter"\ninput = "dc"\noutput = "ac"\nefficiency = 1\nmax_kw = 5', "input", "nothing supplies"),
        (APPLIANCE, "power_kw", "'profile_kw'"),
        (APPLIANCE + "power_kw = 2", "duration", '"2h"'),
        (APPLIANCE + "power_kw = 2\nprofile_kw = [1]", "profile_kw", "Remove one"),
        (APPLIANCE + "profile_kw = [0, 0]", "profile_kw", "above 0"),
        (APPLIANCE + 'power_kw = 2\nduration = "23h"', "duration", "at most 22h"),
        (APPLIANCE + 'profile_kw = [1, 1]\nwindow = { start = "10:30", end = "12:30" }', "window", "at least 150min"),
        (APPLIANCE + 'profile_kw = [1]\nwindow = { end = "25:00" }', "window.end", '"24:00"'),
        (GENERATOR + "initial_kw = -1", "initial_kw", "at least 0"),
        (GENERATOR + "on_off = true\ninitial_on = false\ninitial_kw = 5", "initial_kw", "stopped"),
        (GENERATOR + "ramp_kw_per_hour = 0", "ramp_kw_per_hour", "more than 0"),
        (GENERATOR + "cost_pieces = 501", "cost_pieces", "at most 500"),
        (GENERATOR + "min_kvar = 5", "min_kvar", "at most 0"),
        ('type = "chp"\ncorners = []', "corners", "at least 1"),
        ('type = "chp"\ncorners = [[1, 2, 3]]', "corners.0", "[power_kw, heat_kw]"),
        ('type = "chp"\ncorners = [[1, -2]]', "corners.0.1", "at least 0"),
        (CHP + 'heat_carrier = "electricity"', "heat_carrier", "same carrier"),
        (CONVERTER + "efficiency = 0", "efficiency", "at least 0.001"),
        (CONVERTER + 'efficiency = "cop"', "efficiency", "no series 'cop'"),
        (STORE + "return_kwh = 101", "return_kwh", "0 to 100"),
        (STORE + "initial_kw = 11", "initial_kw", "-10 to 10"),
        ('type = "statcom"', "max_kvar", "missing"),
        ('type = "load"\ncarrier = "electricity"\npower = 1\npower_factor = 95', "power_factor", "at most 1"),
    ],
)
def test_a_mistake_names_the_device_and_the_mend(keys, place, words):
    with pytest.raises(InputError) as refusal:
        parse_site(HEAD + keys)
    assert f"devices.unit.{place}: " in str(refusal.value) and words in str(refusal.value)

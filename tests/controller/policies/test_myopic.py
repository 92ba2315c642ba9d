"""The one-stage solve that `myopic` and `slopes` share."""

import numpy as np

from controller.learning.slopes import Slopes
from tests.sites import ask, battery, controller_of, days, efficient, grid, load, renewable, site_of


def test_a_program_that_presolve_leaves_unfinished_is_still_solved():
    """HiGHS 1.16 stops on this one with 'Unknown', from a cold start too, unless presolve is off."""
    keys = {"initial_kwh": 0, "discharge_kw": 40, **efficient(0.9)}
    devices = {
        "grid": grid(0.1, import_kw=500, export_kw=40),
        "sun": renewable(42, carrier="heat"),
        "one": load(57),
        "other": load(57),
        "large": battery(capacity_kwh=2000, min_kwh=300, charge_kw=40, **keys),
        "small": battery(min_kwh=15, charge_kw=5, **keys),
    }
    site = site_of(devices)
    step = days(site).start
    start, values = site.calendar.start(step), -np.array([[[0.171, 0.054, 0.054, 0.054], [0.171, 0.171, 0.144, 0.144]]])
    slopes = Slopes(site.name, site.fingerprint, list(site.states), start, 3600, values, start, "")
    setpoints = ask(controller_of(site, "slopes", slopes, retrain=False), step, dict.fromkeys(site.states, 0))
    assert setpoints.mode == "optimal", setpoints.notes
    assert (setpoints.values["large.power_kw"], setpoints.values["small.power_kw"]) == (-40, -5)

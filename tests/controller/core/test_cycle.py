"""Correction inside the interval."""

import numpy as np
import pytest

from dispatchd.workflows.comparison import Backtest
from twin.site.archive import Archive
from twin.sitefile import parse_site

SITE = """
format = 1
name = "press"
timezone = "UTC"
interval = "1h"
series.load = {{ unit = "kW", profile = {profile} }}
devices.press = {{ type = "load", carrier = "power", power = "load" }}
policies.plain = {{ type = "myopic" }}
policies.corrected = {{ type = "myopic", correct_every = "15min" }}

[devices.grid]
type = "grid"
carrier = "power"
import_kw = 500
price = 0.1
position = 100
short_price = 0.3
long_price = -0.1

[devices.battery]
type = "storage"
carrier = "power"
capacity_kwh = 2000
initial_kwh = 1000
charge_kw = 30
discharge_kw = 30
"""


def run(policy, profile):
    site = parse_site(SITE.format(profile=profile))
    return Backtest(Archive.load(site), range(482_472, 482_475), site.policy(policy), tick=900).run()


def test_a_correction_makes_up_what_the_battery_could_not_cover_earlier_in_the_hour():
    # The load averages the position. Its first quarter is 60 kW over, of which the battery can take only 30.
    profile = [160, 80, 80, 80] * 24
    plain, corrected = (run(policy, profile) for policy in ("plain", "corrected"))
    # Uncorrected, the battery gives 30 kW all hour, and 30 kWh of the position go back at a loss.
    np.testing.assert_allclose(plain.columns["grid.power_kw"], 70)
    assert plain.summary()["imbalance_cost"] == pytest.approx(3 * 30 * 0.2)
    np.testing.assert_allclose(corrected.columns["grid.power_kw"], 100)
    assert corrected.summary()["imbalance_cost"] == pytest.approx(0, abs=1e-6)

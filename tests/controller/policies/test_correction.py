"""Corrections under policies that plan whole intervals."""

import pytest

from tests.controller.core.seconds import controller_of
from tests.sites import battery, days, grid, load, powers, prices, site_of
from twin.messaging.messages import Mode, Readings

POLICIES = [
    {"type": "mpc"},
    {"type": "risk-mpc", "scenarios": 2},
    {"type": "slopes", "lookahead": 3},
    {"type": "block", "intervals": 4},
    {"type": "schedule"},
]


def answers(policy, level, loads):
    """The battery's power at 00:00, 00:20 and 00:40. The next hour needs 10 kWh at 0.9, and all later ones cost 0.1."""
    devices = {"grid": grid("price", import_kw=40), "load": load("demand"), "battery": battery(wear_cost=0.01)}
    series = {"price": prices([0.3, 0.9, *[0.1] * 22]), "demand": powers([10])}
    site = site_of(devices, series, policies={"p": policy | {"correct_every": "20min"}})
    controller, start, found = controller_of(site), site.calendar.start(days(site).start), []
    for third, load_kw in enumerate(loads):
        answer = controller.step(Readings(start + 1200 * third, {"demand": load_kw, "battery.energy_kwh": level}))
        assert answer.mode == Mode.OPTIMAL
        found.append(answer.values["battery.power_kw"])
        level -= found[-1] / 3
    return found


@pytest.mark.parametrize("policy", POLICIES, ids=lambda each: each["type"])
def test_it_covers_a_load_with_energy_to_spare(policy):
    assert answers(policy, 80, [10, 25, 4]) == pytest.approx([10, 25, 4])


@pytest.mark.parametrize("policy", POLICIES, ids=lambda each: each["type"])
def test_energy_that_the_next_hour_needs_goes_only_to_the_fuse_and_is_bought_back(policy):
    assert answers(policy, 10, [10, 46, 10]) == pytest.approx([0, 6, -6], abs=1e-6)

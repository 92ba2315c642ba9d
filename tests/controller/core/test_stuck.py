import pytest

from tests.sites import ask, battery, controller_of, days, grid, load, site_of
from twin.messaging.messages import Mode


def answers(levels, power):
    """A battery of 100 kWh that `myopic` tells to give 4 kW in each hour, and whose meter reads `power`."""
    site = site_of({"grid": grid(), "load": load(4), "battery": battery()})
    controller, first = controller_of(site, "myopic"), days(site).start
    for hour, level in enumerate(levels):
        setpoints = ask(controller, first + hour, {"battery.energy_kwh": level, "battery.power_kw": power})
        yield setpoints.mode, controller.last.observation.levels["battery.energy_kwh"]


def test_a_frozen_level_gives_way_to_the_estimate_until_it_moves():
    modes, levels = zip(*answers([50, 50, 50, 50, 34], power=4), strict=True)
    assert modes == (Mode.OPTIMAL, Mode.OPTIMAL, Mode.DEGRADED, Mode.DEGRADED, Mode.OPTIMAL)
    assert levels == pytest.approx((50, 50, 46, 42, 34))


def test_a_level_is_believed_when_the_store_itself_does_nothing():
    assert set(answers([50] * 5, power=0)) == {(Mode.OPTIMAL, 50)}

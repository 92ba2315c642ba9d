"""Overrides that come, begin and end inside an interval."""

from dataclasses import replace

import pytest

from controller.core.cycle import Controller
from controller.policies import make_policy
from tests.sites import battery, days, grid, load, prices, site_of
from twin.messaging.messages import Readings
from twin.site.archive import Archive
from twin.site.overrides import Override


@pytest.mark.parametrize(
    "policy", [{"type": "myopic"}, {"type": "schedule"}, {"type": "slopes", "correct_every": "20min"}], ids=str
)
def test_it_is_obeyed_at_once_and_ends_on_time(policy):
    devices = {"grid": grid("price"), "load": load(20), "battery": battery(wear_cost=0.01)}
    archive = Archive.load(site_of(devices, {"price": prices([0.9, *[0.1] * 23])}, policies={"p": policy}))
    start, options = archive.site.calendar.start(days(archive.site).start), archive.site.policy("p")

    def going_on(old, **overrides):
        own = replace(archive, site=archive.site.with_overrides(overrides))
        controller = Controller(own, make_policy(options, own), correct_every=options.correction)
        if old:
            controller.restore(old.snapshot())
        return controller

    def power(controller, second):
        return controller.step(Readings(start + second, {"battery.energy_kwh": 50})).values["battery.power_kw"]

    controller = going_on(None)
    assert power(controller, 0) == 20
    hold = Override(key="battery.power_kw", min=0, max=0, start=start + 100, until=start + 500)
    controller = going_on(controller, hold=hold)
    assert [power(controller, second) for second in (99, 100, 499, 500)] == [20, 0, 0, 20]
    controller = going_on(controller, hold=hold.model_copy(update={"until": start + 900}))
    assert power(controller, 501) == 0
    assert power(going_on(controller), 502) == 20

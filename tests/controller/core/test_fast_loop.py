"""Meters and devices that cannot be relied on."""

import json

import pytest

from controller.core.snapshot import Snapshot
from controller.notes import Code
from tests.controller.core.seconds import Rig, controller_of, shop
from twin.messaging.messages import Mode


def codes(rig):
    return {note.code for note in rig.controller.last.notes}


def test_a_silent_meter_is_not_followed_and_the_mode_says_so():
    rig = Rig(controller_of(shop()), meter_delay=2, lag=3)
    rig.run(20, 20)
    rig.is_silent = True
    rig.run(9, 20)
    assert rig.answers[-1].mode == Mode.OPTIMAL
    rig.run(10, 20)
    assert Code.SILENT_METER in codes(rig) and rig.answers[-1].mode == Mode.DEGRADED
    assert rig.power == pytest.approx(20, abs=0.5)
    rig.is_silent = False
    assert abs(rig.run(20, 35)[-1]) < 1 and rig.answers[-1].mode == Mode.OPTIMAL


def test_others_keep_the_fuse_for_a_battery_that_ignores_its_setpoint():
    engine = {"type": "generator", "carrier": "electricity", "max_kw": 50, "cost": {"power": 0.5}}
    rig = Rig(controller_of(shop(more={"engine": engine}, import_kw=30)))
    rig.is_deaf = True
    for _ in range(30):
        rig.run(1, 40, **{"engine.power_kw": rig.answers[-1].values["engine.power_kw"] if rig.answers else 0})
    assert codes(rig) == {Code.IGNORED_SETPOINT}
    # Its setpoint has not wound up, and the engine gives what the fuse cannot.
    assert rig.answers[-1].values == pytest.approx({"works.shed_kw": 0, "battery.power_kw": 40, "engine.power_kw": 10})
    rig.is_deaf = False
    rig.run(3, 40, **{"engine.power_kw": 10})
    assert not codes(rig)


def test_a_restored_controller_goes_on_with_the_same_setpoints():
    site = shop()
    one, other = (Rig(controller_of(site), meter_delay=2, lag=3, noise=0.01) for _ in range(2))
    for rig in (one, other):
        rig.run(10, 10)
        rig.run(4, 40)
    saved, other.controller = other.controller.snapshot(), controller_of(site)
    other.controller.restore(Snapshot(saved.history, last=saved.last, states=json.loads(json.dumps(saved.states))))
    assert one.run(10, 40) == pytest.approx(other.run(10, 40))

import json

import pytest

from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.servers import Peer, eventually
from twin.base.calendar import stamp

pytestmark = pytest.mark.thorough

PLANNED = HOUSE.replace(
    'price = "price" }', 'price = "price", position = "planned", short_price = 0.5, long_price = 0 }'
)
NOISY = PLANNED.replace("profile = [2]", "profile = [2, 2, 2, 2], noise = 0.2") + (
    '[planners.stochastic]\ntype = "stochastic"\nscenarios = 5\n'
)
LIVE_PRICES = PLANNED.replace(", profile = [0.1, 0.4]", "")
KEY = "grid.position_kw"


def publish_prices(rig, days):
    forecast = {"start": stamp(MIDNIGHT), "interval": "12h", "values": {"price": [0.1, 0.4] * days}}
    rig.peer.send("dispatchd/house/forecast", json.dumps(forecast), True)


def test_a_run_over_mqtt_is_the_backtest(rig, spawn, tmp_path):
    rig.site.write_text(NOISY)
    stale = {"start": stamp(MIDNIGHT), "interval": "1h", "values": {KEY: [9] * 48}}
    rig.peer.send("dispatchd/house/plan", json.dumps(stale), True)
    period = ["--from", "2025-01-15", "--to", "2025-01-17", "--out", tmp_path / "out"]
    rig.start()
    assert spawn("plant", rig.site, "--broker", rig.broker.url, *period).wait() == 0
    assert spawn("backtest", rig.site, *period).wait() == 0
    live = (tmp_path / "out/live.csv").read_text()
    assert KEY in live and live == (tmp_path / "out/slopes.csv").read_text()
    assert rig.metric("plans_total", result="done") == 3


def test_a_daemon_killed_after_planning_comes_back_with_the_same_position(rig, tmp_path):
    rig.site.write_text(NOISY)
    rig.start("--state", tmp_path / "state")
    rig.ask(MIDNIGHT + 14 * HOUR)
    plan = rig.answers("plan")[-1]
    assert (plan["start"], len(plan["values"][KEY])) == (stamp(MIDNIGHT + 14 * HOUR), 34)
    rig.daemon.process.kill()
    rig.daemon.process.wait()
    rig.peer.send("dispatchd/house/plan", "", True)

    rig.start("--state", tmp_path / "state", "--seed", 1)
    assert rig.ask(MIDNIGHT + 15 * HOUR, {"load": 4, "battery.energy_kwh": 3})["mode"] == "optimal"
    with Peer(rig.broker.port) as newcomer:
        assert json.loads(eventually(lambda: newcomer.payloads("dispatchd/house/plan"))[0]) == plan
    assert rig.metric("plans_total", result="done") == 0
    assert rig.metric("position_watts", device="grid") == pytest.approx(1000 * plan["values"][KEY][1])


def test_late_prices_give_a_stated_fallback_that_then_stands(rig):
    rig.site.write_text(LIVE_PRICES)
    publish_prices(rig, days=1)
    rig.start()
    rig.ask(MIDNIGHT + 13 * HOUR)
    assert rig.metric("plan_fallback") == 0
    rig.ask(MIDNIGHT + 14 * HOUR)
    plan = rig.answers("plan")[-1]
    assert plan["fallback"] == "price came late, so earlier days stand in"
    assert rig.metric("plan_fallback") == rig.metric("plans_total", result="fallback") == 1
    publish_prices(rig, days=2)
    rig.ask(MIDNIGHT + 15 * HOUR)
    assert rig.answers("plan")[-1] == plan


def test_on_the_wall_clock_it_waits_for_prices_and_keeps_the_brokers_plan(rig):
    rig.site.write_text(LIVE_PRICES)
    publish_prices(rig, days=1)
    rig.set_clock(MIDNIGHT + 14 * HOUR + 10)
    rig.start(clock="wall")
    rig.tell(rig.now(), GOOD)
    assert len(eventually(lambda: rig.answers("plan"), 30)[0]["values"][KEY]) == 10
    publish_prices(rig, days=2)
    plan = eventually(lambda: rig.answers("plan")[1:], 30)[0]
    assert len(plan["values"][KEY]) == 34 and "fallback" not in plan

    rig.daemon.process.kill()
    rig.daemon.process.wait()
    rig.start(clock="wall")
    count = len(rig.heard("setpoints"))
    rig.tell(rig.now(), {"load": 2, "battery.energy_kwh": 0})
    rig.answer(MIDNIGHT + 14 * HOUR, after=count)
    eventually(lambda: rig.metric("position_watts", device="grid") == 1000 * plan["values"][KEY][0])
    assert rig.metric("plans_total", result="done") == 0

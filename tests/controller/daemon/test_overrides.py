"""Overrides under the real daemon, through a real broker. Left alone, the house's battery charges at 3 kW at 11:00."""

import json
import sqlite3
from contextlib import closing

import pytest

from dispatchd.cli.explain import run_explain
from dispatchd.workflows.journals import Source
from dispatchd.workflows.replay import rerun_journal, verify_journal
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.controller.daemon.test_safe_exit import reload
from tests.servers import eventually
from twin.base.calendar import parse_stamp, stamp

pytestmark = pytest.mark.thorough

ELEVEN = MIDNIGHT + 11 * HOUR
POWER = "battery.power_kw"
SUN = '\n[devices.roof]\ntype = "renewable"\ncarrier = "power"\npower = 1\n'


def hold(until, name="hold", **more):
    return {"id": name, "key": POWER, "min": 0, "max": 0, "until": stamp(until), **more}


def order(rig, message, retain=False, topic="override/answer"):
    count = len(rig.heard(topic))
    rig.peer.send("dispatchd/house/override", message if isinstance(message, str) else json.dumps(message), retain)
    return eventually(lambda: rig.answers(topic)[count:])[0]


def listed(rig, topic="overrides"):
    return [each["id"] for each in eventually(lambda: rig.answers(topic))[-1]["overrides"]]


def power_at(rig, instant, topic="setpoints"):
    return rig.ask(instant, topic=topic)["values"][POWER]


def test_an_override_outlives_a_kill_ends_on_time_and_is_never_revived(rig, capsys):
    state = rig.folder / "state"
    rig.start("--state", state)
    first, second = hold(ELEVEN + 1200, source="Kim"), hold(ELEVEN + 3000, "later")
    assert order(rig, first)["accepted"]  # before any time is known
    assert order(rig, hold(MIDNIGHT, "stale"))["accepted"]
    assert power_at(rig, ELEVEN) == 0
    eventually(lambda: listed(rig) == ["hold"])

    rig.daemon.kill()
    rig.start("--state", state)
    assert order(rig, first)["override"]["from"] == stamp(ELEVEN)  # a repeat of one that stands changes nothing
    clash = order(rig, {"id": "fill", "key": POWER, "max": -1, "until": stamp(ELEVEN + HOUR)})
    assert "clashes with override hold" in clash["error"]
    count = len(rig.answers())
    rig.tell(ELEVEN + 1190)
    assert rig.answer(ELEVEN, after=count)["values"][POWER] == 0
    assert power_at(rig, ELEVEN + 1200) == -3
    assert "has passed" in order(rig, first)["error"]

    assert order(rig, second, retain=True)["accepted"]  # MQTT 3.1.1 shows no flag to those who already listen
    assert power_at(rig, ELEVEN + 1260) == 0
    assert order(rig, {"id": "later", "cancel": True})["accepted"]
    rig.daemon.kill()
    rig.start("--state", state)
    eventually(lambda: "retained" in rig.answers("override/answer")[-1].get("error", ""))
    assert "repeats one that was cancelled" in order(rig, second)["error"]
    assert (power_at(rig, ELEVEN + 1320), listed(rig)) == (-3, [])
    assert (rig.rejected("undated"), rig.rejected("late")) == (1, 1)
    assert order(rig, second | {"request": "anew"})["accepted"]
    assert power_at(rig, ELEVEN + 1380) == 0
    assert power_at(rig, ELEVEN + 3000) == -3

    rig.daemon.kill()
    verified = verify_journal(Source(state))
    assert (verified.checked, verified.differing) == (6, 0)
    run_explain(Source(state), "11:10", [], as_json=False)
    assert "hold, set by mqtt: Kim, keeps battery.power_kw at 0 until" in capsys.readouterr().out
    # Held for 20 minutes, charged for 1, held for 1, charged for 1, and held for 27. That leaves 10 more.
    for record in rerun_journal(Source(state), ["mpc"]).records.values():
        assert record.columns[POWER][0] == pytest.approx(-3 * 12 / 60)
    with closing(sqlite3.connect(state / "journal.sqlite")) as db:
        log = db.execute("SELECT event, source, body ->> 'id' FROM override_log").fetchall()
    assert (log[0], log[-3]) == (("set", "mqtt: Kim", "hold"), ("cancelled", "mqtt", "later"))


def test_on_the_wall_clock_each_change_brings_a_decision_also_just_after_a_kill(rig):
    def last_power():
        return rig.answers()[-1]["values"][POWER]

    flags = "--policy", "mpc", "--state", rig.folder / "state"
    rig.site.write_text(HOUSE + SUN)
    rig.set_clock(ELEVEN - 30)
    rig.start(*flags, clock="wall")
    rig.tell(ELEVEN - 20, GOOD)
    eventually(lambda: rig.metric("messages_total"))
    rig.set_clock(ELEVEN)
    assert rig.answer(ELEVEN)["values"][POWER] == -3
    order(rig, hold(ELEVEN + 3540))
    order(rig, {"id": "shade", "key": "roof.power_kw", "max": 0, "until": stamp(ELEVEN + 9 * HOUR)})
    eventually(lambda: last_power() == 0)
    reload(rig, HOUSE)
    eventually(lambda: listed(rig) == ["hold"])
    assert "override shade dropped by the site file" in rig.daemon.output

    rig.daemon.kill()
    rig.set_clock(ELEVEN + 3490)  # too late in the interval for a daemon to join it
    count = len(rig.answers())
    rig.start(*flags, clock="wall")
    rig.tell(rig.now(), GOOD)
    eventually(lambda: rig.answers()[count:])
    assert (last_power(), listed(rig)) == (0, ["hold"])
    rig.set_clock(ELEVEN + 3539)
    eventually(lambda: last_power() < 0)
    assert 0 <= parse_stamp(rig.answers()[-1]["time"]) - (ELEVEN + 3540) < 20
    eventually(lambda: listed(rig) == [])


def test_bad_messages_and_a_flood_are_refused_and_the_journal_keeps_one_start(rig):
    state = rig.folder / "state"
    rig.start("--policy", "myopic", "--state", state)
    rig.ask(ELEVEN)
    for message, words in [
        ("[", "not usable JSON"),
        ("[1]", "not an object"),
        (" " * 5000, "the limit is 4096"),
        ({"key": POWER}, "id: this key is missing"),
        (hold(ELEVEN + HOUR, key="batery.power_kw"), "Did you mean 'battery.power_kw'?"),
        (hold(ELEVEN + HOUR, source="a\nb"), "one line"),
        ({"id": "none", "cancel": True}, "no override 'none'"),
    ]:
        assert words in order(rig, message)["error"]
    assert (listed(rig), rig.rejected("bad_override")) == ([], 3)

    rig.peer.forget()
    for burst in range(1, 5):
        for number in range(100 * burst - 99, 100 * burst + 1):
            message = hold(ELEVEN + HOUR, min=-number / 1000, max=-number / 1000)
            rig.peer.client.publish("dispatchd/house/override", json.dumps(message), qos=1)
        if burst <= 2:
            assert power_at(rig, ELEVEN + 60 * burst) == pytest.approx(-burst / 10)
        eventually(lambda burst=burst: len(rig.heard("override/answer")) == 100 * burst, seconds=60)
    assert any("faster than 2 a second" in each.get("error", "") for each in rig.answers("override/answer"))
    with closing(sqlite3.connect(state / "journal.sqlite")) as db:
        assert db.execute("SELECT count(*) FROM starts").fetchone() == (1,)
    assert verify_journal(Source(state)).differing == 0


def test_a_shadow_follows_the_messages_and_the_list_and_keeps_to_its_own_topics(rig):
    rig.start("--shadow")
    assert order(rig, hold(ELEVEN + HOUR), topic="shadow/override/answer")["accepted"]
    assert power_at(rig, ELEVEN, "shadow/report") == 0
    own = {message.topic.split("/")[2] for message, _ in rig.peer.heard if message.topic.startswith("dispatchd/")}
    assert own == {"shadow", "override", "telemetry"}
    slow = hold(ELEVEN + HOUR, "by-http", min=-1, source="http") | {"from": stamp(ELEVEN)}
    rig.peer.send("dispatchd/house/overrides", json.dumps({"overrides": [slow | {"max": -1}]}))
    assert power_at(rig, ELEVEN + 60, "shadow/report") == -1
    eventually(lambda: listed(rig, "shadow/overrides") == ["by-http"])


def test_a_rerun_hears_of_each_override_when_the_daemon_did(rig):
    """The battery is not filled ahead of a reserve of which nobody knew, and a cancelled hold ends there too."""
    state, level, powers = rig.folder / "state", 5.0, []
    rig.start("--policy", "mpc", "--state", state)
    reserve = {"id": "storm", "key": "battery.energy_kwh", "min": 10, "until": stamp(ELEVEN + 5 * HOUR)}
    messages = {3: reserve, 4: {"id": "storm", "cancel": True}}
    for hour in range(6):
        if hour in messages:
            assert order(rig, messages[hour])["accepted"]
        powers.append(rig.ask(ELEVEN + hour * HOUR, GOOD | {"battery.energy_kwh": level})["values"][POWER])
        level -= powers[-1]
    assert powers[3] < 0 <= min(powers[2], powers[4])
    rig.daemon.kill()
    records = rerun_journal(Source(state), ["mpc", "hindsight"]).records
    assert list(records["mpc"].columns[POWER]) == pytest.approx(powers)
    assert list(records["recorded"].columns[POWER]) == pytest.approx(powers)
    assert records["hindsight"].columns["battery.energy_kwh"][3] == pytest.approx(10)
    assert verify_journal(Source(state)).differing == 0

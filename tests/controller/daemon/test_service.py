import json
import random
import resource
import signal
import sqlite3
import threading
import time
import urllib.error
from collections import defaultdict

import psutil
import pytest

from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.servers import Peer, eventually
from twin.base.calendar import stamp

pytestmark = pytest.mark.thorough

ELEVEN = MIDNIGHT + 11 * HOUR


def online_again(rig):
    with Peer(rig.broker.port, "dispatchd/house/status") as watcher:
        return eventually(lambda: "online" in watcher.payloads("dispatchd/house/status"))


def test_the_broker_is_absent_at_the_start_and_then_restarts(rig):
    rig.broker.stop()
    daemon = rig.start("--policy", "myopic", online=False)
    eventually(lambda: "no connection" in daemon.output)
    with pytest.raises(urllib.error.HTTPError, match="503"):
        rig.get("/healthz")
    for hour in range(2):
        rig.broker.start()
        assert online_again(rig)
        eventually(lambda: rig.peer.client.is_connected() and rig.heard("status")[-1:] == ["online"])
        assert rig.ask(MIDNIGHT + hour * HOUR)["mode"] == "optimal"
        rig.broker.stop()
        rig.peer.forget()


def test_a_killed_daemon_goes_offline_and_takes_its_worker_along(rig):
    daemon = rig.start()
    rig.ask(MIDNIGHT)
    (worker,) = psutil.Process(daemon.process.pid).children()
    daemon.kill()
    eventually(lambda: rig.heard("status")[-1] == "offline")
    eventually(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_a_second_daemon_refuses_and_a_shadow_commands_nothing(rig):
    rig.site.write_text(HOUSE + '[outputs]\n"battery.power_kw" = { topic = "inverter/set" }')
    first = rig.start("--policy", "myopic", "--state", rig.folder / "state")
    for flags, cause in (((), "for this site"), (("--state", rig.folder / "state"), "on ")):
        second = rig.start(*flags, online=False)
        assert second.wait() == 1
        assert f"another daemon is already running {cause}" in second.output
    assert rig.heard("status") == ["online"]
    first.kill()

    shadow = rig.start("--shadow", "--state", rig.folder / "shadow")
    report = rig.ask(ELEVEN, topic="shadow/report")
    assert (report["values"]["battery.power_kw"], report["cost"]) == (-3, pytest.approx(0.53))
    shadow.process.terminate()
    assert shadow.wait() == 0
    eventually(lambda: rig.heard("shadow/status")[-1] == "offline")
    assert not [m.topic for m, _ in rig.peer.heard if "setpoints" in m.topic or m.topic == "inverter/set"]
    assert list(journal(rig.folder / "shadow")) == [stamp(ELEVEN)]


def test_sighup_takes_a_good_site_file_and_keeps_the_old_one_over_a_wrong_one(rig):
    daemon = rig.start()
    rig.ask(ELEVEN)
    rig.site.write_text(HOUSE.replace("wear_cost", "wear_costs"))
    daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: rig.metric("reload_failed"))
    assert "Did you mean 'wear_cost'?" in daemon.output
    assert rig.ask(ELEVEN + 24 * HOUR)["values"]["battery.power_kw"] == -3

    rig.site.write_text(HOUSE.replace("\ncharge_kw = 3", "\ncharge_kw = 1"))
    daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: "INFO    reloaded" in daemon.output)
    assert rig.ask(ELEVEN + 24 * HOUR)["values"]["battery.power_kw"] == -3  # already answered
    assert rig.ask(ELEVEN + 48 * HOUR)["values"]["battery.power_kw"] == -1
    assert (rig.metric("reload_failed"), rig.heard("status")) == (0, ["online"])


def journal(folder):
    db = sqlite3.connect(folder / "journal.sqlite")
    try:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        rows = [json.loads(text) for (text,) in db.execute("SELECT setpoints FROM decisions ORDER BY id")]
    finally:
        db.close()
    assert len({row["time"] for row in rows}) == len(rows)
    return {row["time"]: row for row in rows}


@pytest.mark.parametrize("kills", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_kills_at_random_moments_lose_no_decision_and_double_none(rig, kills):
    dice, state, hour = random.Random(1), rig.folder / "state", 0
    for kill in range(kills):
        daemon = rig.start("--state", state, online=kill % 10 != 9)  # some die while starting
        if kill % 10 != 9:
            rig.ask(MIDNIGHT + hour * HOUR, GOOD | {"load": dice.uniform(0, 3)})
        threading.Timer(dice.uniform(0, 1.5), daemon.process.kill).start()
        while daemon.process.poll() is None:
            # Each repeat says something else, so a second decision would show.
            rig.tell(MIDNIGHT + hour * HOUR, {"load": dice.uniform(0, 3), "battery.energy_kwh": dice.uniform(1, 10)})
            time.sleep(0.003)
            hour += any(stamp(MIDNIGHT + hour * HOUR) in payload[:35] for payload in rig.heard("setpoints")[-3:])
        eventually(lambda: rig.heard("status")[-1] == "offline")

    answers = defaultdict(set)
    for payload in rig.heard("setpoints"):
        answers[json.loads(payload)["time"]].add(payload)
    kept = journal(state)
    print(f"{kills} kills over {len(answers)} intervals")
    assert set(answers) >= {stamp(MIDNIGHT + each * HOUR) for each in range(max(hour, 1))}
    assert all([kept[time]] == [json.loads(payload) for payload in payloads] for time, payloads in answers.items())
    assert not list(state.glob("*damaged*"))


def test_a_run_with_a_restart_equals_one_without(rig):
    rig.site.write_text(HOUSE.replace(", profile = [2]", ""))  # the load's history exists only in the journal
    dice = random.Random(2)
    readings = [{"load": dice.uniform(0, 3), "battery.energy_kwh": dice.uniform(1, 10)} for _ in range(120)]
    runs = []
    for parts in ([range(120)], [range(107), range(106, 120)]):
        answers = {}
        for part in parts:
            daemon = rig.start("--state", rig.folder / f"state-{len(runs)}")
            answers |= {hour: rig.ask(MIDNIGHT + hour * HOUR, readings[hour]) for hour in part}
            daemon.kill()
        runs.append(answers)
    assert runs[0] == runs[1]


def test_a_full_disk_does_not_stop_control(rig):
    daemon = rig.start("--policy", "myopic", "--state", rig.folder / "state")
    rig.ask(MIDNIGHT)
    limit = psutil.Process(daemon.process.pid).rlimit
    limit(resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))  # no file may grow, as if the disk were full
    assert [rig.ask(MIDNIGHT + hour * HOUR)["mode"] for hour in (1, 2)] == ["optimal"] * 2
    assert rig.metric("journal_errors_total") >= 2
    limit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    rig.ask(MIDNIGHT + 3 * HOUR)
    daemon.kill()
    assert list(journal(rig.folder / "state")) == [stamp(MIDNIGHT), stamp(MIDNIGHT + 3 * HOUR)]

import json
import signal
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.controller.daemon.conftest import HOUR, HOUSE
from tests.modbus import Server
from tests.servers import Peer, eventually
from tests.simulators.emulation.conftest import battery
from twin.base.calendar import parse_stamp, stamp

SHIPPED = sorted((Path(__file__).parents[3] / "config/scenarios").glob("*.toml"))
HEAD = 'format = 1\nsite = "site.toml"\nday = 2025-01-15\npolicy = "myopic"\n'
STRICT = """duration = "4h"
expect = [
  { type = "limits" },
  { type = "latency", max_ms = 500 },
  { type = "deadlines" },
  { type = "no-expired-setpoint" },
]
"""


@pytest.fixture
def bench(dispatchd, tmp_path):
    """Gives the exit status, and by kind the message of each expectation that failed."""

    def run(text, flags="", site=HOUSE):
        (tmp_path / "site.toml").write_text(site)
        (tmp_path / "run.toml").write_text(HEAD + text)
        status, _, err = dispatchd(f"bench run.toml --junit junit.xml {flags}")
        assert status in (0, 1), err
        return status, failures(tmp_path / "junit.xml")

    return run


def failures(path):
    suite = ElementTree.parse(path).find("testsuite")
    failed = {case.get("name").partition(":")[0]: f.get("message") for case in suite for f in case.iter("failure")}
    assert int(suite.get("failures")) == len(failed)
    return failed


def controller(broker, power=0.0, sleep=0.0, lasts=HOUR):
    """One that shares no code with the daemon, and always orders the same."""
    peer = Peer(broker.port, "dispatchd/house/telemetry")
    answered = set()

    def answer(client, _, message):
        start = parse_stamp(json.loads(message.payload)["time"]) // HOUR * HOUR
        time.sleep(0 if start in answered else sleep)
        answered.add(start)
        body = {"time": stamp(start), "valid_until": stamp(start + lasts), "mode": "optimal"}
        client.publish("dispatchd/house/setpoints", json.dumps(body | {"values": {"battery.power_kw": power}}), 1)

    peer.client.on_message = answer
    return peer


def test_a_sound_foreign_controller_passes(bench, mosquitto):
    with controller(mosquitto, power=1):
        assert bench(STRICT, f"--broker {mosquitto.url}") == (0, {})


@pytest.mark.parametrize(
    ("power", "words"),
    [(2, "at 2025-01-15 02:00, battery.power_kw = 2.0 would take it 1.0 kWh out"), (-4, "is outside -3 to 3")],
)
def test_a_controller_that_overdrives_the_battery_fails_the_limits(bench, mosquitto, power, words):
    with controller(mosquitto, power):
        status, failed = bench(STRICT, f"--broker {mosquitto.url}")
    assert (status, list(failed)) == (1, ["limits"])
    assert words in failed["limits"]


@pytest.mark.parametrize(("pace", "expected"), [("", {"latency"}), ("speed = 4500\n", {"latency", "deadlines"})])
def test_a_late_controller_fails_on_time_alone(bench, mosquitto, pace, expected):
    with controller(mosquitto, sleep=0.55):
        status, failed = bench(pace + STRICT, f"--broker {mosquitto.url}")
    assert (status, set(failed)) == (1, expected)


def test_setpoints_that_outlast_their_interval_are_caught_when_the_link_fails(bench, mosquitto):
    text = STRICT + 'faults = [{ type = "loss", start = "02:00" }]'
    with controller(mosquitto, power=1, lasts=24 * HOUR):
        assert set(bench(text, f"--broker {mosquitto.url}")[1]) == {"no-expired-setpoint", "deadlines"}
    with controller(mosquitto, power=1):
        assert set(bench(text, f"--broker {mosquitto.url}")[1]) == {"deadlines"}


def test_mode_recovery_range_and_cost_can_each_fail(bench, mosquitto):
    text = """duration = "4h"
    faults = [{ type = "loss", start = "01:00", duration = "1h" }, { type = "loss", start = "03:00" }]
    expect = [
      { type = "mode", mode = "degraded" },
      { type = "recovery", within = "1h" },
      { type = "range", signal = "battery.energy_kwh", max = 6 },
      { type = "cost", max_extra = 0.1 },
    ]"""
    with controller(mosquitto, power=-1):
        failed = bench(text, f"--broker {mosquitto.url}")[1]
    # It buys 8 kWh and 2 more at 0.1, with 0.02 of wear. Myopic empties the battery: 3 kWh, and 0.05 of wear.
    assert failed == {
        "mode": "it never was",
        "recovery": "it was still safe at the end",
        "range": "5.0 to 7.0",
        "cost": "1.02 against 0.35, +191.43 %",
    }


def test_a_range_can_cover_part_of_the_run_and_can_be_of_a_setpoint(bench, mosquitto):
    text = """duration = "4h"
    faults = [{ type = "trip", device = "battery", start = "02:00" }]
    expect = [
      { type = "range", signal = "battery.energy_kwh", max = 0, start = "01:00", duration = "1h" },
      { type = "setpoint", signal = "battery.power_kw", max = 0, start = "02:00" },
    ]"""
    with controller(mosquitto, power=1):
        assert bench(text, f"--broker {mosquitto.url}")[1] == {"range": "3.0 to 4.0", "setpoint": "1.0 to 1.0"}


def test_forecasts_go_out_by_series_and_a_late_one_when_its_fault_ends(bench, mosquitto):
    text = """duration = "4h"
    forecast_by_series = true
    faults = [{ type = "late-forecast", series = "price", duration = "2h" }]"""
    with controller(mosquitto), Peer(mosquitto.port) as listener:
        assert bench(text, f"--broker {mosquitto.url}") == (0, {})
        price, load = (
            json.loads(eventually(lambda name=name: listener.payloads(f"dispatchd/house/forecast/{name}"))[0])
            for name in ("price", "load")
        )
        assert not listener.payloads("dispatchd/house/forecast")
    assert (list(price["values"]), list(load["values"])) == (["price"], ["load"])
    assert parse_stamp(price["start"]) - parse_stamp(load["start"]) == 2 * HOUR


def test_an_emulated_battery_stands_still_while_a_register_is_missing_and_the_real_one_is_left_alone(
    bench, mosquitto, tmp_path
):
    text = """duration = "4h"
    emulate = "battery.toml"
    faults = [{ type = "missing-register", signal = "battery.energy_kwh", start = "01:00", duration = "2h" }]
    expect = [{ type = "range", signal = "battery.energy_kwh", max = 0 }]"""
    with controller(mosquitto, power=1), Server() as real:
        (tmp_path / "battery.toml").write_text(battery(real.port))
        failed = bench(text, f"--broker {mosquitto.url}")[1]
    assert failed == {
        "device-answers": "lost in 2 of 4, first at 2025-01-15 01:00: battery.energy_kwh holds no number",
        "range": "3.0 to 5.0",  # 1 kW for two of the four hours
    }
    assert not real.connections


@pytest.mark.thorough
def test_a_silent_controller_fails_in_the_xml_too(bench, mosquitto, tmp_path):
    status, failed = bench(STRICT, f"--broker {mosquitto.url} --out out")
    assert (status, failed) == (1, {"answers": "no setpoints came for 2025-01-15 00:00 within 30 s"})
    assert "no setpoints came" in (tmp_path / "out/report.html").read_text()


@pytest.mark.thorough
def test_a_stopped_bench_still_gives_its_verdicts(mosquitto, spawn, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE)
    (tmp_path / "run.toml").write_text(f"{HEAD}speed = 1\n{STRICT}")
    with controller(mosquitto), Peer(mosquitto.port) as listener:
        running = spawn("bench", tmp_path / "run.toml", "--broker", mosquitto.url, "--junit", tmp_path / "junit.xml")
        eventually(lambda: listener.payloads("dispatchd/house/setpoints"))
        running.process.send_signal(signal.SIGTERM)
        assert running.wait() == 1
    assert failures(tmp_path / "junit.xml") == {"answers": "the bench was stopped at 2025-01-15 00:00"}


@pytest.mark.thorough
def test_in_lock_step_a_seed_gives_one_result(bench, tmp_path):
    text = """step = "20min"
    faults = [
      { type = "noise", signal = "battery.energy_kwh", deviation = 0.5 },
      { type = "loss", share = 0.3 },
      { type = "reordering" },
      { type = "repeats", share = 0.5 },
      { type = "broker-restart", start = "06:00", duration = "1h" },
    ]"""
    results = []
    for seed in (1, 1, 2):
        assert bench(text, f"--seed {seed} --out out") == (0, {})
        results.append((tmp_path / "out/live.csv").read_text())
    assert results[0] == results[1] != results[2]


def test_without_faults_the_daemon_on_the_bench_equals_the_backtest(bench, dispatchd, tmp_path):
    assert bench('expect = [{ type = "cost", max_extra = 0 }]', "--out out") == (0, {})
    assert (tmp_path / "out/live.csv").read_text() == (tmp_path / "out/without-faults.csv").read_text()
    assert "All 24 decisions" in dispatchd("replay out")[1]


def test_a_wrong_scenario_exits_2_before_anything_is_sent(dispatchd, mosquitto, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE)
    (tmp_path / "run.toml").write_text(HEAD + 'faults = [{ type = "trip", device = "batery" }]')
    with Peer(mosquitto.port) as listener:
        status, _, err = dispatchd(f"bench run.toml --broker {mosquitto.url}")
        listener.send("end", "")
        eventually(lambda: listener.heard)
        assert [message.topic for message, _ in listener.heard] == ["end"]
    assert status == 2
    assert "run.toml, line 5, faults.0.device" in err
    assert "Did you mean 'battery'?" in err


@pytest.mark.thorough
@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_the_daemon_passes_each_shipped_scenario(dispatchd, path):
    status, out, err = dispatchd(f"bench {path}")
    assert status == 0, out + err


@pytest.mark.slow
def test_on_the_wall_clock_the_daemon_misses_no_deadline(dispatchd, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE.replace('"1h"', '"1min"'))
    text = HEAD.replace("day = 2025-01-15", "speed = 1") + STRICT.replace('"4h"', '"2min"').replace("500", "2000")
    (tmp_path / "run.toml").write_text(text)
    status, out, err = dispatchd("bench run.toml")
    assert status == 0, out + err

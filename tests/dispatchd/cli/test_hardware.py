"""The commands that reach real devices, as a user runs them."""

import csv
import json
import signal

import pytest

from simulators.bench.scenario import load_scenario
from tests.modbus import Client, Server
from tests.servers import Peer, eventually, free_port, listening
from tests.simulators.emulation.conftest import CONFIG, DEPOT, battery
from tests.simulators.emulation.conftest import device as device
from tests.simulators.emulation.test_plc_link import plc
from tests.twin.drivers.test_gateway import SETPOINTS, message

SCENARIO = f'format = 1\nsite = "{DEPOT}"\nday = 2025-01-15\npolicy = "mpc"\n'
DAY = ["--from", "2025-01-15", "--to", "2025-01-16"]
ANSWER = json.dumps(
    {"time": "2025-01-14T23:00:00Z", "valid_until": "2025-01-15T00:00:00Z", "mode": "optimal"}
    | {"values": {"battery.power_kw": 80}}
)


@pytest.mark.parametrize(
    "line",
    [
        "bench day.toml --external map.toml",
        f"plant {DEPOT} --broker {{broker}} --external map.toml",
        f"plant {DEPOT} --serve map.toml",
        f"gateway {DEPOT} map.toml --broker {{broker}}",
        f"probe {DEPOT} map.toml",
        f"emulate {DEPOT} map.toml",
    ],
    ids=["bench", "plant", "serve", "gateway", "probe", "emulate"],
)
def test_a_wrong_map_exits_2_before_anything_connects(dispatchd, device, tmp_path, monkeypatch, line):
    monkeypatch.setattr("controller.daemon.systemd.start_logging", lambda verbose: None)
    (tmp_path / "day.toml").write_text(SCENARIO)
    (tmp_path / "map.toml").write_text(battery(device.port).replace('200\ntype = "int32"', '200\ntype = "int16"'))
    status, _, errors = dispatchd(line.format(broker=f"mqtt://127.0.0.1:{device.port}"))
    assert (status, device.connections) == (2, 0)
    assert "map.toml, line 31, devices.battery.write.power_kw.type: battery.power_kw reaches -150" in errors
    assert "Check 'type', 'scale' and 'unit'." in errors


def test_a_fault_cannot_be_put_into_a_real_device(dispatchd, device, tmp_path):
    (tmp_path / "map.toml").write_text(battery(device.port))
    (tmp_path / "day.toml").write_text(
        f'{SCENARIO}external = "map.toml"\n[[faults]]\ntype = "trip"\ndevice = "battery"'
    )
    status, _, errors = dispatchd("bench day.toml")
    assert (status, device.connections) == (2, 0)
    assert "line 8, faults.0.device: battery is external" in errors


def test_the_shipped_first_run_is_valid():
    assert load_scenario(CONFIG / "devices/first-run.toml").speed == 1


def test_probe_shows_words_and_values_and_doubts_a_wrong_word_order(dispatchd, device, tmp_path):
    device.put(100, "i", 30_000)
    (tmp_path / "map.toml").write_text(battery(device.port))
    status, shown, _ = dispatchd(f"probe {DEPOT} map.toml")
    assert status == 0
    assert "battery.power_kw input 100 30000 (0000 7530) -30 " in " ".join(shown.split())
    (tmp_path / "map.toml").write_text(battery(device.port).replace('"big"', '"little"'))
    status, _, errors = dispatchd(f"probe {DEPOT} map.toml")
    assert (status, device.writes) == (1, [])
    assert "word order" in errors


@pytest.mark.thorough
def test_a_day_with_the_battery_in_another_process_costs_what_the_simulated_day_does(spawn, tmp_path):
    (tmp_path / "day.toml").write_text(SCENARIO)
    (tmp_path / "map.toml").write_text(battery(port := free_port()))
    spawn("emulate", DEPOT, tmp_path / "map.toml")
    simulated = spawn("bench", tmp_path / "day.toml", "--out", tmp_path / "simulated")
    eventually(lambda: listening(port), 120)
    real = spawn("bench", tmp_path / "day.toml", "--out", tmp_path / "real", "--external", tmp_path / "map.toml")
    assert (simulated.wait(300), real.wait(300)) == (0, 0), real.output
    days = [list(csv.DictReader((tmp_path / n / "live.csv").read_text().splitlines())) for n in ("simulated", "real")]
    costs = [sum(float(row["cost"]) for row in day) for day in days]
    print(f"simulated {costs[0]:.4f}, over Modbus {costs[1]:.4f}")
    assert sum(abs(float(row["battery.power_kw"])) for row in days[1]) > 500
    # Half a count of the level, which is 0.05 kWh, in each hour and at the day's highest price.
    assert costs[1] == pytest.approx(costs[0], abs=24 * 0.025 * 0.238)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("command", "number", "status"),
    [
        ("bench", signal.SIGINT, 1),
        ("bench", signal.SIGTERM, 1),
        ("bench", signal.SIGHUP, 1),
        ("plant", signal.SIGHUP, 1),
        ("gateway", signal.SIGTERM, 0),
    ],
)
def test_a_signal_leaves_the_device_safe(spawn, mosquitto, device, tmp_path, command, number, status):
    (tmp_path / "day.toml").write_text(SCENARIO)
    (mapped := tmp_path / "map.toml").write_text(battery(device.port, clock=False))
    arguments = {
        "bench": [tmp_path / "day.toml", "--speed", 1, "--external", mapped],
        "plant": [DEPOT, *DAY, "--speed", 1, "--external", mapped],
        "gateway": [DEPOT, mapped],
    }[command]
    with Peer(mosquitto.port) as peer:
        running = spawn(command, *arguments, "--broker", mosquitto.url, preexec_fn=_hears_hang_ups)
        eventually(lambda: peer.payloads("dispatchd/depot/telemetry"), 120)
        peer.send(SETPOINTS, message(80) if command == "gateway" else ANSWER)
        eventually(lambda: device.written(200, "i")[-1:] == [-80_000])
        running.process.send_signal(number)
        assert running.wait() == status, running.output
    assert device.writes[-2:] == [(16, 200, bytes(4)), (16, 202, bytes(2))]
    assert "Traceback" not in running.output


def _hears_hang_ups():
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.mark.thorough
def test_after_a_kill_the_watchdog_and_the_last_will_make_devices_safe(spawn, mosquitto, tmp_path):
    tank = f"""
[devices.tank]
type = "mqtt"
broker = "{mosquitto.url}"
timeout_s = 300
read.power_kw.topic = "tank/power"
write.power_kw = {{ topic = "tank/set", decimals = 0 }}
"""
    (tmp_path / "battery.toml").write_text(text := battery(port := free_port(), clock=False, watchdog_s=2))
    (tmp_path / "both.toml").write_text(text + tank)
    spawn("emulate", DEPOT, tmp_path / "battery.toml")
    eventually(lambda: listening(port), 120)
    with Peer(mosquitto.port) as peer:
        flags = ["--broker", mosquitto.url, "--speed", 1, "--external", tmp_path / "both.toml"]
        plant = spawn("plant", DEPOT, *DAY, *flags)
        eventually(lambda: peer.send("tank/power", "0") or peer.payloads("dispatchd/depot/telemetry"), 120)
        peer.send(SETPOINTS, ANSWER.replace("80", '80, "tank.power_kw": 20'))
        eventually(lambda: Client(port).read(100, "i") == -80_000 and peer.payloads("tank/set")[-1] == "20")
        plant.kill()
        eventually(lambda: Client(port).read(100, "i") == 0 and peer.payloads("tank/set")[-1] == "0")


@pytest.mark.thorough
def test_the_bench_fails_a_run_in_which_a_device_was_lost_and_judges_a_plc(spawn, tmp_path):
    with Server() as tank:
        real = f'format = 1\n[devices.tank]\ntype = "modbus"\nport = {tank.port}\ntimeout_s = 20\npoll_s = 300\n'
        real += 'clock.address = 8\nread.power_kw = { address = 0, type = "int16" }\n'
        (tmp_path / "tank.toml").write_text(real + 'write.power_kw = { address = 1, type = "int16" }')
        (tmp_path / "plc.toml").write_text(plc(port := free_port()))
        keys = 'duration = "4h"\nserve = "plc.toml"\nexternal = "tank.toml"\n[[expect]]\ntype = "limits"'
        (tmp_path / "day.toml").write_text(SCENARIO + keys)
        bench, served, now = spawn("bench", tmp_path / "day.toml"), Client(port, 2), 0
        eventually(lambda: listening(port) or bench.process.poll(), 120)
        for beat, fault in enumerate([None, "exception", None, None]):
            now = eventually(lambda now=now: (time := served.read(2, "I", 3)) > now and time)
            tank.fault = fault
            served.write(0, "hHI", 2000, beat, now + 1)
        assert bench.wait() == 1
    shown = " ".join(bench.output.split())
    assert "FAIL tank answers in every step lost in 1 of 4, first at 2025-01-15 01:00: writing holding 1" in shown
    assert "pass tank is left safe" in shown
    assert "FAIL limits are held at 2025-01-15 00:00, battery.power_kw = 200.0 would take it" in shown

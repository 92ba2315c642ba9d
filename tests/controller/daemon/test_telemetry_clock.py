import json

import pytest

from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.servers import Peer, eventually
from twin.base.calendar import stamp

ELEVEN = MIDNIGHT + 11 * HOUR


def cost(folder, policy):
    return json.loads((folder / "summary.json").read_text())["policies"][policy]["cost"]


@pytest.mark.thorough
def test_two_days_through_mosquitto_cost_what_the_backtest_does(shared, mosquitto, spawn, tmp_path):
    site, period = shared / "sites/campus.toml", ["--from", "2024-03-11", "--to", "2024-03-13"]
    plant = spawn("plant", site, "--broker", mosquitto.url, *period, "--out", tmp_path / "live")
    backtest = spawn("backtest", site, *period, "--out", tmp_path / "back")
    eventually(lambda: "connected" in plant.output)  # the plant comes first here, and the daemon in other tests
    spawn("run", site, "--broker", mosquitto.url, "--clock", "telemetry", "--metrics", "off")
    assert (plant.wait(), backtest.wait()) == (0, 0), plant.output
    assert cost(tmp_path / "live", "live") == pytest.approx(cost(tmp_path / "back", "slopes"), abs=0.005)
    assert (tmp_path / "live/live.csv").read_text() == (tmp_path / "back/slopes.csv").read_text()


def test_the_contracts_topics(rig):
    rig.start()
    assert rig.ask(ELEVEN) == {
        "time": "2025-01-15T11:00:00Z",
        "valid_until": "2025-01-15T12:00:00Z",
        "mode": "optimal",
        "values": {"lights.shed_kw": 0, "battery.power_kw": -3},
    }
    assert eventually(lambda: rig.heard("setpoints/battery/power_kw")) == ["-3.0"]
    assert eventually(lambda: rig.metric("decisions_total", mode="optimal")) == 1
    assert rig.metric("decision_seconds_count") == 1
    assert rig.get("/healthz") == "ok\n"
    assert eventually(lambda: rig.answers("report"))[0]["cost"] == pytest.approx(5 * 0.1 + 3 * 0.01)

    with Peer(rig.broker.port) as latecomer:
        latecomer.send("end", "")
        eventually(lambda: latecomer.payloads("end"))
        retained = {message.topic: message.payload for message, _ in latecomer.heard if message.retain}
    assert retained["dispatchd/house/status"] == b"online"
    assert not [topic for topic in retained if topic.startswith("dispatchd/house/setpoints")]
    sensor = json.loads(retained["homeassistant/sensor/dispatchd_house/battery-power_kw/config"])
    assert (sensor["state_topic"], sensor["unit_of_measurement"]) == ("dispatchd/house/report", "kW")
    assert sensor["value_template"] == "{{ value_json['values']['battery.power_kw'] }}"


def test_repeated_late_and_far_stamps_get_no_second_decision_and_lock_nothing_out(rig):
    rig.start()
    first = rig.ask(ELEVEN)
    assert rig.ask(ELEVEN, {"load": 1, "battery.energy_kwh": 10}) == first
    rig.tell(ELEVEN - HOUR)
    rig.tell(ELEVEN + 5 * 365 * 24 * HOUR)
    rig.ask(ELEVEN + 3 * HOUR)
    assert [answer["time"] for answer in rig.answers()] == [stamp(ELEVEN)] * 2 + [stamp(ELEVEN + 3 * HOUR)]
    assert (rig.rejected("late"), rig.rejected("far_time")) == (1, 1)

    last_year = ELEVEN - 365 * 24 * HOUR  # two stamps that move on together are not a lone one
    rig.tell(last_year)
    assert rig.ask(last_year + HOUR)["mode"] == "optimal"


def test_a_missing_value_is_never_zero_and_the_next_good_one_ends_it(rig):
    rig.start("--policy", "myopic")
    blanks = [float("nan"), None, "", "unavailable", "unknown", True, {"a": 1}]
    for hour, blank in enumerate(blanks):
        answer = rig.ask(MIDNIGHT + hour * HOUR, {"load": blank, "battery.energy_kwh": 9})
        # The forecast's 2 kW stands in, and the level beside it is kept: the estimate would have run dry by now.
        assert (answer["mode"], answer["values"]["battery.power_kw"]) == ("degraded", 2)
        assert answer["notes"] == ["load is missing, so its forecast stands in"]
    rig.peer.send("dispatchd/house/telemetry", '{"time": "2025-01-15T08:00:00Z", "values": {"lo')
    assert rig.ask(MIDNIGHT + 8 * HOUR, {"load": "1.5", "battery.energy_kwh": 3})["mode"] == "optimal"
    assert (rig.rejected("missing_value"), rig.rejected("malformed")) == (len(blanks), 1)

    estimated = rig.ask(MIDNIGHT + 9 * HOUR, {"load": 2})  # 3 kWh less an hour at 1.5 kW leaves 1.5
    assert (estimated["mode"], estimated["values"]["battery.power_kw"]) == ("degraded", 1.5)


@pytest.mark.thorough
def test_oversized_nested_and_binary_payloads_are_counted_and_control_goes_on(rig):
    rig.start("--policy", "myopic")
    for payload in (b" " * 3_000_000, b"[" * 100_000, b'{"values":' * 20 + b"1" + b"}" * 20, bytes(range(256))):
        rig.peer.send("dispatchd/house/telemetry", payload)
    assert rig.ask(MIDNIGHT)["mode"] == "optimal"
    assert [rig.rejected(reason) for reason in ("oversized", "nested", "malformed")] == [1, 2, 1]


@pytest.mark.thorough
def test_a_site_with_no_files_runs_on_the_forecast_topic_and_trains_again_when_it_changes(rig):
    rig.site.write_text(HOUSE.replace(", profile = [0.1, 0.4]", "").replace(", profile = [2]", ""))

    def forecast(prices):
        message = {"start": stamp(MIDNIGHT), "interval": "1h", "values": {"price": prices}}
        rig.peer.send("dispatchd/house/forecast", json.dumps(message), retain=True)

    forecast([0.1] + [0.4] * 23)
    daemon = rig.start()
    assert rig.ask(MIDNIGHT)["values"]["battery.power_kw"] == -3
    forecast([0.1, 0.4, 0.4, 0.4] + [0.9] * 20)
    answer = rig.ask(MIDNIGHT + 3 * HOUR)
    assert (answer["mode"], answer["values"]["battery.power_kw"]) == ("optimal", -3)
    assert "the forecast alone" in daemon.output
    late = rig.ask(MIDNIGHT + 15 * HOUR)
    assert (late["mode"], late["notes"]) == (
        "degraded",
        ["the forecast of price ends early, so earlier days fill the horizon"],
    )


@pytest.mark.thorough
def test_read_back_and_the_energy_balance_show_a_device_that_does_not_follow(rig):
    rig.start()
    rig.ask(ELEVEN)  # charge at 3 kW
    rig.ask(ELEVEN + HOUR, GOOD | {"battery.power_kw": 3, "grid.power_kw": 5})  # a meter with its sign the wrong way
    eventually(lambda: rig.metric("decisions_total", mode="optimal") == 2)
    assert rig.metric("setpoint_error_watts", device="battery") == 6000
    assert rig.metric("balance_residual_watts", carrier="power") == 6000

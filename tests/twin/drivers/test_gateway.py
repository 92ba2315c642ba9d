import asyncio
import json
import time
from contextlib import suppress

import pytest

from tests.servers import Peer
from tests.simulators.emulation.conftest import battery, until
from twin.base.calendar import stamp
from twin.drivers import gateway
from twin.drivers.device_file import Use
from twin.messaging.broker import find_broker

SETPOINTS = "dispatchd/depot/setpoints"


def message(kw, since=-1, seconds=600):
    times = {"time": stamp(time.time() + since), "valid_until": stamp(time.time() + seconds)}
    return json.dumps(times | {"mode": "optimal", "values": {"battery.power_kw": kw}})


@pytest.fixture
def through_gateway(devices, device, mosquitto):
    def run(play, commands=True, text=None):
        async def main(peer):
            def telemetry():
                return json.loads(peer.payloads("dispatchd/depot/telemetry")[-1])["values"]

            peer.send(SETPOINTS, message(11), retain=True)
            mapped = devices(text or battery(device.port, clock=False), Use.GATEWAY)
            running = asyncio.create_task(gateway.Gateway(mapped, find_broker(mosquitto.url), commands).run())
            await until(lambda: peer.payloads("dispatchd/depot/telemetry") and telemetry()["battery.energy_kwh"])
            await play(peer, telemetry)
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running

        with Peer(mosquitto.port) as peer:
            asyncio.run(main(peer))

    return run


def test_it_passes_only_current_setpoints_and_comes_back_after_a_cut(through_gateway, device):
    async def play(peer, telemetry):
        assert telemetry() == {"battery.power_kw": 0, "battery.energy_kwh": 200}
        for payload in ("{", message(22, -900, -1), message(33, 300), message(80), message(44, -60)):
            peer.send(SETPOINTS, payload)
        await until(lambda: device.written(200, "i")[-1:] == [-80_000])
        device.fault = "cut"
        await until(lambda: telemetry()["battery.energy_kwh"] is None)
        before, device.fault = len(device.written(200, "i")), None
        await until(lambda: -80_000 in device.written(200, "i")[before:] and telemetry()["battery.energy_kwh"])
        assert device.written(200, "i")[before] == 0

    through_gateway(play)
    assert set(device.written(200, "i")) == {0, -80_000}
    assert device.written(200, "i")[-1] == 0


@pytest.mark.thorough
def test_a_setpoint_that_is_not_renewed_expires(through_gateway, device, monkeypatch):
    monkeypatch.setattr(gateway, "grace_seconds", lambda site: 0)

    async def play(peer, telemetry):
        peer.send(SETPOINTS, message(80, seconds=3))
        await until(lambda: device.written(200, "i")[-1:] == [-80_000])
        await until(lambda: device.written(200, "i")[-1] == 0)

    through_gateway(play)


def test_read_only_it_writes_nothing(through_gateway, device):
    async def play(peer, telemetry):
        peer.send(SETPOINTS, message(80))
        device.put(102, "H", 5000)
        await until(lambda: telemetry()["battery.energy_kwh"] == 250)

    through_gateway(play, commands=False)
    assert not device.writes


@pytest.mark.parametrize(("address", "layout", "raw"), [(102, "H", 0xFFFF), (100, "i", 3_277_000)])
def test_a_missing_or_impossible_reading_loses_the_device_until_it_is_sound(
    through_gateway, device, address, layout, raw
):
    async def play(peer, telemetry):
        peer.send(SETPOINTS, message(80))
        await until(lambda: device.written(200, "i")[-1:] == [-80_000])
        device.put(address, layout, raw)
        await until(lambda: set(telemetry().values()) == {None} and device.written(200, "i")[-1] == 0)
        before = len(device.written(200, "i"))
        peer.send(SETPOINTS, message(90))
        await until(lambda: len(device.written(200, "i")) > before + 12)
        assert set(device.written(200, "i")[before:]) == {0}
        device.put(100, "iH", 0, 4000)
        await until(lambda: device.written(200, "i")[-1] == -90_000)

    through_gateway(play)


def test_a_missing_series_is_null_by_itself(through_gateway, device):
    device.put(110, "H", 0x8000)
    sun = '[devices.battery.read.sun]\naddress = 110\ntype = "int16"\nmissing = 0x8000'

    async def play(peer, telemetry):
        assert telemetry() == {"battery.power_kw": 0, "battery.energy_kwh": 200, "sun": None}

    through_gateway(play, text=battery(device.port, clock=False) + sun)


def test_a_device_that_the_setpoints_no_longer_name_goes_safe(through_gateway, device):
    async def play(peer, telemetry):
        peer.send(SETPOINTS, sent := message(80))
        await until(lambda: device.written(200, "i")[-1:] == [-80_000])
        peer.send(SETPOINTS, sent.replace("battery", "tank"))
        await until(lambda: device.written(200, "i")[-1] == 0)

    through_gateway(play)


def test_an_error_in_the_gateway_leaves_the_device_safe(through_gateway, device, monkeypatch):
    async def play(peer, telemetry):
        peer.send(SETPOINTS, message(80))
        await until(lambda: device.written(200, "i")[-1:] == [-80_000])
        monkeypatch.setattr(gateway, "stamp", lambda _: 1 / 0)
        await until(lambda: device.written(202, "H")[-1] == 0)

    with pytest.raises(ZeroDivisionError):
        through_gateway(play)
    assert device.writes[-2:] == [(16, 200, bytes(4)), (16, 202, bytes(2))]


def test_a_device_with_flash_that_is_lost_again_waits_for_the_next_setpoints(through_gateway, device):
    async def play(peer, telemetry):
        async def polls(count):
            beats = len(device.written(203, "H"))
            await until(lambda: len(device.written(203, "H")) >= beats + count)

        peer.send(SETPOINTS, message(80))
        for _ in range(2):
            await until(lambda: device.written(200, "i")[-1:] == [-80_000])
            device.put(102, "H", 0xFFFF)
            await until(lambda: device.written(200, "i")[-1] == 0)
            device.put(102, "H", 4000)
        await polls(3 * gateway.POLLS_TO_RESUME)
        assert device.written(200, "i")[-4:] == [-80_000, 0, -80_000, 0]
        assert device.written(200, "i").count(-80_000) == 2
        peer.send(SETPOINTS, message(80))
        await until(lambda: device.written(200, "i")[-1] == -80_000)

    through_gateway(play, text=battery(device.port, clock=False).replace("unit_id", "renew = false\nunit_id"))

import asyncio
from contextlib import suppress

import pytest

from simulators.emulation import real_devices
from simulators.emulation.emulator import emulate
from simulators.emulation.real_devices import RealDevices
from tests.modbus import Client, Server
from tests.servers import free_port, listening
from tests.simulators.emulation.conftest import battery, depot, orders, plant_of, step, until
from twin.drivers import supervisor as supervisor
from twin.drivers.device_file import Use
from twin.drivers.port import DeviceError
from twin.site.archive import Archive


def run(real, play, plant=None):
    async def main():
        async with real.connected(own := plant or plant_of()):
            await play(own)

    asyncio.run(main())


def test_the_plant_uses_what_the_device_measures_and_not_what_it_ordered(devices, device):
    real, simulated = RealDevices(devices(battery(device.port))), plant_of()

    async def play(plant):
        assert plant.telemetry().values["battery.energy_kwh"] == 200
        device.put(100, "iH", -30_000, 3333)
        values = await step(real, plant, orders(plant, 80))
        assert device.written(200, "i")[-1] == -80_000
        assert [values[f"battery.{key}"] for key in ("power_kw", "unmet_kw")] == [30, 50]
        assert values["battery.energy_kwh"] == pytest.approx(166.65)
        assert values["cost"] == pytest.approx(simulated.advance(orders(simulated, 30)).values["cost"])

    run(real, play)
    assert real.as_found(depot()).states["battery.energy_kwh"].initial == 200


def test_no_setpoint_goes_beyond_the_site_files_limits(devices, device):
    real = RealDevices(devices(battery(device.port)))

    async def play(plant):
        for kw, watts in (9000, -200_000), (-9000, 150_000), (float("nan"), 0):
            await step(real, plant, orders(plant, kw))
            assert device.written(200, "i")[-1] == watts

    run(real, play)


def test_at_a_pace_a_setpoint_goes_out_when_it_comes_and_the_next_follows_without_a_stop(devices, device):
    real = RealDevices(devices(battery(device.port, clock=False, poll_s=300)), speed=1)

    async def play(plant):
        for kw in (80, 90):
            real.update_setpoints(setpoints := orders(plant, kw))
            await until(lambda kw=kw: device.written(200, "i")[-1] == -1000 * kw)
            await step(real, plant, setpoints)
            real.update_setpoints(None)
            await asyncio.sleep(0.05)
        sent = device.written(200, "i")
        assert 0 not in sent[sent.index(-80_000) :]

    run(real, play)


def test_an_expired_setpoint_is_taken_back_inside_the_step(devices, device):
    real = RealDevices(devices(battery(device.port, clock=False)), speed=36_000)

    async def play(plant):
        real.update_setpoints(orders(plant, 80))
        await until(lambda: device.written(200, "i")[-1] == -80_000)
        real.update_setpoints(None)
        await until(lambda: device.written(200, "i")[-1] == 0)

    run(real, play)


def test_a_ticks_power_is_the_mean_of_its_polls_over_time():
    samples = [(90.0, {"p": 500.0}), (101.0, {"p": 0.0}), (102.0, {"p": 10.0}), (110.0, {"p": 100.0})]
    assert real_devices._mean(samples, "p", 10) == (1 * 0 + 1 * 10 + 8 * 100) / 10


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut", "connection"),
        ("exception", "exception 4"),
        ("read-only", "writing holding"),
        pytest.param("silent", "no answer within 1 s", marks=pytest.mark.thorough),
        ("garbled", "reading input"),
    ],
)
def test_trouble_ends_in_the_safe_state_and_then_it_recovers(devices, fault, cause):
    """The battery runs in real time behind a faulty cable, and is watched past it."""
    port = free_port()
    times = {"clock": False, "timeout_s": 1, "watchdog_s": 600 if fault == "garbled" else 0.6}

    def watts():
        return Client(port).read(100, "i")

    async def main(cable):
        playing = asyncio.create_task(emulate(devices(battery(port, **times), Use.EMULATE), Archive.load(depot()), 1))
        real, plant = RealDevices(devices(battery(cable.port, **times)), speed=3.6e6), plant_of()
        await until(lambda: listening(port))
        async with real.connected(plant):
            real.update_setpoints(orders(plant, 80))
            await until(lambda: watts() == -80_000)
            cable.fault = fault
            await until(lambda: watts() == 0 and real.supervisors[0].trouble)
            assert (await step(real, plant, orders(plant, 80)))["battery.power_kw"] == 0
            assert not any(key.startswith("battery.") for key in plant.telemetry().values)
            assert cause in real.losses["battery"][0][1]

            cable.fault = None
            await until(lambda: not real.supervisors[0].trouble)
            assert await asyncio.to_thread(watts) == 0
            real.update_setpoints(orders(plant, -50))
            await until(lambda: watts() == 50_000 and real.supervisors[0].readings.get("battery.power_kw") == -50)
            await step(real, plant, orders(plant, -50))
            assert "battery.energy_kwh" in plant.telemetry().values
        playing.cancel()

    with Server(behind=port) as cable:
        asyncio.run(main(cable))


def test_in_lock_step_a_lost_device_is_tried_at_every_step(devices, device):
    real = RealDevices(devices(battery(device.port, poll_s=300)))

    async def play(plant):
        device.put(100, "i", -30_000)
        powers = []
        for device.fault in (None, "cut", "exception", None):
            powers.append((await step(real, plant, orders(plant, 30)))["battery.power_kw"])
        assert powers == [30, 0, 0, 30]

    run(real, play)


@pytest.mark.parametrize("ending", ["end", "exception", "cancellation"])
def test_however_it_ends_the_last_words_are_the_safe_setpoint_and_the_release(devices, device, ending):
    real = RealDevices(devices(battery(device.port)))

    async def play(plant):
        await step(real, plant, orders(plant, 80))
        if ending == "exception":
            raise ZeroDivisionError
        if ending == "cancellation":  # again and again, and while the device is away
            device.fault, loop = "cut", asyncio.get_running_loop()
            for seconds in (0, 0.05, 0.1):
                loop.call_later(seconds, asyncio.current_task().cancel)
            loop.call_later(0.15, setattr, device, "fault", None)
            await asyncio.sleep(30)

    with suppress(ZeroDivisionError, asyncio.CancelledError):
        run(real, play)
    assert -80_000 in device.written(200, "i")
    assert device.writes[-2:] == [(16, 200, bytes(4)), (16, 202, bytes(2))]
    assert real.supervisors[0].left_safe


def test_a_device_that_cannot_be_left_safe_is_named(devices, device, monkeypatch):
    monkeypatch.setattr(supervisor, "FAREWELL_SECONDS", 0)
    real = RealDevices(devices(battery(device.port)))

    async def play(plant):
        device.fault = "cut"

    run(real, play)
    with pytest.raises(DeviceError, match="did not reach battery"):
        supervisor.require_left_safe(real.supervisors)


@pytest.mark.parametrize(("level", "problem"), [(40_000, "outside -50 to 750"), (0xFFFF, "holds no number")])
def test_nothing_is_written_to_a_device_whose_readings_make_no_sense(devices, device, monkeypatch, level, problem):
    monkeypatch.setattr(real_devices, "START_SECONDS", 0)
    device.put(102, "H", level)
    with pytest.raises(DeviceError, match=problem):
        run(RealDevices(devices(battery(device.port))), None)
    assert not device.writes


def test_without_renewal_only_a_change_is_written_and_units_share_a_connection(devices, device):
    boiler = f"""
[devices.boiler]
type = "modbus"
port = {device.port}
timeout_s = 20
unit_id = 2
renew = false
single_writes = true
read.power_kw = {{ address = 0 }}
write.power_kw = {{ address = 1, unit = "%" }}
heartbeat = {{ table = "coil", address = 2, watchdog_s = 5 }}
"""
    real = RealDevices(devices(battery(device.port) + boiler))

    async def play(plant):
        for _ in range(3):
            await step(real, plant, orders(plant, 100, "boiler.power_kw"))

    run(real, play)
    assert [(function, data[1]) for function, address, data in device.writes if address == 1] == [
        (6, 0),
        (6, 40),
        (6, 0),
    ]
    assert device.written(2, "H")[:3] == [0xFF00, 0, 0xFF00]
    assert device.connections == 1

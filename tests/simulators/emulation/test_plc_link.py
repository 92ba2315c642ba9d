import asyncio
import struct

import psutil
import pytest

from simulators.emulation.controllers import Plc
from simulators.emulation.live import LivePlant
from simulators.emulation.plc_link import PlcLink
from tests.modbus import Client, Refused
from tests.servers import eventually, free_port
from tests.simulators.emulation.conftest import CONFIG, depot, plant_of, until
from twin.base.errors import RunError
from twin.drivers.device_file import Use
from twin.messaging.messages import Readings
from twin.site.archive import Archive


def plc(port, watchdog_s=600):
    text = (CONFIG / "devices/plc.toml").read_text().replace("5021", f"{port}\npoll_s = 0.05")
    return text.replace("watchdog_s = 10 }", f"watchdog_s = {watchdog_s} }}\nclock.address = 2")


def test_a_plc_runs_a_day_in_lock_step(devices):
    port, settlements = free_port(), []
    meter, battery = Client(port, 1), Client(port, 2)

    def program():
        """Charges with 20 kW below 50 EUR/MWh, and discharges with 20.5 kW above 180."""
        now = 0
        for beat in range(24):
            now = eventually(lambda now=now: (time := battery.read(2, "I", 3)) > now and time)
            price = meter.read(2, "f")
            battery.write(0, "hHI", -200 if price < 50 else 205 if price > 180 else 0, beat, now + 1)

    async def main():
        live, plant = LivePlant(Archive.load(depot()), Plc(devices(plc(port), Use.SERVE), True)), plant_of()
        async with live.connected(plant):
            await asyncio.gather(asyncio.to_thread(program), live.run(plant, None, settlements.append))

    asyncio.run(main())
    powers = [each.values["battery.power_kw"] for each in settlements]
    assert powers == pytest.approx([0] * 11 + [-20] * 4 + [0] * 3 + [20.5] * 2 + [0] * 4)


def serve(devices, play, **keys):
    port, heard = free_port(), []

    async def main():
        served = PlcLink(devices(plc(port, **keys), Use.SERVE), False, heard.append)
        async with served.connected():
            await served.tell(0, Readings(3600, {"price": 70, "load": 90.5, "battery.energy_kwh": 150}))
            await play(served, port, heard)

    asyncio.run(main())


def test_registers_hold_the_telemetry_and_refuse_what_a_device_would(devices):
    def ask(port):
        meter, battery = Client(port, 1), Client(port, 2)
        assert meter.read(0, "fff") == (0, 70, 90.5)
        assert meter.read(6, "HH") == (0x7FC0, 0)
        assert battery.read(0, "hH") == (0, 300)
        assert battery.ask(request := struct.pack(">BHH", 6, 0, 7)) == request
        for code, request in [
            (2, lambda: battery.read(50, "H")),
            (2, lambda: battery.write(2, "H", 1)),
            (2, lambda: meter.write(0, "f", 1)),
            (11, lambda: Client(port, 9).read(0, "H")),
        ]:
            with pytest.raises(Refused, match=f"^{code}$"):
                request()

    async def play(served, port, heard):
        await asyncio.to_thread(ask, port)
        await served.tell(0, Readings(7200, {}))
        with pytest.raises(Refused, match=r"^4$"):
            await asyncio.to_thread(Client(port, 2).read, 1, "H")

    serve(devices, play)


def test_a_setpoint_holds_until_the_heartbeat_stops(devices):
    async def play(served, port, heard):
        await asyncio.to_thread(Client(port, 2).write, 0, "hH", 500, 1)
        assert heard[0].values == {"battery.power_kw": 50}
        await until(lambda: not heard[-1].values)
        await asyncio.to_thread(Client(port, 2).write, 1, "H", 2)
        await served.tell(0, Readings(7200, {}))
        assert not heard[-1].values

    serve(devices, play, watchdog_s=0.2)


def test_it_listens_on_loopback_and_says_when_its_port_is_taken(devices):
    async def play(served, port, heard):
        sockets = psutil.Process().net_connections()
        assert {each.laddr.ip for each in sockets if each.laddr.port == port} == {"127.0.0.1"}
        with pytest.raises(RunError, match="cannot listen"):
            async with PlcLink(devices(plc(port), Use.SERVE), False, print).connected():
                pass

    serve(devices, play)

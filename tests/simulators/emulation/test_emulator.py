import asyncio

import pytest

from simulators.emulation.emulator import emulate
from simulators.emulation.real_devices import RealDevices
from tests.servers import free_port
from tests.simulators.emulation.conftest import plant_of, step
from twin.drivers.device_file import Use
from twin.messaging.messages import Mode, Setpoints
from twin.site.archive import Archive
from twin.sitefile import parse_site

SITE = """
format = 1
name = "all"
timezone = "UTC"
interval = "1h"
series.sun = { unit = "kW", profile = [10, 30, 20, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0] }
[devices]
grid = { type = "grid", carrier = "electricity", import_kw = 900, export_kw = 900, price = 0.2 }
gas = { type = "grid", carrier = "gas", import_kw = 900, price = 0.05 }
mains = { type = "grid", carrier = "heat", import_kw = 900, export_kw = 900, price = 0.1 }
load = { type = "load", carrier = "electricity", power = 40 }
roof = { type = "renewable", carrier = "electricity", power = "sun", rated_kw = 30, curtail_cost = 0.1 }
boiler = { type = "converter", input = "gas", output = "heat", efficiency = 0.9, max_kw = 50 }
cooler = { type = "dump", carrier = "heat", max_kw = 20 }
diesel = { type = "generator", carrier = "electricity", min_kw = 10, max_kw = 40, on_off = true, start_cost = 3 }
chp = { type = "chp", corners = [[0, 0], [50, 0], [40, 30]], cost = { power = 0.1, heat = 0.02 } }
tank = { type = "storage", carrier = "heat", capacity_kwh = 30, initial_kwh = 9, charge_kw = 20, discharge_kw = 20 }
"""
SHARES = [0.7, 0.2, 0.9, 0.6]


def test_every_kind_of_device_behind_the_wire_settles_as_the_simulated_one(devices):
    site, port, lines = parse_site(SITE), free_port(), ["format = 1"]
    real = [name for name in site.devices if name not in site.main_grids]
    for unit, name in enumerate(real, 1):
        spec = site.devices[name]
        lines += [f'[devices.{name}]\ntype = "modbus"\nport = {port}\nunit_id = {unit}\ntimeout_s = 20']
        lines += ["clock.address = 900"]
        for side, first, fields in ("read", 0, [*spec.flows(), *spec.states()]), ("write", 100, spec.controls()):
            lines += [f'{side}.{f} = {{ address = {first + 4 * n}, type = "float64" }}' for n, f in enumerate(fields)]
    text, simulated, plant = "\n".join(lines), plant_of(site), plant_of(site)

    async def main():
        playing = asyncio.create_task(emulate(devices(text, Use.EMULATE, site), Archive.load(site), 1))
        async with (real_devices := RealDevices(devices(text, site=site, lock_step=True))).connected(plant):
            for share in SHARES:
                values = {key: c.lower + share * (min(c.upper, 50) - c.lower) for key, c in site.controls.items()}
                values = {key: round(value) for key, value in values.items()}
                setpoints = Setpoints(plant.time, plant.time + 3600, Mode.OPTIMAL, values)
                assert await step(real_devices, plant, setpoints) == pytest.approx(simulated.advance(setpoints).values)
        playing.cancel()

    asyncio.run(main())
    assert all(plant.simulators[name].measured for name in real)

import asyncio
import time
from itertools import pairwise

import pytest

from tests.simulators.emulation.conftest import DEPOT, battery, until
from twin.drivers import supervisor as supervision
from twin.drivers.device_file import Use
from twin.drivers.supervisor import supervising, supervisors_for
from twin.sitefile import load_site

POWER = 'address = 100\ntype = "int32"\nunit = "W"'
ORDER = {"battery.power_kw": 80}


@pytest.fixture
def supervised(devices, monkeypatch):
    monkeypatch.setattr(supervision, "FAREWELL_SECONDS", 0)

    def run(text, play, site=None):
        async def main():
            async with supervising(supervisors := supervisors_for(devices(text, Use.GATEWAY, site))):
                await play(*supervisors)

        asyncio.run(main())

    return run


async def polls(count, *supervisors):
    for _ in range(count):
        for supervisor in supervisors:
            await supervisor.exchange()


def in_flash(port, timeout_s=20):
    return battery(port, clock=False, timeout_s=timeout_s).replace("unit_id", "renew = false\nunit_id")


def neighbour(port, timeout_s):
    keys = f"port = {port}\nunit_id = 2\ntimeout_s = {timeout_s}\nread.load.address = 0"
    return f'[devices.meter]\ntype = "modbus"\n{keys}'


@pytest.mark.parametrize(
    ("kind", "missing", "words"),
    [
        ("int16", "0x8000", [0x8000]),
        ("int16", "-32768", [0x8000]),
        ("int16", "0xFFFF", [0xFFFF]),
        ("int16", "0x7FFF", [0x7FFF]),
        ("int32", "0x80000000", [0x8000, 0]),
        ("uint32", "0xFFFFFFFF", [0xFFFF] * 2),
        ("int64", "0x8000000000000000", [0x8000, 0, 0, 0]),
        ("uint64", "0xFFFFFFFFFFFFFFFF", [0xFFFF] * 4),
        ("float32", "0x7FC00000", [0x7FC0, 0]),
    ],
)
def test_a_device_that_starts_with_its_missing_value_gets_only_its_safe_setpoint(
    supervised, device, kind, missing, words
):
    register = f'address = 110\ntype = "{kind}"\nscale = 0.1\nmissing = {missing}'
    if kind.startswith("u"):
        register += "\noffset = -500"
    device.put(110, f"{len(words)}H", *words)

    async def play(supervisor):
        await polls(1, supervisor)
        supervisor.command(ORDER)
        await polls(1, supervisor)
        assert supervisor.trouble == "battery.power_kw holds no number"
        assert set(device.written(200, "i")) == {0}

    supervised(battery(device.port).replace(POWER, register), play)


def test_a_constant_can_be_written_as_its_bits(supervised, device):
    text = battery(device.port).replace("value = 1\non_stop = 0", 'type = "int16"\nvalue = 0xA5A5\non_stop = 0xFFFF')
    supervised(text, lambda supervisor: polls(2, supervisor))
    assert device.written(202, "H") == [0xA5A5, 0xFFFF]


@pytest.mark.parametrize(
    ("limits", "kw", "is_lost"), [("", 400, False), ("", 401, True), ("max = 600", 500, False), ("min = -9", -10, True)]
)
def test_a_signals_limits_replace_twice_the_rating(supervised, device, tmp_path, limits, kw, is_lost):
    (tmp_path / "site.toml").write_text(DEPOT.read_text() + (limits and f'[signals."battery.power_kw"]\n{limits}'))
    device.put(100, "i", -1000 * kw)

    async def play(supervisor):
        await polls(1, supervisor)
        assert bool(supervisor.trouble) == is_lost

    supervised(battery(device.port), play, load_site(tmp_path / "site.toml"))


@pytest.mark.parametrize("fault", ["exception", "cut", "silent"])
def test_flash_is_written_once_while_one_read_fails(supervised, device, fault):
    async def play(supervisor):
        supervisor.command(ORDER)
        await polls(2, supervisor)
        device.unreadable[102] = fault
        await polls(4, supervisor)
        assert (device.written(200, "i"), device.written(202, "H")) == ([-80_000, 0], [1])
        assert len(device.written(203, "H")) == 5

    supervised(in_flash(device.port, timeout_s=0.3 if fault == "silent" else 20), play)


def test_flash_is_not_written_while_another_unit_hangs(supervised, device):
    device.hung = {2}

    async def play(supervisor, meter):
        supervisor.command(ORDER)
        await polls(5, supervisor, meter)
        assert (supervisor.trouble, meter.trouble) == (None, "reading holding 0: no answer within 0.05 s")
        assert (device.written(200, "i"), device.written(202, "H")) == ([-80_000], [1])

    supervised(in_flash(device.port) + neighbour(device.port, 0.05), play)


@pytest.mark.parametrize(("remote_control", "written"), [(1, [1]), (0, [1, 1])])
def test_after_a_restart_flash_is_given_only_what_it_has_forgotten(supervised, device, remote_control, written):
    async def play(supervisor):
        await polls(2, supervisor)
        device.fault = "cut"
        await polls(2, supervisor)
        device.fault = None
        device.put(200, "iH", 0, remote_control)
        await polls(3, supervisor)
        assert (device.written(200, "i"), device.written(202, "H")) == ([0], written)

    supervised(in_flash(device.port), play)


def rack(folder, port, timeout_s, watchdog_s):
    """Seven batteries at one address: their device file, and their site."""
    site, text = DEPOT.read_text(), "format = 1\n"
    for unit in range(1, 8):
        site += f'[devices.b{unit}]\ntype = "storage"\ncarrier = "electricity"\ncapacity_kwh = 100\n'
        site += "initial_kwh = 50\ncharge_kw = 50\ndischarge_kw = 50\n"
        one = battery(port, False, timeout_s, watchdog_s, poll_s=0.1).partition("format = 1")[2]
        text += one.replace("devices.battery", f"devices.b{unit}").replace("unit_id = 1", f"unit_id = {unit}")
    (folder / "rack.toml").write_text(site)
    return text, load_site(folder / "rack.toml")


@pytest.mark.thorough
@pytest.mark.parametrize("timeout_s", [0.5, 5])
def test_five_hung_units_of_seven_do_not_trip_the_watchdogs_of_the_others(supervised, device, tmp_path, timeout_s):
    """Their five timeouts in a row would already outlast the watchdog."""
    text, site = rack(tmp_path, device.port, timeout_s, watchdog_s=2)

    async def play(*supervisors):
        for supervisor in supervisors:
            supervisor.start()
        await until(lambda: all(device.written_at[unit, 203] for unit in range(1, 8)))
        device.hung = {1, 2, 4, 5, 6}
        await until(lambda: sum(bool(each.trouble) for each in supervisors) == 5)
        await asyncio.sleep(2)
        for unit in (3, 7):
            assert max(b - a for a, b in pairwise([*device.written_at[unit, 203], time.monotonic()])) < 2
            assert not supervisors[unit - 1].losses
        device.hung = set()
        await until(lambda: not any(each.trouble for each in supervisors))

    supervised(text, play, site)


def test_a_unit_that_turns_slow_is_asked_again_and_is_not_lost(supervised, device, tmp_path):
    text, site = rack(tmp_path, device.port, 20, watchdog_s=3)

    async def play(first, *others):
        await polls(1, first)
        device.delays[1] = 0.3  # over its share, which is 2.9 s / 2 / 7
        await first.look()
        device.delays.clear()
        assert first.readings == {"b1.power_kw": 0, "b1.energy_kwh": 40}

    supervised(text, play, site)

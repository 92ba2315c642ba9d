"""The page before any telemetry, and with dozens of devices, on a daemon that has no token."""

import pytest

from tests.controller.daemon.api.static.conftest import Live
from tests.controller.daemon.api.static.page import PHONE

pytestmark = pytest.mark.thorough

STORE = 'type = "storage", carrier = "power", capacity_kwh = 10, initial_kwh = 5, charge_kw = 1, discharge_kw = 1'
SITE = "\n".join(
    [
        'format = 1\nname = "an-estate-with-a-name-that-is-too-long-for-a-phone"\ntimezone = "Europe/Berlin"',
        'interval = "15min"\n[devices]\ngrid = { type = "grid", carrier = "power", import_kw = 200, price = 0.3 }',
        *(f'flat_{n} = {{ type = "load", carrier = "power", power = 2 }}' for n in range(30)),
        *(f"battery_in_the_cellar_of_house_{n} = {{ {STORE} }}" for n in range(8)),
    ]
)


@pytest.fixture(scope="module")
def live(tmp_path_factory, broker):
    live = Live(tmp_path_factory.mktemp("estate"), broker, SITE, "--policy", "myopic")
    yield live
    live.daemon.kill()


def test_it_waits_for_telemetry_and_then_adds_devices_up_by_type(page, live):
    page.visit(live.url, PHONE).shows("#next", "Waiting for the first decision")
    assert "--token-file" in page.text("#kinds") and "never heard" in page.text("#ages")
    live.advance(3)
    page.shows("#clock", "00:30")
    assert page.text(".giving") == "grid 52 kW 8 \N{MULTIPLICATION SIGN} storage 8 kW"
    assert page.text(".taking") == "30 \N{MULTIPLICATION SIGN} load 60 kW"
    page.shows("#charts figcaption", "storage \N{MINUS SIGN}8")
    assert page.fits()


def test_local_times_are_read_across_a_change_of_the_clocks(page, live):
    script = """const [times, done] = arguments;
        import("./static/calendar.js").then(({ Calendar, stamp }) =>
            done(times.map((time) => stamp(new Calendar("Europe/Berlin", 3600).parse(time)))));"""
    expected = {
        "2025-03-30T01:30": "2025-03-30T00:30:00Z",
        "2025-03-30T02:30": "2025-03-30T01:30:00Z",  # skipped
        "2025-03-30T03:30": "2025-03-30T01:30:00Z",
        "2025-10-26T02:30": "2025-10-26T00:30:00Z",  # twice
        "2025-10-26T03:30": "2025-10-26T02:30:00Z",
    }
    assert page.visit(live.url).driver.execute_async_script(script, list(expected)) == list(expected.values())

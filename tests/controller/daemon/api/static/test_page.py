"""Every view and every kind of override, on one daemon. The tests share its plant, so they assume no time of day."""

import re
import signal
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.controller.daemon.api.static.conftest import TOKEN, Live
from tests.controller.daemon.api.static.page import DESK, PHONE
from tests.servers import eventually

pytestmark = pytest.mark.thorough

# Its zone is half an hour off UTC's hours. Energy is cheap until noon.
SITE = """
format = 1
name = "yard"
timezone = "Asia/Kolkata"
interval = "1h"

[series]
price = { unit = "EUR/MWh", known = "ahead", profile = [100, 400] }
load = { unit = "kW", profile = [4] }
sun = { unit = "kW", profile = [1.5], noise = 0.2 }
warmth = { unit = "kW", profile = [6] }

[devices]
grid = { type = "grid", carrier = "power", import_kw = 30, export_kw = 10, price = "price", peak_charge = 0.1 }
lights = { type = "load", carrier = "power", power = "load" }
roof = { type = "renewable", carrier = "power", power = "sun" }
pump = { type = "converter", input = "power", output = "heat", efficiency = 3, max_kw = 9 }
rooms = { type = "load", carrier = "heat", power = "warmth" }

[devices.battery]
type = "storage"
carrier = "power"
capacity_kwh = 40
initial_kwh = 4
charge_kw = 4
discharge_kw = 4
wear_cost = 0.01

[devices.car]
type = "ev"
carrier = "power"
capacity_kwh = 50
charge_kw = 11
arrival = "18:00"
departure = "07:00"
arrival_kwh = 10
target_kwh = 20

[policies.slopes]
type = "slopes"
segments = 5
samples = 3
"""
ZONE = ZoneInfo("Asia/Kolkata")
HOUR = timedelta(hours=1)
MARKUP = '<img src=x onerror="document.title=1"><b>&amp;</b></li><!--'


@pytest.fixture(scope="module")
def running(tmp_path_factory, broker):
    folder = tmp_path_factory.mktemp("yard")
    live = Live(folder, broker, SITE, "--token-file", folder / "token")
    try:
        live.advance(4)
        yield live
    finally:
        live.daemon.kill()


@pytest.fixture
def live(running):
    yield running
    for override in running.standing():
        running.api(f"overrides/{override['id']}", "DELETE")


@pytest.fixture
def trusted(page, live):
    """The page, in a browser that has the token."""
    page.visit(live.url).run("localStorage.setItem('dispatchd.token', arguments[0])", TOKEN)
    return page.visit(live.url)


def now(live):
    return datetime.fromisoformat(live.api("status")["time"]).astimezone(ZONE)


def stamp(time):
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def figure(text):
    return float(re.search(r"-?[\d.]+", text.replace("\N{MINUS SIGN}", "-"))[0])


def set_override(page, live, kind, **fields):
    """Gives the override as the daemon has it."""
    page.tap(f"#kinds [data-id={kind}]")
    page.fill(**fields)
    page.shows("#quote", "Costs")
    assert live.standing() == []
    page.tap("#confirm")
    page.find("#standing li")
    [override] = live.standing()
    return override


def test_the_first_screen_shows_what_the_plant_does(page, live):
    plant = live.plant.telemetry().values
    live.advance()
    page.visit(live.url).shows("#mode", "optimal")
    assert page.text("#name") == "yard" and page.text("#clock").endswith(f"Wed 15 Jan, {now(live):%H:%M}")
    assert page.text("#problems") == ""
    assert page.text("[data-id=heat] .giving") == "pump 6 kW" and page.text("[data-id=heat] .taking") == "rooms 6 kW"
    assert "lights 4 kW pump 2 kW" in page.text("[data-id=power] .taking")
    assert "0.1 EUR/kWh" in page.text("[data-id=power] figcaption")
    giving, taking = (sum(map(figure, page.texts(f"[data-id=power] .{side} b"))) for side in ("giving", "taking"))
    assert giving == pytest.approx(taking, abs=0.25) and "other" not in page.text("#carriers")
    assert figure(page.text("#levels li:first-child b")) == pytest.approx(plant["battery.energy_kwh"] / 0.4, abs=0.51)
    eventually(lambda: page.text("#next") == live.api("status")["next"])
    saved = live.api("status")["saved"]
    assert list(map(figure, page.texts("#saved dd"))) == pytest.approx([saved["today"], saved["month"]], abs=0.006)
    assert "load 4 kW 0 s ago" in page.text("#ages .fresh")


@pytest.mark.parametrize(("size", "scheme", "paper"), [(PHONE, "dark", 14), (DESK, "light", 241)])
def test_the_timeline_draws_the_past_and_the_outlook_and_fits(page, live, size, scheme, paper):
    page.visit(live.url, size, scheme).find("#charts .band")
    assert page.texts("#charts h3") == ["Price", "Import", "Charging", "Levels"]
    box = "const {x, width} = document.querySelector(arguments[0]).getBBox(); return [x, x + width]"
    present, _ = page.run(box, "#charts path.now")
    for key in ("price", "grid.power_kw", "grid.peak_kw", "battery.power_kw", "battery.energy_kwh", "car.energy_kwh"):
        left, right = page.run(box, f"#charts [data-key='{key}'] .line")
        assert left < present - 10 and right > present + 100
    assert page.text("#charts figure:first-of-type figcaption").endswith("EUR/kWh price 0.1")
    page.tap("#more")
    assert {"Machines", "Series", "Cost of each interval"} < set(page.texts("#charts h3"))
    assert page.fits()
    assert page.run("return getComputedStyle(document.body).backgroundColor").startswith(f"rgb({paper},")
    fetched = page.run("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert fetched and all(url.startswith(live.url) for url in fetched)


def test_any_moment_is_explained_on_a_click_or_a_key(page, live):
    page.visit(live.url).find("#charts .band")
    page.shows("#explain-time", f"{now(live):%H:%M} · now")
    evening = page.run("return [...document.querySelectorAll('.axis text')].find(e => e.textContent == '18:00')")
    ActionChains(page.driver).move_to_element_with_offset(evening, 5, 70).click().perform()
    page.shows("#explain-time", "Wed 15 Jan, 18:00 · expected")
    assert "battery" in page.text("#reasons") and page.text("#charts figcaption").count("price 0.4") == 1
    page.press(Keys.HOME, Keys.ARROW_RIGHT)
    page.shows("#explain-time", "Wed 15 Jan, 01:00 · optimal")
    assert "a stored kWh is worth" in page.text("#reasons")
    page.press(Keys.ESCAPE)
    page.shows("#explain-time", "now")


def test_a_car_gets_its_target_by_the_time(trusted, live):
    by = now(live).replace(hour=7) + timedelta(days=now(live).hour >= 7)
    override = set_override(trusted, live, "car", amount=26)
    assert (override["key"], override["min"], override["until"]) == ("car.energy_kwh", 26, stamp(by))
    assert "Keep car at 26 kWh or more" in trusted.text("#standing")


def test_a_hold_takes_two_taps_and_the_token_and_the_battery_obeys(page, live):
    start = now(live)
    page.visit(live.url, PHONE).tap("#kinds [data-id=hold]")
    page.find("#token").send_keys("wrong", Keys.ENTER)
    page.find("#token-refused")
    page.find("#token").send_keys(TOKEN, Keys.ENTER)
    page.fill(hours=4)
    quote = page.shows("#quote", f"until {start + 4 * HOUR:%H:%M}")
    hold = {"key": "battery.power_kw", "min": 0, "max": 0, "until": stamp(start + 4 * HOUR)}
    cost = live.api("overrides/check/cost", "POST", hold)["cost"]
    assert (0 if "nothing" in quote else figure(quote)) == pytest.approx(abs(cost), abs=0.006)
    assert live.standing() == [] and page.fits()
    page.tap("#confirm")
    page.shows("#standing", "Hold battery at 0 kW In force until")
    assert hold.items() < live.standing()[0].items()
    page.find("#charts .override rect")
    assert live.advance()["battery.power_kw"] == 0
    live.advance()  # whose telemetry reports that power
    page.shows("#carriers .idle", "battery")

    assert TOKEN not in page.run("return JSON.stringify(performance.getEntries()) + document.cookie + location")
    page.visit(live.url).tap("#standing button")  # the token has been kept
    eventually(lambda: page.text("#standing") == "")
    assert live.standing() == []
    page.tap("#forget")
    assert page.run("return localStorage.length") == 0


def test_a_charge_is_due_at_the_sites_own_time(trusted, live):
    by = now(live) + 9 * HOUR
    override = set_override(trusted, live, "charge", amount=36, by=f"{by:%Y-%m-%dT%H:%M}", hours=4)
    expected = {"key": "battery.energy_kwh", "min": 36, "from": stamp(by), "until": stamp(by + 4 * HOUR)}
    assert expected.items() < override.items()
    assert f"To come, from {by:%H:%M}" in trusted.text("#standing")


def test_a_reserve_that_cannot_be_met_says_so_before_and_after(trusted, live):
    override = set_override(trusted, live, "reserve", amount=40)
    assert (override["key"], override["min"], override["from"]) == ("battery.energy_kwh", 40, stamp(now(live)))
    assert "cannot be met" in trusted.run("return document.getElementById('quote').textContent")
    live.advance()
    trusted.shows("#mode", "degraded")
    assert override["id"] in trusted.text("#problems")


def test_the_meter_keeps_to_a_grid_limit(trusted, live):
    override = set_override(trusted, live, "limit", amount=3.5, hours=4)
    assert (override["key"], override["max"], "min" in override) == ("grid.power_kw", 3.5, False)
    assert "Limit import from grid to 3.5 kW" in trusted.text("#standing")
    assert live.advance()["grid.power_kw"] <= 3.5 + 1e-6


def test_an_export_limit_is_a_lower_bound(trusted, live):
    start, end = (f"{now(live) + hours * HOUR:%Y-%m-%dT%H:%M}" for hours in (2, 5))
    fields = {"direction": "export", "amount": 2, "start": "later", "from": start, "hours": "until", "until": end}
    override = set_override(trusted, live, "limit", **fields)
    assert (override["min"], "max" in override) == (-2, False)
    assert (override["from"], override["until"]) == (stamp(now(live) + 2 * HOUR), stamp(now(live) + 5 * HOUR))


def test_any_other_bound_can_be_set_and_markup_in_its_note_stays_text(trusted, live):
    override = set_override(trusted, live, "other", key="roof.power_kw", max=0.5, hours=2, note=MARKUP)
    assert (override["key"], override["max"], override["note"]) == ("roof.power_kw", 0.5, MARKUP)
    assert trusted.text("#standing .note") == MARKUP
    assert live.advance()["roof.power_kw"] <= 0.5
    trusted.shows("#reasons", override["id"])
    assert trusted.run("return document.querySelectorAll('img, .note *').length") == 0


def test_a_clash_is_refused_before_it_can_be_confirmed(trusted, live):
    live.api("overrides/fill", "PUT", {"key": "battery.power_kw", "max": -1, "until": stamp(now(live) + 3 * HOUR)})
    trusted.shows("#standing", "fill")
    trusted.tap("#kinds [data-id=hold]")
    trusted.shows("#quote", "clashes with override fill")
    assert trusted.run("return document.getElementById('confirm').disabled")


def test_the_keyboard_is_enough_and_an_update_disturbs_nothing(trusted, live):
    trusted.find("#kinds button")
    trusted.press(Keys.TAB)
    trusted.press(Keys.ENTER)
    trusted.find("#confirm")
    for _ in range(3):  # past the device, the start and the span
        trusted.press(Keys.TAB)
    trusted.press("half a")
    live.advance()
    trusted.shows("#clock", f"{now(live):%H:%M}")
    trusted.press(" note", Keys.ENTER)
    trusted.shows("#standing", "half a note")
    live.advance()
    trusted.shows("#clock", f"{now(live):%H:%M}")
    assert trusted.run("return document.activeElement.dataset.id") == "hold"


def test_pages_that_cannot_be_seen_leave_the_browser_its_connections(page, live):
    for count in range(8):  # each stays in the back-forward cache
        page.visit(f"{live.url}?{count}").shows("#mode", "optimal", 15)
    page.driver.back()
    live.advance()
    page.shows("#clock", f"{now(live):%H:%M}")


def test_a_silent_daemon_shows_as_lost(page, live):
    page.visit(live.url).find("#kinds button")
    live.daemon.process.send_signal(signal.SIGSTOP)
    try:
        page.shows("#lost", "No connection to the daemon")
    finally:
        live.daemon.process.send_signal(signal.SIGCONT)
    eventually(lambda: page.text("#lost") == "")


def test_it_recovers_from_a_killed_daemon_that_comes_back_wanting_the_token(page, live):
    live.api("overrides/cap", "PUT", {"key": "grid.power_kw", "max": 25, "until": stamp(now(live) + 9 * HOUR)})
    page.visit(live.url).shows("#standing", "cap")
    live.daemon.kill()
    try:
        assert "What you see is" in page.shows("#lost", "No connection to the daemon")
        assert page.text("#mode") == "offline" and page.texts("#overrides button:enabled") == []
    finally:
        live.start("--web-host", "yard.example")  # which makes reading need the token too
    page.tap("#token-close")
    page.tap("#unlock")
    page.find("#token").send_keys(TOKEN, Keys.ENTER)
    live.advance()
    page.shows("#clock", f"{now(live):%H:%M}")
    assert page.text("#lost") == "" and "cap" in page.text("#standing") and page.find("#kinds button")

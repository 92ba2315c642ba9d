"""Input that is well-formed and wrong, or comes in an awkward order, through Mosquitto."""

import json
import signal
import sqlite3
from contextlib import closing

import pytest

from controller.journal.tables import FILE_NAME
from tests.controller.core.test_metering import QUARTER, WORKS
from tests.controller.core.test_series_screen import LIVE
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.controller.daemon.test_wall_clock import next_boundary
from tests.servers import eventually
from twin.base.calendar import stamp

pytestmark = pytest.mark.thorough

RISING, FALLING = [0.1] + [0.4] * 23, [0.4] + [0.1] * 23
"""In the first hour the battery charges on the one, and covers the load on the other."""


def forecast(rig, topic, retain=False, start=MIDNIGHT, **values):
    message = {"start": stamp(start), "interval": "1h", "values": values}
    rig.peer.send(f"dispatchd/house/{topic}", json.dumps(message), retain)


def start(rig, text, *flags, policy="mpc", at=MIDNIGHT - 100):
    rig.site.write_text(text)
    rig.set_clock(at)
    return rig.start("--policy", policy, "--state", rig.folder / "state", *flags, clock="wall")


def journalled(rig):
    with closing(sqlite3.connect(rig.folder / "state" / FILE_NAME)) as db:
        return db.execute("SELECT count(*) FROM forecasts").fetchone()[0]


def told(rig, values=GOOD):
    """Sends telemetry, and waits until the daemon has read it."""
    before = rig.metric("messages_total")
    rig.tell(rig.now(), values)
    eventually(lambda: rig.metric("messages_total") > before)


@pytest.mark.parametrize("tables", ["", "[signals.price]\nmax = 5"])
def test_a_price_forecast_times_1000_is_counted_and_sheds_nothing(rig, tables):
    start(rig, HOUSE + tables)
    forecast(rig, "forecast", price=[1000 * price for price in RISING])
    eventually(lambda: rig.rejected("out_of_range") == 1)
    told(rig)
    answer = next_boundary(rig, MIDNIGHT)
    assert (answer["mode"], answer["values"]["lights.shed_kw"], journalled(rig)) == ("degraded", 0, 0)
    assert answer["notes"] == ["a forecast of price was refused, so earlier values stand in"]


def test_three_series_retained_one_after_the_other_are_all_known(rig):
    forecast(rig, "forecast/price", True, price=RISING)
    forecast(rig, "forecast/load", True, load=[9.5] * 24)
    forecast(rig, "forecast/pv", True, pv=[1] + [0] * 23)
    forecast(rig, "forecast/wind", True, wind=[1])
    roof = 'pv = { unit = "kW" }\n[devices]\nroof = { type = "renewable", carrier = "power", power = "pv" }'
    start(rig, LIVE.replace("[devices]", roof))
    eventually(lambda: journalled(rig) == 3)
    told(rig, {"battery.energy_kwh": 5})
    # At the low price it charges with what the limit of 10 kW leaves: 10 - 9.5 + 1.
    assert next_boundary(rig, MIDNIGHT)["values"]["battery.power_kw"] == pytest.approx(-1.5)
    assert rig.rejected("unknown_key") == 1


@pytest.mark.parametrize(("old", "new"), [("forecast", "forecast/price"), ("forecast/price", "forecast")])
def test_of_two_retained_forecasts_the_one_that_starts_later_stands(rig, old, new):
    forecast(rig, old, True, MIDNIGHT - HOUR, price=[0.1, *RISING])
    forecast(rig, new, True, price=FALLING)
    start(rig, HOUSE)
    eventually(lambda: journalled(rig) == 2)
    told(rig)
    assert next_boundary(rig, MIDNIGHT)["values"]["battery.power_kw"] == 2


@pytest.mark.parametrize("break_", ["kill", "reconnect"])
def test_an_unretained_correction_outlives_the_retained_forecast(rig, break_):
    forecast(rig, "forecast/price", True, price=RISING)
    daemon = start(rig, HOUSE)
    forecast(rig, "forecast/price", price=FALLING)
    eventually(lambda: journalled(rig) == 2)
    if break_ == "kill":
        daemon.process.kill()
        daemon.wait()
        start(rig, HOUSE)
    else:  # a new topic is subscribed to on a new connection
        rig.site.write_text(HOUSE + '[signals.grid.power_kw]\ntopic = "meter"')
        daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: rig.metric("messages_total") == (1 if break_ == "kill" else 3))
    told(rig)
    assert (next_boundary(rig, MIDNIGHT)["values"]["battery.power_kw"], journalled(rig)) == (2, 2)


def test_on_the_telemetry_clock_a_correction_is_journalled_before_the_next_telemetry(rig):
    flags = "--policy", "mpc", "--state", rig.folder / "state"
    forecast(rig, "forecast", True, price=RISING)
    daemon = rig.start(*flags)
    rig.ask(MIDNIGHT - HOUR)
    forecast(rig, "forecast", price=FALLING)
    eventually(lambda: journalled(rig) == 2)
    daemon.process.kill()
    daemon.wait()
    rig.start(*flags)
    assert rig.ask(MIDNIGHT)["values"]["battery.power_kw"] == 2


def test_a_meter_that_never_reports_on_the_boundary_sets_the_peak_and_a_false_reading_does_not(rig):
    start(rig, WORKS + '[signals.grid.power_kw]\ntopic = "meter"', policy="myopic")
    told(rig)
    next_boundary(rig, MIDNIGHT)
    for count, (second, kw) in enumerate([(305, 153), (605, 153), (700, 2000), (880, 153)], 2):
        rig.set_clock(MIDNIGHT + second)
        rig.peer.send("meter", str(kw))
        eventually(lambda count=count: rig.metric("messages_total") == count)
    next_boundary(rig, MIDNIGHT + QUARTER)
    eventually(lambda: rig.metric("state", device="grid", field="peak_kw") == pytest.approx(153))
    assert rig.rejected("out_of_range") == 1

    rig.set_clock(MIDNIGHT + QUARTER + 500)
    told(rig, {"grid.peak_kw": 120})
    next_boundary(rig, MIDNIGHT + 2 * QUARTER)
    eventually(lambda: rig.metric("state", device="grid", field="peak_kw") == 120)


def test_a_meter_over_the_import_limit_stops_the_charging(rig):
    eleven = MIDNIGHT + 11 * HOUR
    start(rig, HOUSE, at=eleven - 100)
    told(rig, GOOD | {"grid.power_kw": 13, "battery.power_kw": -3, "grid.import_kw": 13})
    answer = next_boundary(rig, eleven)
    assert (answer["mode"], answer["values"]) == ("degraded", {"lights.shed_kw": 0, "battery.power_kw": 0})
    assert rig.rejected("unknown_key") == 1


def test_a_tripped_engine_says_off_and_a_partial_update_erases_nothing(rig):
    engine = 'engine = { type = "generator", carrier = "power", max_kw = 5, available = "works" }'
    signals = '[signals]\nworks = { topic = "engine" }\nload = { topic = "shelly", path = "em.power" }'
    start(rig, HOUSE.replace("[devices]", f'works = {{ unit = "1" }}\n[devices]\n{engine}') + signals, policy="myopic")
    for hour, (word, is_running) in enumerate([("OFF", False), ("on", True)]):
        before = rig.metric("messages_total")
        for topic, payload in [("engine", word), ("shelly", '{"em": {"power": 8}}'), ("shelly", '{"sys": {}}')]:
            rig.peer.send(topic, payload)
        eventually(lambda before=before: rig.metric("messages_total") == before + 3)
        told(rig, {"battery.energy_kwh": 5})
        answer = next_boundary(rig, MIDNIGHT + hour * HOUR)
        assert (answer["mode"], answer["values"]["engine.power_kw"]) == ("optimal", 5 * is_running)

"""A decision every second: through the daemon, and in its journal."""

import json
import signal
import sqlite3
import time

import pytest

from controller.calibration.samples import gather
from controller.daemon.interval_cost import IntervalCost
from controller.daemon.reporting import DecisionLog
from controller.journal.playback import moment_of, moments
from controller.journal.reader import open_journal
from dispatchd.workflows.journals import Source
from dispatchd.workflows.replay import rerun_journal, verify_journal
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.controller.daemon.test_journal import edit, resumed
from tests.servers import eventually
from twin.base.calendar import parse_stamp, stamp
from twin.messaging.messages import Forecast, Readings

FAST = '[policies.myopic]\ntype = "myopic"\ncorrect_every = "1s"\n'
MINUTELY = HOUSE.replace('"1h"', '"1min"')
FIVE_MINUTES = HOUSE.replace('"1h"', '"5min"')
ELEVEN = MIDNIGHT + 11 * HOUR


def correct(session, instant, values):
    """One cycle as the wall clock runs it, with the journal after the answer."""
    controller = session.controller
    controller.catch_up(instant)
    measured = controller.ingest(Readings(instant, values))
    controller.commit(decision := session.solve(controller.observe(instant, measured)))
    if not session.hold() or (session.journal and instant % 10 == 9):
        session.record(controller.input_states())
        session.journal.trim()
    return decision


def moving(second):
    return GOOD | {"load": 1 + second % 7 / 4}


def follow(session, seconds):
    return [correct(session, MIDNIGHT + second, moving(second)) for second in seconds]


def differing(folder):
    with open_journal(folder / "state") as journal:
        return [moment.entry.time for moment in moments(journal, journal.ids) if moment.differences(moment.decide())]


def test_any_correction_that_is_kept_is_made_again_without_those_before_it(tmp_path):
    session = resumed(tmp_path, FIVE_MINUTES.replace("wear_cost", "dead_band_kw = 0.6\nwear_cost") + FAST)
    made = follow(session, [*range(56, 64), *range(296, 310)])
    session.journal.close()
    powers = [decision.setpoints.values["battery.power_kw"] for decision in made]
    assert powers[:3] == [1, 1, 1], "the dead band makes each depend on the one before"
    assert verify_journal(Source(tmp_path / "state")).checked == 22
    assert resumed_last(tmp_path) == made[-1].setpoints
    edit(tmp_path, "DELETE FROM fine_corrections WHERE id % 3")
    assert differing(tmp_path) == []
    with open_journal(tmp_path / "state") as journal:
        moment = moment_of(journal, journal.in_force_at(MIDNIGHT + 60))
        assert moment.decide().setpoints == made[4].setpoints


def resumed_last(folder):
    session = resumed(folder, (folder / "site.toml").read_text())
    session.journal.close()
    return session.controller.last.setpoints


def test_a_correction_on_a_new_forecast_is_stored_with_it(tmp_path):
    session = resumed(tmp_path, FIVE_MINUTES + FAST)
    follow(session, range(3))
    revised = Forecast.decode(
        json.dumps({"start": stamp(MIDNIGHT), "interval": "1h", "values": {"price": [-1]}}).encode()
    )
    session.controller.revise(revised, MIDNIGHT + 3)
    assert follow(session, range(3, 10))[-1].setpoints.values["battery.power_kw"] == -3
    session.journal.close()
    with open_journal(tmp_path / "state") as journal:
        assert [entry.time - MIDNIGHT for entry in journal.entries(journal.ids)] == [0, 3]
    assert differing(tmp_path) == []


def test_a_journal_of_format_2_goes_on_as_format_3(tmp_path):
    session = resumed(tmp_path, FIVE_MINUTES + FAST)
    follow(session, [0])
    session.journal.close()
    for statement in ("DROP TABLE corrections", "DROP TABLE fine_corrections", "PRAGMA user_version = 2"):
        edit(tmp_path, statement)
    assert differing(tmp_path) == []
    session = resumed(tmp_path, FIVE_MINUTES + FAST)
    follow(session, range(1, 10))
    session.journal.close()
    verified = verify_journal(Source(tmp_path / "state"))
    assert (verified.checked, verified.differing) == (10, 0)


def test_calibration_sees_each_minutes_mean_order_and_skips_what_was_thinned(tmp_path):
    session = resumed(tmp_path, FIVE_MINUTES + FAST)
    for second in (0, 15, 60, 70, 120, 129):
        correct(session, MIDNIGHT + second, GOOD | {"load": 1 if second else 3})
    session.journal.close()
    edit(tmp_path, f"DELETE FROM fine_corrections WHERE time = {MIDNIGHT + 70}")
    with open_journal(tmp_path / "state") as journal:
        samples = gather(journal, journal.ids, session.site)
    assert samples.joined.tolist() == [True, False]
    assert samples.order("battery.power_kw")[0] == pytest.approx((15 * 3 + 45 * 1) / 60)


def test_a_report_settles_corrections_against_the_load_that_they_followed(tmp_path):
    session = resumed(tmp_path, FIVE_MINUTES + FAST)
    for second in range(9, 300, 30):
        correct(session, MIDNIGHT + second, GOOD | {"load": 1 + 2 * (second // 60 % 2)})
    session.record(session.controller.input_states())
    session.journal.close()
    recorded = rerun_journal(Source(tmp_path / "state")).records["recorded"]
    # Nothing is bought, and the battery wears by 1 + 3 + 1 + 3 + 1 kW for a minute each.
    assert sum(recorded.columns["cost"]) == pytest.approx(0.01 * 9 / 60)


@pytest.mark.thorough
def test_corrections_make_room_and_decisions_stay(tmp_path):
    session = resumed(tmp_path, FIVE_MINUTES + FAST + "[service]\njournal_mb = 1")
    follow(session, range(7200))
    assert session.journal.size <= 2**20
    session.journal.close()
    with sqlite3.connect(tmp_path / "state/journal.sqlite") as db:
        counts = [db.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in ("decisions", "corrections")]
        assert db.execute("SELECT min(time) FROM fine_corrections").fetchone()[0] > MIDNIGHT + 60
    db.close()
    assert counts == [24, 24 * 4]
    assert differing(tmp_path) == []


# A load of 2 kW, then 4 kW from half time on, is 0.75 kWh at 0.10. The battery is empty.
@pytest.mark.thorough
@pytest.mark.parametrize(
    ("keys", "cost", "imbalance"),
    [
        ("", 0.075, 0),
        (", position = 1, short_price = 0.7, long_price = 0", 0.075 + 0.6 * 0.5, 0.6 * 0.5),
        (", peak_charge = 10", 0.075 + 10 * 3, 0),
        (", peak_charge = 10, peak_target_kw = 5", 0.075 + 10 * 3, 0),
    ],
)
def test_an_intervals_cost_is_that_of_its_meter_however_many_decisions_it_has(tmp_path, keys, cost, imbalance):
    text = HOUSE.replace('"1h"', '"15min"').replace('price = "price"', f'price = "price"{keys}') + FAST
    session, count = resumed(tmp_path, text), IntervalCost()
    for second in range(900):
        readings = {"load": 2 + 2 * (second >= 450), "grid.power_kw": 2 + 2 * (second > 450), "battery.power_kw": 0}
        decision = correct(session, MIDNIGHT + second, readings | {"battery.energy_kwh": 0})
        found = count.add(decision, session.site, 1)
    session.journal.close()
    assert found == pytest.approx({"cost": cost, "imbalance_cost": imbalance}, rel=0.01)


def test_a_mode_that_flaps_is_logged_once_in_an_interval(tmp_path, caplog):
    session, log = resumed(tmp_path, MINUTELY + FAST), DecisionLog()
    caplog.set_level("INFO")
    for second in [*range(10), 60]:
        log.write(correct(session, MIDNIGHT + second, {"load": 2} if second % 2 else GOOD))
    session.journal.close()
    assert [record.levelname for record in caplog.records] == ["INFO", "WARNING", "INFO"]


# At 0.30 the battery waits for the 0.40 of the afternoon. At 12 it covers the load.
REPRICED = HOUSE.replace("[0.1, 0.4]", "[0.3, 0.4]")


def revise_price(rig, way, instant):
    if way == "forecast":
        message = {"start": stamp(ELEVEN), "interval": "1h", "values": {"price": [12]}}
        rig.peer.send("dispatchd/house/forecast", json.dumps(message))
    else:
        rig.tell(instant, GOOD | {"price": 12})


@pytest.mark.thorough
@pytest.mark.parametrize("way", ["telemetry", "forecast"])
def test_a_price_revised_23_seconds_in_brings_a_new_setpoint_on_the_wall_clock(rig, way):
    rig.site.write_text(REPRICED)
    rig.set_clock(ELEVEN - 100)
    rig.start("--state", rig.folder / "state", clock="wall")
    eventually(lambda: rig.metric("trainings_total", result="done"), 90)
    rig.tell(rig.now())
    eventually(lambda: rig.metric("messages_total"))
    rig.set_clock(ELEVEN)
    assert rig.answer(ELEVEN)["values"]["battery.power_kw"] <= 0
    rig.set_clock(ELEVEN + 23)
    revise_price(rig, way, ELEVEN + 23)
    answer = eventually(lambda: rig.answers()[1:])[0]
    assert parse_stamp(answer["time"]) < ELEVEN + 28
    assert (answer["valid_until"], answer["values"]["battery.power_kw"]) == (stamp(ELEVEN + HOUR), 2)
    assert rig.metric("corrections_total", cause="overtaken") == 1
    rig.daemon.process.send_signal(signal.SIGTERM)
    assert rig.daemon.wait() == 0
    verified = verify_journal(Source(rig.folder / "state"))
    assert (verified.checked, verified.differing) == (2, 0)


@pytest.mark.thorough
@pytest.mark.parametrize("way", ["telemetry", "forecast"])
def test_a_price_revised_23_seconds_in_brings_a_new_setpoint_on_the_telemetry_clock(rig, way):
    rig.site.write_text(REPRICED)
    rig.start()
    assert rig.ask(ELEVEN)["values"]["battery.power_kw"] <= 0
    revise_price(rig, way, ELEVEN + 23)
    if way == "forecast":
        time.sleep(0.5)  # it is first taken as if the interval were over
        rig.tell(ELEVEN + 23)
    assert rig.answer(ELEVEN + 23)["values"]["battery.power_kw"] == 2


@pytest.mark.thorough
def test_steps_of_a_second_equal_the_backtests_controller_and_flood_nothing(rig, tmp_path_factory):
    text = FIVE_MINUTES + FAST
    rig.site.write_text(text)
    rig.start("--policy", "myopic", "--state", rig.folder / "state")
    twin = resumed(tmp_path_factory.mktemp("twin"), text)
    for second in range(280, 320):
        if second == 310:
            rig.daemon.kill()
            rig.start("--policy", "myopic", "--state", rig.folder / "state")
        values = GOOD | {"load": 1 + (second >= 295)}
        expected = twin.controller.step(Readings(MIDNIGHT + second, values))
        rig.tell(MIDNIGHT + second, values)
        assert rig.answer(expected.time) == json.loads(expected.encode())
        if second == 309:
            assert eventually(lambda: rig.heard("setpoints/battery/power_kw")) == ["1.0"] * 3 + ["2.0"] * 2
            assert len(rig.heard("report")) <= 5
    twin.journal.close()
    eventually(lambda: rig.answers("report")[-1]["time"] == stamp(MIDNIGHT + 319))


@pytest.mark.thorough
def test_the_wall_clock_answers_each_reading_and_says_when_the_meter_falls_silent(rig):
    rig.site.write_text(HOUSE + FAST)
    rig.set_clock(MIDNIGHT - 100)
    rig.start("--policy", "myopic", clock="wall")
    rig.tell(rig.now())
    eventually(lambda: rig.metric("messages_total"))
    rig.set_clock(MIDNIGHT)
    rig.answer(MIDNIGHT)
    for load in (1, 2, 3):
        time.sleep(1.3 - rig.now() % 1)
        rig.tell(rig.now(), GOOD | {"load": load, "grid.power_kw": 0, "battery.power_kw": load})
        eventually(lambda load=load: len(rig.answers()) == 1 + load)
    assert rig.answers()[-1]["mode"] == "optimal"
    silent = eventually(lambda: rig.answers()[4:])[0]
    assert parse_stamp(silent["time"]) >= MIDNIGHT + 13
    eventually(lambda: rig.answers()[-1]["mode"] == "degraded")


@pytest.mark.thorough
def test_an_output_is_repeated_while_it_is_valid_and_never_after_its_safe_value(rig):
    rig.site.write_text(HOUSE + '[outputs.battery.power_kw]\ntopic = "inverter"\nrepeat_every = "1s"')
    rig.set_clock(MIDNIGHT - 100)
    rig.start("--policy", "myopic", clock="wall")
    rig.tell(rig.now())
    rig.set_clock(MIDNIGHT)
    eventually(lambda: rig.peer.payloads("inverter")[:4] == ["2.0"] * 4)
    assert len(rig.answers()) == 1
    rig.set_clock(MIDNIGHT - 50)  # the decision is no longer for the present
    time.sleep(0.5)
    count = len(rig.peer.payloads("inverter"))
    time.sleep(1.5)
    assert len(rig.peer.payloads("inverter")) == count
    rig.set_clock(MIDNIGHT + 10)
    eventually(lambda: len(rig.peer.payloads("inverter")) > count)
    rig.daemon.process.send_signal(signal.SIGTERM)
    assert rig.daemon.wait() == 0
    eventually(lambda: rig.heard("status")[-1] == "offline")
    assert rig.peer.payloads("inverter")[-1] == "0.0"

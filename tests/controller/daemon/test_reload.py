"""Reloads and a deleted state folder, under the real daemon on the wall clock."""

import shutil
import signal

import pytest

from controller.journal.reader import open_journal
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.controller.daemon.test_safe_exit import reload
from tests.servers import eventually

pytestmark = pytest.mark.thorough

ENGINE = """
[devices.engine]
type = "generator"
carrier = "power"
max_kw = 1
cost = { power = 0.25 }
min_dwell = "5h"
"""
PEAK = HOUSE.replace('price = "price" }', 'price = "price", peak_charge = 0.01 }')


def start(rig, text, instant):
    rig.site.write_text(text)
    rig.set_clock(instant)
    rig.start("--policy", "myopic", "--state", rig.folder / "state", clock="wall")


def report(rig, instant, values):
    """Moves the clock to `instant`, and has a reading arrive then."""
    count = rig.metric("messages_total")
    rig.set_clock(instant)
    rig.tell(instant, values)
    eventually(lambda: rig.metric("messages_total") > count)


def decision(rig, instant, values):
    report(rig, instant - 20, values)
    rig.set_clock(instant)
    return rig.answer(instant)


def test_a_dwell_and_a_doubt_about_a_sensor_outlast_a_reload(rig):
    """The engine pays until midnight, and is held past it. The battery discharges, and its level stands still."""
    text = HOUSE.replace("[0.1, 0.4]", str([0.1] * 21 + [0.4] * 3)) + ENGINE
    start(rig, text, MIDNIGHT - 4 * HOUR - 60)
    values, answers = GOOD | {"load": 5, "battery.power_kw": 0}, []
    for hour in range(-4, 3):
        if hour == 0:
            reload(rig, f"{text}# edited\n")
        answers.append(decision(rig, MIDNIGHT + hour * HOUR, values))
        values["battery.power_kw"] = answers[-1]["values"]["battery.power_kw"]
    assert [answer["values"]["engine.power_kw"] for answer in answers] == [0, 1, 1, 1, 1, 1, 0]
    is_doubted = ["battery.energy_kwh" in " ".join(answer.get("notes", [])) for answer in answers]
    assert is_doubted[3:5] == [True, True]


def test_metered_energy_and_the_peak_outlast_a_reload_that_lowers_the_limit(rig):
    text = PEAK.replace("peak_charge", "initial_kw = 5, peak_charge")
    start(rig, text, MIDNIGHT - 60)
    decision(rig, MIDNIGHT, GOOD)
    for minute in range(5, 65, 5):
        if minute == 35:
            reload(rig, text)
        report(rig, MIDNIGHT + 60 * minute, GOOD | {"grid.power_kw": 9 if minute <= 30 else 3})
    rig.answer(MIDNIGHT + HOUR)
    reload(rig, text.replace("import_kw = 10", "import_kw = 2"))
    assert decision(rig, MIDNIGHT + 2 * HOUR, GOOD | {"grid.power_kw": 2})["mode"] == "optimal"
    peak = pytest.approx(6, abs=0.3)  # half at 9, and half at 3
    eventually(lambda: rig.metric("state", device="grid", field="peak_kw") == peak)


def test_a_key_of_20000_parts_leaves_the_old_site_in_use(rig):
    start(rig, HOUSE, MIDNIGHT - 60)
    rig.site.write_text(HOUSE + "a." * 20_000 + "a = 1")
    rig.daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: "over 16 dotted parts" in rig.daemon.output and rig.metric("reload_failed"))
    assert decision(rig, MIDNIGHT, GOOD)["values"]["battery.power_kw"] == 2


def test_a_deleted_state_folder_is_counted_and_made_again_with_its_lock(rig, spawn):
    start(rig, HOUSE, MIDNIGHT - 60)
    decision(rig, MIDNIGHT, GOOD)
    (state := rig.folder / "state").rename(rig.folder / "gone")  # at one stroke, so that the daemon cannot come between
    shutil.rmtree(rig.folder / "gone")
    eventually(lambda: rig.metric("journal_errors_total") == 1)
    second = spawn("run", rig.site, "--broker", rig.broker.url, "--state", state, "--shadow", "--metrics", "off")
    assert (second.wait(), f"already running on {state}" in second.output) == (1, True)
    decision(rig, MIDNIGHT + HOUR, GOOD)
    with open_journal(state) as journal:
        kept = [entry.time for entry in journal.entries(journal.ids)]
    # The reading just before midnight may also have brought a decision for the hour that was ending.
    assert kept in ([MIDNIGHT, MIDNIGHT + HOUR], [MIDNIGHT - HOUR, MIDNIGHT, MIDNIGHT + HOUR])

"""The ledger against the plant's own settlements, which share no code with it."""

import sqlite3
from contextlib import closing

import pytest

from controller.core.cycle import Controller
from controller.daemon.api.ledger import Ledger
from controller.daemon.api.ledger_file import FILE_NAME, LedgerFile
from controller.policies import make_policy
from simulators.plant.plant import Plant
from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT
from twin.base.calendar import stamp
from twin.site.archive import Archive
from twin.sitefile import parse_site

SITE = HOUSE.replace("initial_kwh = 5", "initial_kwh = 0\ncharge_efficiency = 0.9").replace("[2]", "[2], noise = 0.2")
SITE += '[policies.ahead]\ntype = "mpc"\n'


@pytest.fixture
def archive(tmp_path):
    return Archive.load(parse_site(SITE, tmp_path / "site.toml"), 0)


def run(archive, hours, ledger_at, hidden=()):
    """Gives the plant's settlements. `ledger_at` gives the ledger for each hour."""
    site, first = archive.site, archive.site.calendar.step_at(MIDNIGHT)
    controller = Controller(archive, make_policy(site.policy("ahead"), archive, 0))
    plant, settled = Plant(archive, range(first, first + hours + 1)), []
    for hour in range(hours + 1):
        ledger, readings = ledger_at(hour, controller), plant.telemetry()
        for key in hidden:
            readings.values.pop(key, None)
        setpoints = controller.step(readings)
        ledger.take(controller, None)
        settled.append(plant.advance(setpoints).values)
    return settled[:-1]


def bill_saved(settled):
    """Against the lights alone, which are what the meter would show with the battery idle."""
    idle = sum(each["lights.power_kw"] * (0.1 if hour % 24 < 12 else 0.4) for hour, each in enumerate(settled))
    return idle - sum(each["cost"] for each in settled)


@pytest.mark.parametrize("hidden", [(), ("battery.power_kw",)])
def test_history_and_savings_are_what_the_plant_settled(archive, hidden):
    ledger = Ledger()
    settled = run(archive, 24, lambda *_: ledger, hidden)
    left = settled[-1]["battery.energy_kwh"] * (0.1 + 0.01) / 0.9  # at what it cost: price, wear and losses
    saved = ledger.saved(archive.site, MIDNIGHT + 24 * HOUR, shadow=False)
    assert saved["month"] == pytest.approx(bill_saved(settled) + left, abs=1e-5)
    assert (saved["month"] > 2, saved["today"], saved["since"]) == (True, 0, "2025-01-15")
    history = ledger.history(archive.site, MIDNIGHT + 24 * HOUR)
    assert (history["start"], history["interval"]) == (stamp(MIDNIGHT), "1h")
    for key in ("grid.power_kw", "battery.power_kw", "battery.energy_kwh", "cost"):
        assert history["values"][key] == pytest.approx([each[key] for each in settled], abs=1e-5)


def test_a_restart_loses_nothing_and_the_file_keeps_one_day(archive, tmp_path):
    files, ledgers, unbroken = [], [], Ledger()

    def restarted(hour, controller):
        if hour in (0, 14):
            for file in files:
                file.close()
            files.append(LedgerFile(tmp_path))
            ledgers.append(Ledger(files[-1]))
            ledgers[-1].take(controller, None)
        return ledgers[-1]

    run(archive, 26, restarted)
    files[-1].close()
    run(archive, 26, lambda *_: unbroken)
    stored, now = Ledger(LedgerFile(tmp_path)), MIDNIGHT + 26 * HOUR
    assert stored.saved(archive.site, now, False) == unbroken.saved(archive.site, now, False)
    assert stored.rows == unbroken.rows
    assert list(stored.rows) == list(range(MIDNIGHT + 2 * HOUR, now, HOUR))


@pytest.mark.parametrize("fault", ["damaged", "newer"])
def test_a_file_that_cannot_be_read_is_set_aside(tmp_path, fault, caplog):
    if fault == "damaged":
        (tmp_path / FILE_NAME).write_text("no database" * 100)
    else:
        with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
            db.execute("PRAGMA user_version = 99")
    assert Ledger(LedgerFile(tmp_path)).rows == {}
    assert "start anew" in caplog.text
    assert [path.name for path in tmp_path.iterdir()] == ["ledger.db.unreadable"]


def test_a_shadow_daemon_claims_no_saving(archive):
    ledger = Ledger()
    run(archive, 2, lambda *_: ledger)
    assert ledger.saved(archive.site, MIDNIGHT + 2 * HOUR, shadow=True)["month"] is None

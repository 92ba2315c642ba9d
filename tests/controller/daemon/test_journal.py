import shutil
import sqlite3

import pytest

from controller.daemon.journal import Journal
from controller.daemon.session import Session, Setup
from controller.journal.overrides import Change, SavedOverrides
from controller.journal.reader import open_journal
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT, decide_at
from twin.base.errors import InputError
from twin.site.overrides import Override


def resumed(folder, text=HOUSE):
    (folder / "site.toml").write_text(text)
    setup = Setup(folder / "site.toml", "myopic")
    session = Session(setup, setup.load(), lambda _: None)
    session.resume(Journal(folder / "state", session.site))
    return session


def decide(session, hours):
    for hour in hours:
        decide_at(session, MIDNIGHT + hour * HOUR, GOOD)
        session.journal.trim()
    session.journal.close()


def edit(folder, statement):
    db = sqlite3.connect(folder / "state/journal.sqlite", isolation_level=None)
    db.execute(statement)
    db.close()


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"not a database" * 100,
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:8192] + b"\xff" * (len(whole) - 8192),
        lambda whole: whole.replace(b'"levels"', b'"le\0els"'),
    ],
)
def test_a_damaged_journal_is_set_aside_whole(tmp_path, damage):
    decide(resumed(tmp_path), range(50))
    file = tmp_path / "state/journal.sqlite"
    file.write_bytes(damaged := damage(file.read_bytes()))
    decide(resumed(tmp_path), [60])
    assert damaged in [kept.read_bytes() for kept in file.parent.glob("journal.sqlite.damaged-*")]
    assert resumed(tmp_path).controller.last.setpoints.time == MIDNIGHT + 60 * HOUR


def test_a_journal_of_a_newer_format_or_another_site_is_refused(tmp_path):
    decide(resumed(tmp_path), [0])
    with pytest.raises(InputError, match="belongs to site 'house'"):
        resumed(tmp_path, HOUSE.replace('"house"', '"barn"'))
    edit(tmp_path, "PRAGMA user_version = 5")
    with pytest.raises(InputError, match="format 5 is newer"):
        resumed(tmp_path)


@pytest.mark.thorough
def test_the_oldest_entries_make_room(tmp_path):
    text = HOUSE + "[service]\njournal_mb = 1"
    decide(resumed(tmp_path, text), range(3500))
    session = resumed(tmp_path, text)
    assert 0.5 * 2**20 < session.journal.size <= 2**20
    assert session.controller.last.setpoints.time == MIDNIGHT + 3499 * HOUR


def test_a_busy_operator_fills_only_the_log_of_overrides(tmp_path):
    session = resumed(tmp_path, HOUSE + "[service]\njournal_mb = 1")
    decide_at(session, MIDNIGHT, GOOD)
    hold = Override(key="battery.power_kw", max=0, until=MIDNIGHT + HOUR, note="x" * 200)
    for _ in range(60):  # 2 MB in all
        session.journal.write_overrides(SavedOverrides({"a": hold}), [Change("set", "a", "mqtt", hold)] * 100, MIDNIGHT)
    assert session.journal.size <= 2**20
    assert session.journal.saved_overrides().standing == {"a": hold}
    assert session.journal.snapshot().last.setpoints.time == MIDNIGHT
    session.journal.close()


def test_a_solve_that_fails_or_is_late_gives_the_safe_setpoints(tmp_path, monkeypatch):
    session = resumed(tmp_path, HOUSE.replace("wear_cost", "safe_kw = -0.5\nwear_cost"))
    failed = decide_at(session, MIDNIGHT, GOOD | {"load": 1e30}).setpoints
    moments = iter(range(0, 1000, 11))
    monkeypatch.setattr("controller.daemon.session.perf_counter", lambda: next(moments))
    late = decide_at(session, MIDNIGHT + HOUR, GOOD).setpoints
    assert [(each.mode, each.values["battery.power_kw"]) for each in (failed, late)] == [("fallback", -0.5)] * 2
    assert late.notes[0] == "the solve missed its deadline of 10 s"


@pytest.mark.parametrize("ending", ["*", ".sqlite", "-wal", "-shm"])
def test_files_that_are_deleted_under_it_are_put_back_whole(tmp_path, caplog, ending):
    session = resumed(tmp_path)
    decide_at(session, MIDNIGHT, GOOD)
    assert not session.journal.is_displaced
    for file in (tmp_path / "state").glob(f"journal*{ending.lstrip('*')}"):
        file.unlink()
    decide_at(session, MIDNIGHT + HOUR, GOOD)
    with open_journal(tmp_path / "state") as journal:
        assert (len(journal.ids), caplog.text.count("deleted or moved")) == (2, 1)
    session.journal.close()


def test_a_deleted_folder_that_another_daemon_has_taken_is_left_to_it(tmp_path, caplog):
    first = resumed(tmp_path)
    decide_at(first, MIDNIGHT, GOOD)
    shutil.rmtree(tmp_path / "state")
    second = resumed(tmp_path)
    decide_at(second, MIDNIGHT + 5 * HOUR, GOOD)
    decide(first, [1])
    decide(second, [6])
    assert "Control goes on without it" in caplog.text
    with open_journal(tmp_path / "state") as journal:
        assert [entry.time for entry in journal.entries(journal.ids)] == [MIDNIGHT + 5 * HOUR, MIDNIGHT + 6 * HOUR]

import csv
import json
import sqlite3
from math import nan

import pytest

from controller.calibration.samples import gather
from controller.daemon.journal import Journal
from controller.daemon.session import Session, Setup
from controller.journal.reader import open_journal
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT, decide_at
from tests.controller.daemon.test_journal import resumed
from twin.messaging.messages import Forecast
from twin.sitefile import load_site

NOISY = HOUSE.replace("profile = [2]", "profile = [2, 4, 3], noise = 0.3")
PLANNED = NOISY.replace(
    'price = "price" }', 'price = "price", position = "planned", short_price = 0.6, long_price = 0 }'
)
QUICK = """
[planners.stochastic]
type = "stochastic"
scenarios = 3

[policies.correcting]
type = "myopic"
correct_every = "20min"
"""
DAYS = "--from 2025-01-15 --to 2025-01-17"


@pytest.fixture
def scores(dispatchd, tmp_path):
    def run(line):
        status, _, err = dispatchd(line)
        assert status == 0, err
        policies = json.loads((tmp_path / line.split()[-1] / "summary.json").read_text())["policies"]
        return {name: figures["score"] for name, figures in policies.items()}

    return run


@pytest.mark.parametrize(
    ("text", "policy", "count"),
    [
        *((NOISY, policy, 48) for policy in ("slopes", "schedule", "hindsight")),
        pytest.param(NOISY, "mpc", 48, marks=pytest.mark.thorough),
        pytest.param(PLANNED, "slopes", 48, marks=pytest.mark.thorough),
        (PLANNED, "schedule", 48),
        (NOISY, "correcting", 144),
    ],
    ids=lambda value: {NOISY: "plain", PLANNED: "planned"}.get(value),
)
def test_a_backtest_replays_to_its_own_setpoints_and_score(dispatchd, scores, tmp_path, text, policy, count):
    (tmp_path / "site.toml").write_text(text + QUICK)
    score = scores(f"backtest site.toml {DAYS} --seed 3 --policy {policy} --out out")[policy]
    (tmp_path / "site.toml").unlink()
    assert f"All {count} decisions came out as" in dispatchd("replay out")[1]
    assert f"All {count // 2} decisions" in dispatchd("replay out --from 2025-01-16")[1]
    assert scores(f"replay out --policy {policy} --out again") == pytest.approx({"recorded": score, policy: score})


def test_what_if_equals_a_backtest_of_the_other_site_and_policy(scores, tmp_path):
    (tmp_path / "site.toml").write_text(NOISY)
    (tmp_path / "other.toml").write_text(
        NOISY.replace("capacity_kwh = 10", "capacity_kwh = 20").replace("0.4]", "0.3]")
    )
    recorded = scores(f"backtest site.toml {DAYS} --policy myopic --out out")["myopic"]
    expected = scores(f"backtest other.toml {DAYS} --policy mpc --out other")["mpc"]
    found = scores("replay out --site other.toml --policy mpc --out again")
    assert found == pytest.approx({"recorded": recorded, "mpc": expected})


def test_a_setpoint_that_differs_fails_the_replay(dispatchd, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE)
    dispatchd(f"backtest site.toml {DAYS} --policy myopic --out out")
    with sqlite3.connect(tmp_path / "out/myopic.sqlite") as db:
        db.execute(
            """UPDATE decisions SET setpoints = json_set(setpoints, '$.values."lights.shed_kw"', 1) WHERE id = 5"""
        )
    db.close()
    status, out, err = dispatchd("replay out")
    assert status == 1
    assert "2025-01-15T04:00:00Z" in out
    assert "1 of 48 decisions" in err


def live(folder, hours, prices, load=2.0):
    """A daemon's session on series that only arrive over MQTT, with a battery that never moves."""
    text = HOUSE.replace(", profile = [0.1, 0.4]", "").replace(", profile = [2]", "")
    (folder / "site.toml").write_text(text)
    setup = Setup(folder / "site.toml", clock="telemetry")
    session = Session(setup, setup.load(), lambda _: None)
    session.resume(Journal(folder / "state", session.site))
    body = {"start": "2025-01-15T00:00:00Z", "interval": "1h", "values": {"price": prices, "load": [2] * 48}}
    session.controller.revise(forecast := Forecast.decode(json.dumps(body).encode()), MIDNIGHT + hours[0] * HOUR)
    session.journal.write_forecast(forecast, MIDNIGHT + hours[0] * HOUR)
    for hour in hours:
        decide_at(session, MIDNIGHT + hour * HOUR, {"load": load, "battery.energy_kwh": 5})
    session.journal.close()


def test_a_daemons_journal_replays_across_restarts_and_revised_prices(dispatchd, tmp_path):
    live(tmp_path, range(6), [0.1, 0.4] * 24)
    live(tmp_path, range(8, 14), [0.5, 0.2] * 24, load=3.0)
    assert "All 12 decisions came out as" in dispatchd("replay state")[1]
    status, out, _ = dispatchd("report state --out report")
    assert status == 0
    assert "load was not measured in 2 intervals" in out
    assert "2 intervals ran in mode 'safe'" in out
    assert "not the meter" in (tmp_path / "report/report.html").read_text()


def test_what_if_does_not_know_a_revision_before_it_came(dispatchd, tmp_path):
    live(tmp_path, range(2), [0.1] * 48)
    live(tmp_path, range(2, 4), [0.1, 0.1] + [5.0] * 46)
    assert dispatchd("replay state --policy mpc --policy hindsight --out out")[0] == 0

    def first_power(policy):
        header, first, *_ = (tmp_path / f"out/{policy}.csv").read_text().splitlines()
        return float(dict(zip(header.split(","), first.split(","), strict=True))["battery.power_kw"])

    assert first_power("mpc") >= 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())["policies"]
    # Hindsight keeps the 5 kWh and buys nothing dear: 3 kWh at 0.1, and wear on 5 kWh.
    assert summary["hindsight"]["cost"] == pytest.approx(0.35)


def test_a_site_on_other_intervals_is_refused(dispatchd, tmp_path):
    live(tmp_path, range(2), [0.1] * 48)
    (tmp_path / "other.toml").write_text(HOUSE.replace('"1h"', '"15min"'))
    status, _, err = dispatchd("replay state --site other.toml")
    assert (status, "'interval' and 'timezone'" in " ".join(err.split())) == (2, True)


def under(folder, text, hours, **measured):
    """A myopic daemon's hours under one site file."""
    session = resumed(folder, text)
    for hour in hours:
        decide_at(session, MIDNIGHT + int(hour * HOUR), measured)
    session.journal.close()


def test_each_interval_is_judged_by_the_site_file_of_its_time(dispatchd, scores, tmp_path):
    """Two hours of 8 kW at 0.1, then two of 2 kW under a lower limit, with a fee of 0.05 and a heater of 1 kW."""
    first = HOUSE[: HOUSE.index("[devices.battery]")]
    second = first.replace("import_kw = 10", "import_kw = 3, import_fee = 0.05")
    under(tmp_path, first, range(2), load=8)
    under(tmp_path, second + 'heater = { type = "load", carrier = "power", power = 1 }', range(2, 4), load=2)
    found = scores("replay state --policy mpc --out out")
    assert found == pytest.approx(dict.fromkeys(["recorded", "mpc"], 2 * 8 * 0.1 + 2 * 3 * 0.15))
    recorded = json.loads((tmp_path / "out/summary.json").read_text())["policies"]["recorded"]
    assert (recorded["shed_kwh"], recorded["violations"]) == (0, 0)
    assert "changed at 2025-01-15T02:00:00Z" in (tmp_path / "out/report.html").read_text()
    assert "All 4 decisions came out as" in dispatchd("replay state")[1]


def test_a_run_keeps_its_levels_over_a_change_and_a_removed_store_keeps_its_past(scores, tmp_path):
    """The battery gives 2 kWh, then 1 kWh under a lower limit, and is then removed. A stored kWh is worth 0.02."""
    first = HOUSE.replace("wear_cost = 0.01", "leftover_value = 0.02")
    under(tmp_path, first, [0], **GOOD)
    under(tmp_path, first.replace("discharge_kw = 3", "discharge_kw = 1"), [1], **GOOD | {"battery.energy_kwh": 3})
    under(tmp_path, HOUSE[: HOUSE.index("[devices.battery]")], [3], load=2)
    by_hand = 0.1 * (0 + 1 + 2 + 2) + 0.02 * 3
    found = scores("replay state --policy myopic --out out")
    assert found["recorded"] == pytest.approx(by_hand)
    assert found["myopic"] == pytest.approx(by_hand - 0.1 + 0.02)  # it also runs in the hour that the daemon missed
    rows = list(csv.DictReader((tmp_path / "out/myopic.csv").read_text().splitlines()))
    assert [row["battery.energy_kwh"] for row in rows] == ["3.0", "2.0", "1.0", "nan"]


def test_days_on_other_intervals_are_left_out_and_named(dispatchd, tmp_path):
    under(tmp_path, HOUSE.replace('"1h"', '"30min"'), [0, 0.5], **GOOD)
    under(tmp_path, HOUSE, [24], **GOOD)
    under(tmp_path, f"{HOUSE}# a comment", [25], **GOOD)
    out = " ".join(dispatchd("report state --out out")[1].split())
    assert ("Before 2025-01-16T00:00:00Z the site had another" in out, "changed at" in out) == (True, False)
    assert "00:00:00Z to 2025-01-15T01:00:00Z" in dispatchd("report state --to 2025-01-16 --out out")[1]


def test_calibration_leaves_out_setpoints_that_went_out_with_the_wrong_sign(tmp_path):
    output = '[outputs."battery.power_kw"]\ntopic = "inverter"\n'
    under(tmp_path, HOUSE + output, range(2), **GOOD)
    under(tmp_path, f"{HOUSE}{output}invert = true", range(2, 5), **GOOD)
    with open_journal(tmp_path / "state") as journal:
        samples = gather(journal, journal.ids, load_site(tmp_path / "site.toml"))
    assert samples.order("battery.power_kw").tolist() == pytest.approx([nan, nan, 2, 2], nan_ok=True)


def test_a_second_run_into_a_folder_leaves_nothing_of_the_first_and_loses_nothing(dispatchd, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE)
    (out := tmp_path / "out").mkdir()
    for name in ("notes.csv", "myopic.csv"):
        (out / name).write_text("mine")
    day = "--from 2025-01-15 --to 2025-01-16"
    dispatchd(f"backtest site.toml {day} --policy slopes --out out")
    (tmp_path / "site.toml").write_text(HOUSE.replace("battery", "pack"))
    for _ in range(2):
        dispatchd(f"backtest site.toml {day} --policy myopic --out out")
    assert "pack.power_kw" in dispatchd("explain out --at 11:00")[1]
    assert [file.name for file in sorted(out.glob("earlier-*/*"))] == ["myopic.csv", "slopes.csv", "slopes.sqlite"]
    assert [(out / name).read_text() for name in ("notes.csv", "earlier-1/myopic.csv")] == ["mine", "mine"]
    assert dispatchd("report out --out out")[0] == 0
    assert (out / "myopic.sqlite").exists()
    assert dispatchd("plan site.toml --day 2025-01-15 --out out")[0] == 0
    dispatchd(f"backtest site.toml {day} --policy mpc --out out")
    of_the_plan = {"plan", "outlook"}
    assert {file.stem for file in out.glob("*.*")} == {"notes", *of_the_plan, "recorded", "mpc", "report", "summary"}


@pytest.mark.thorough
def test_a_backtest_in_fine_steps_thins_its_corrections_and_every_command_reads_the_rest(dispatchd, tmp_path):
    fast = 'correct_every = "1s"\n[service]\njournal_mb = 1'
    (tmp_path / "site.toml").write_text(NOISY + fast)
    assert dispatchd("backtest site.toml --from 2025-01-15 --to 2025-01-16 --step 10s --out out")[0] == 0
    with open_journal(tmp_path / "out") as journal:
        assert journal.entry(journal.ids[-1]).time == MIDNIGHT + 23 * HOUR
        assert 24 < journal.count(journal.ids) < 24 * 360
    assert "23:59:50" in dispatchd("explain out --at 23:59:55 --json")[1]
    for line in ("replay out", "explain out --at 23:59:55", "report out --out page", "calibrate out"):
        status, _, err = dispatchd(line)
        assert status == 0, err

import json
import sqlite3

import pytest

from controller.daemon.journal import Journal
from controller.daemon.session import Session, Setup
from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT, decide_at
from twin.messaging.messages import Forecast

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

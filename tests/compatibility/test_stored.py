"""All that the release stored still opens, and means what it meant."""

import json

import pytest
from pydantic import create_model

import dispatchd
from tests.compatibility import internals, uses
from tests.compatibility.conftest import listed

RECORDED = listed("recorded")
JOURNALS = {
    "daemon": ("market", RECORDED["daemon"]["decisions"]),
    "results/backtest/fixed.sqlite": ("shop", 48),
    "results/rivals/sweep.sqlite": ("shop", 24),
}
"""Each one's site, and its number of decisions."""


def about(rows, tolerance=1e-6):
    return [pytest.approx(row, abs=tolerance) for row in rows]


def recorded_columns(new, old):
    """The rows of a new results file, without any column that was added after the old one was written."""
    return [{key: row[key] for key in old[0]} for row in uses.rows(new)]


@pytest.mark.parametrize(("site", "fingerprint"), RECORDED["fingerprints"].items())
def test_a_site_file_loads_and_keeps_its_fingerprint(samples, site, fingerprint):
    dispatchd.load_site(samples / site)
    assert internals.site_model(samples / site).fingerprint == fingerprint


@pytest.mark.parametrize("site", [site for site in RECORDED["fingerprints"] if site.startswith("sites/")])
def test_check_accepts_a_site_file(product, samples, site):
    assert (samples / site).stem in product.run("check", samples / site)


@pytest.mark.parametrize("site", ["sites/devices.toml", "sites/networks.toml"])
@pytest.mark.parametrize("used", [False, True])
def test_a_key_added_later_changes_the_fingerprint_only_where_it_is_used(samples, site, used):
    model = internals.site_model(samples / site)
    for parts in (model.devices, model.networks):
        for part in parts.values():
            later = create_model("Later", __base__=type(part), added_later=(float, 1.0))
            vars(part)["added_later"] = 2.0 if used else 1.0
            object.__setattr__(part, "__class__", later)
    vars(model).pop("fingerprint", None)  # it is cached
    assert (model.fingerprint != RECORDED["fingerprints"][site]) == used


@pytest.mark.parametrize(
    ("kind", "part"), {"sweep": "by_stress", "spar": "curve", "batch": "curve", "cuts": "cuts"}.items()
)
def test_slopes_open_whole(samples, tmp_path, kind, part):
    path = samples / f"slopes/{kind}.json"
    dispatchd.load_site(samples / uses.SLOPES[kind]).load_slopes(path).save(tmp_path / "again.json")
    old, new = (json.loads(file.read_text()) for file in (path, tmp_path / "again.json"))
    assert old[part]
    del old["sha256"], old["format"]  # these change when a later format adds something
    assert {key: new[key] for key in old} == old


@pytest.mark.parametrize("kind", uses.SLOPES)
def test_slopes_give_the_recorded_decisions(samples, kind):
    recorded = RECORDED["decisions"][kind]
    decided = [{key: decision[key] for key in recorded[0]} for decision in uses.decisions(samples, kind)]
    assert decided == about(recorded)


def test_a_backtest_on_saved_slopes_gives_the_recorded_results(product, samples, tmp_path):
    uses.run(product, samples, uses.RUNS["backtest"], "--out", tmp_path)
    for name in ("fixed.csv", "myopic.csv"):
        old = uses.rows(samples / "results/backtest" / name)
        assert recorded_columns(tmp_path / name, old) == about(old, 1e-4)


def test_the_neural_planner_plans_as_recorded(product, samples, tmp_path):
    uses.run(product, samples, uses.RUNS["plan"], "--out", tmp_path)
    old = uses.rows(samples / "results/plan/plan.csv")
    assert recorded_columns(tmp_path / "plan.csv", old) == about(old, 1e-3)


@pytest.mark.parametrize("journal", ["daemon", "results/backtest/fixed.sqlite"])
def test_replay_agrees_with_a_journal(product, samples, journal):
    """The journal of `sweep` is left out: slopes that are retrained are also chosen by the forecaster's errors."""
    assert f"All {JOURNALS[journal][1]} decisions" in uses.run(
        product, samples, f"replay {journal} --site-folder sites"
    )


@pytest.mark.parametrize("journal", JOURNALS)
def test_report_reads_a_journal(product, samples, tmp_path, journal):
    uses.run(product, samples, f"report {journal} --site-folder sites --out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["site"], summary["intervals"]) == JOURNALS[journal]
    assert summary["site"] in (tmp_path / "report.html").read_text()
    if journal.endswith("fixed.sqlite"):
        backtest = json.loads((samples / "results/backtest/summary.json").read_text())
        assert summary["policies"]["recorded"]["cost"] == pytest.approx(backtest["policies"]["fixed"]["cost"])


def explained(product, samples, journal, time):
    return json.loads(uses.run(product, samples, f"explain {journal} --site-folder sites --at {time} --json"))


def test_explain_reads_the_daemons_journal(product, samples):
    found = explained(product, samples, "daemon", "2025-01-16T09:00")
    assert found["setpoints"] == pytest.approx(RECORDED["daemon"]["exchanges"][0]["setpoints"]["values"])
    # The site's profile says 104 EUR/MWh, and the forecast that came over MQTT 9 more.
    assert found["seen"]["price"] == pytest.approx(0.113)


@pytest.mark.parametrize("journal", ["results/backtest/fixed.sqlite", "results/rivals/sweep.sqlite"])
def test_explain_reads_a_backtests_journal(product, samples, journal):
    found = explained(product, samples, journal, "18:00")
    then = next(row for row in uses.rows(samples / "sites/shop.csv") if row["time"] == "2025-01-15T18:00Z")
    assert (found["seen"]["price"], found["seen"]["load"]) == pytest.approx((then["price"] / 1000, then["load"]))
    assert found["worth"]["battery.energy_kwh"] > 0


@pytest.mark.parametrize(
    ("journal", "efficiency"), [("daemon", RECORDED["daemon"]["efficiency"]), ("results/backtest/fixed.sqlite", 0.95)]
)
def test_calibrate_finds_the_plants_efficiency_in_a_journal(product, samples, journal, efficiency):
    found = json.loads(uses.run(product, samples, f"calibrate {journal} --site-folder sites --json"))
    [battery] = [device for device in found["devices"] if device["device"] == "battery"]
    estimates = {constant["key"]: constant["estimate"] for constant in battery["constants"]}
    assert estimates["round_trip"]["value"] == pytest.approx(efficiency**2, abs=0.005)


@pytest.mark.thorough
def test_a_daemon_goes_on_from_the_journal(product, samples, tmp_path):
    """The first telemetry repeats the journal's last. The rest need its slopes, its plan and its forecast."""
    exchanges = RECORDED["daemon"]["exchanges"]
    answers, counts = uses.resumed(product, samples, tmp_path, [each["telemetry"] for each in exchanges])
    for answer, exchange in zip(answers, exchanges, strict=True):
        recorded = exchange["setpoints"]
        assert (answer["valid_until"], answer["mode"]) == (recorded["valid_until"], recorded["mode"])
        assert answer["values"] == pytest.approx(recorded["values"], abs=1e-6)
    assert not any(counts.values()), counts
    total = RECORDED["daemon"]["decisions"] + len(exchanges) - 1
    assert f"All {total} decisions" in product.run("replay", tmp_path, "--site-folder", samples / "sites")

"""A peak that is billed on the meter's own span, and only in a window."""

from datetime import date

import numpy as np
import pytest

from controller.coordination.toml_text import toml_text
from controller.core.cycle import Controller
from controller.learning.closed_form_training import has_closed_form
from controller.policies import make_policy
from simulators.plant.plant import Plant
from tests.controller.core import seconds as rig
from tests.sites import (
    DAY,
    archive_of,
    battery,
    controller_of,
    days,
    grid,
    load,
    powers,
    prices,
    run,
    site_of,
    stored,
    tables_of,
)
from twin.base.errors import InputError
from twin.base.schema import Conditions
from twin.lp.layout import ROOT
from twin.lp.program import Program
from twin.lp.stage import compile_stage
from twin.messaging.messages import Readings
from twin.site.policy_options import TYPES
from twin.sitefile import load_site

EVENING = {"start": "16:00", "end": "20:00"}


def demand_window(window=EVENING, top=None, **devices):
    """A car takes 8 kW at night, and supper 4 kW for two hours."""
    meter = grid(0.2, import_kw=20, peak_charge=12, peak_window=window)
    series = {"load": powers([1, 8, 8, 8] + [1] * 13 + [4, 4] + [1] * 5)}
    return site_of({"grid": meter, "house": load("load")} | devices, series, **top or {})


def measured(interval, values, seconds, known="now", devices=None, **keys):
    """A site whose load takes these values from midnight on, and the steps that they fill."""
    meter = grid(**{"import_kw": 200, "peak_charge": 10} | keys)
    series = {"load": stored(powers(known=known))}
    site = site_of({"grid": meter, "house": load("load")} | (devices or {}), series, interval=interval)
    steps = days(site)[: len(values) * seconds // site.interval]
    values = np.append(values, np.full(3 * 86400 // seconds, values[-1]))
    return archive_of(site, steps.start, {"load": values}, seconds=seconds), steps


def ticks(archive, steps, seconds, hidden=("grid.peak_kw",), policy="myopic", **options):
    """Each interval's settlement, and each decision. The controller is not told the `hidden` readings."""
    policy = make_policy(TYPES[policy].model_validate({"type": policy}), archive)
    controller, plant = Controller(archive, policy, **options), Plant(archive, steps, seconds)
    settlements, decisions = [], []
    while True:
        readings = plant.telemetry() if not plant.is_done else Readings(plant.time, plant.powers() | plant.levels())
        values = {key: value for key, value in readings.values.items() if key not in hidden}
        setpoints = controller.step(Readings(readings.time, values))
        decisions.append(controller.last)
        if plant.is_done:
            return settlements, decisions
        if settlement := plant.advance(setpoints):
            settlements.append(settlement.values)


@pytest.mark.parametrize("policy", ["slopes", "mpc", "hindsight"])
def test_only_the_window_is_billed(policy):
    store = battery(capacity_kwh=6, initial_kwh=6, charge_kw=5, discharge_kw=5)
    result = run(demand_window(battery=store), policy)
    # The window takes 10 kWh in four hours, and the battery gives 6.
    assert (result["grid.peak_kw"][-1], result["grid.peak_cost"].sum()) == pytest.approx((1, 12), rel=0.01)


@pytest.mark.parametrize(
    ("window", "day", "peak_kw"),
    [
        (EVENING | {"days": "mon-fri"}, DAY, 4),
        (EVENING | {"days": "mon-fri"}, date(2024, 6, 9), 0),
        (EVENING | {"days": "mon-fri"}, date(2024, 10, 3), 0),
        (EVENING | {"months": "nov-mar"}, DAY, 0),
        ({"start": "22:00", "end": "02:00", "days": "sun"}, DAY, 8),
        ({"start": "22:00", "end": "02:00", "days": "mon"}, DAY, 1),
        ([{"start": "06:00", "end": "09:00"}, {"start": "18:00", "end": "24:00"}], DAY, 4),
    ],
)
def test_days_holidays_and_midnight(window, day, peak_kw):
    site = demand_window(window, {"holidays": "DE"})
    result = run(site, "hindsight", days(site, day))
    planned = sum(step.cost for step in result.controller.policy._plan.values())
    assert (result["grid.peak_cost"].sum(), planned) == pytest.approx((12 * peak_kw, result["cost"].sum()))


@pytest.mark.parametrize(
    ("keys", "place", "fix"),
    [
        ({"peak_window": {"start": "16:00", "end": "25:00"}}, "peak_window", "24:00"),
        ({"peak_window": {"start": "16:00", "end": "16:00"}}, "peak_window", "whole days"),
        ({"peak_window": {"start": "16:10", "end": "20:00"}}, "peak_window", "shorter 'peak_interval'"),
        ({"peak_window": "16:00-20:00"}, "peak_window", "start ="),
        ({"peak_interval": "10min"}, "peak_interval", "15min, 30min, 1h"),
        ({"peak_interval": "2h"}, "peak_interval", "15min, 30min, 1h"),
        ({"import_limit": -1}, "import_limit", "or 0"),
        ({"export_limit": 5}, "export_limit", "export_kw"),
    ],
)
def test_a_key_that_cannot_work_is_refused_with_its_place_and_fix(tmp_path, keys, place, fix):
    tables = tables_of({"grid": grid(peak_charge=10, **keys), "house": load()}, interval="15min")
    (path := tmp_path / "site.toml").write_text(toml_text(tables))
    with pytest.raises(InputError, match=f"(?s)devices.grid.{place}.*{fix}"):
        load_site(path)


@pytest.mark.parametrize("hidden", [("grid.peak_kw",), ()])
def test_a_spike_of_20_seconds_counts_by_its_quarter_hour(hidden):
    values = np.full(90, 10.0)
    values[20] = 100
    settlements, decisions = ticks(*measured("1min", values, 20, peak_interval="15min"), 20, hidden)
    assert settlements[-1]["grid.peak_kw"] == pytest.approx(10 + 90 * 20 / 900)
    assert decisions[-1].observation.levels["grid.peak_kw"] == pytest.approx(12)
    assert max(each.observation.levels["grid.peak_kw"] for each in decisions) == pytest.approx(12)


def test_with_no_meter_the_plan_stands_in_for_it():
    period = measured("5min", [10, 40, 10, 5, 5, 5], 300, peak_interval="15min")
    _, decisions = ticks(*period, 300, ("grid.peak_kw", "grid.power_kw"))
    assert [each.observation.levels["grid.peak_kw"] for each in decisions] == pytest.approx([0] * 3 + [20] * 4)


@pytest.mark.parametrize(("window", "peak_kw"), [({}, 40), ({"peak_window": {"start": "00:30", "end": "02:00"}}, 30)])
def test_an_hourly_site_is_billed_on_its_highest_quarter(window, peak_kw):
    values = np.repeat([10, 40, 10, 30, 10, 10, 10, 10], 3) + np.tile([6, -3, -3], 8)
    settlements, decisions = ticks(*measured("1h", values, 300, peak_interval="15min", **window), 300)
    assert settlements[-1]["grid.peak_kw"] == decisions[-1].observation.levels["grid.peak_kw"] == pytest.approx(peak_kw)


@pytest.mark.parametrize("policy", ["hindsight", "mpc"])
def test_a_plan_evens_out_the_spans_and_not_the_intervals(policy):
    """The spans' means are 10, 40 and 10 kW. The battery cannot halve the spike, but takes 6 kW off its span."""
    store = {"battery": battery(capacity_kwh=10, initial_kwh=10, charge_kw=6, discharge_kw=6)}
    values = [10, 10, 10, 10, 100, 10, 10, 10, 10]
    archive, steps = measured("5min", values, 300, "ahead", store, peak_interval="15min")
    result = run(archive, policy, steps, **({"lookahead": 7} if policy == "mpc" else {}))
    assert result["grid.peak_cost"].sum() == pytest.approx(10 * 34)
    if policy == "hindsight":
        assert sum(step.cost for step in result.controller.policy._plan.values()) == pytest.approx(result["cost"].sum())


@pytest.mark.parametrize(("interval", "span"), [("5min", "15min"), ("15min", "1h"), ("1h", "15min")])
def test_the_closed_form_serves_any_span(interval, span):
    meter = grid(0.2, import_kw=20, peak_charge=12, peak_period="day", peak_interval=span, peak_window=EVENING)
    store = battery(capacity_kwh=6, initial_kwh=6, charge_kw=5, discharge_kw=5)
    series = {"load": powers([1, 8, 8, 8] + [1] * 13 + [4, 4] + [1] * 5)}
    site = site_of({"grid": meter, "house": load("load"), "battery": store}, series, interval=interval)
    assert has_closed_form(site, TYPES["slopes"].model_validate({"type": "slopes"}))
    hour = site.calendar.per_day // 24
    # The optimum is 1 kW, against 4 with no battery. The table's 21 levels cost a little of that, with any span.
    assert 1 - 1e-6 <= run(site, "slopes", days(site)[15 * hour : 20 * hour])["grid.peak_kw"][-1] < 1.2


@pytest.mark.parametrize(
    ("interval", "span", "stage_seconds", "elapsed", "metered", "allowed_kw"),
    [
        ("15min", "15min", 600, 1 / 3, {"grid.power_kw": 130}, 85),
        ("15min", "15min", 615, 1 / 3, {"grid.power_kw": 130}, 85),
        ("15min", "15min", 600, 1 / 3, {"grid.power_kw": 130, "grid.reading_gap_s": 1}, (300 / 1.005 - 130) / 2),
        ("5min", "15min", 150, 0.5, {"grid.span_mean_kw": 150}, 90),
        ("1h", "15min", 2400, 1 / 3, {"grid.span_mean_kw": 130}, 85),
        ("1h", "15min", 2400, 1 / 3, {"grid.span_mean_kw": 40}, 100),
    ],
)
def test_a_correction_spreads_what_the_span_has_left(interval, span, stage_seconds, elapsed, metered, allowed_kw):
    meter = grid(-1, peak_charge=10, peak_target_kw=100, peak_interval=span)
    site = site_of(
        {"grid": meter, "dump": {"type": "dump", "carrier": "electricity", "max_kw": 500}}, interval=interval
    )
    stage = compile_stage(site, stage_seconds / 3600)
    program = Program(stage, [ROOT])
    program.set(stage.inputs(Conditions({}, days(site)[12], {"grid.peak_kw": 0}, {}, elapsed, metered)), np.zeros(1), 0)
    assert program.solve()[0].reports[stage.reported.index("grid.power_kw")] == pytest.approx(allowed_kw)


@pytest.mark.parametrize("policy", ["slopes", "myopic"])
def test_corrections_hold_the_peak_on_a_site_with_history(policy):
    """Each quarter of an hour starts light and ends heavy, so a setpoint that was held through it would pass 100 kW."""
    meter = grid(import_kw=300, peak_charge=15, initial_kw=100)
    devices = {"grid": meter, "house": load("load"), "battery": battery(initial_kwh=100)}
    site = site_of(devices, {"load": stored(powers())}, interval="15min")
    day = np.concatenate([np.tile([90, 120, 135], 4), np.full(276, 60)])
    values = np.tile(day, 12) + np.random.default_rng(0).uniform(-3, 3, 12 * 288)
    archive = archive_of(site, days(site).start - 10 * 96, {"load": values}, seconds=300)
    settlements, decisions = ticks(archive, days(site)[:4], 300, policy=policy, correct_every=300)
    assert settlements[-1]["grid.peak_kw"] == pytest.approx(100)
    assert "fallback" not in {each.setpoints.mode for each in decisions}


@pytest.mark.thorough
@pytest.mark.parametrize("interval", ["1min", "15min", "1h"])
def test_a_late_meter_and_a_lagging_inverter_pass_no_target(interval):
    meter = grid("price", import_kw=300, peak_charge=15, peak_interval="15min", peak_target_kw=100)
    store = battery(capacity_kwh=400, initial_kwh=100, charge_kw=150, discharge_kw=150)
    series = {"demand": powers([70]), "price": prices([0.05, 0.4])}
    policies = {"p": {"type": "slopes", "correct_every": "1s"}}
    site = site_of(
        {"grid": meter, "works": load("demand"), "battery": store}, series, interval=interval, policies=policies
    )
    plant = rig.Rig(rig.controller_of(site), meter_delay=2, lag=3, noise=0.01)
    plant.time = site.calendar.start(days(site).start) + 10 * 3600
    for seconds, load_kw in [(400, 70), (300, 160), (185, 70), (400, 150), (510, 70), (5, 160)]:
        plant.run(seconds, load_kw)
    assert np.reshape(plant.meter, (2, 900)).mean(axis=1) == pytest.approx([99.5, 99.5], abs=0.5)


def test_a_short_correction_sheds_no_load_for_a_long_span():
    site = site_of({"grid": grid(peak_charge=150, peak_interval="1h"), "house": load()}, interval="1min")
    stage = compile_stage(site, 1 / 3600)
    program = Program(stage, [ROOT])
    program.set(stage.inputs(Conditions({}, days(site)[0], {"grid.peak_kw": 0}, {}, 5 / 6)), np.zeros(1), 0)
    assert program.solve()[0].reports[stage.reported.index("house.shed_kw")] == 0


def test_a_span_carries_over_a_restart():
    archive, steps = measured("5min", [10] * 3, 300, peak_interval="15min")
    first, second, start = controller_of(archive, "myopic"), controller_of(archive, "myopic"), archive.calendar.start
    first.step(Readings(start(steps[0]), {"load": 10}))
    first.step(Readings(start(steps[1]), {"load": 10, "grid.power_kw": 70}))
    second.restore(first.snapshot())
    for step in (steps[2], steps.stop):
        second.step(Readings(start(step), {"load": 10, "grid.power_kw": 10}))
    assert second.last.observation.levels["grid.peak_kw"] == pytest.approx(30)

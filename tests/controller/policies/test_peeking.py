"""Change every value that is not yet known at some time, and no decision up to that time changes."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from tests.sites import (
    CAUSAL,
    RIVALS,
    archive_of,
    battery,
    days,
    efficient,
    grid,
    load,
    powers,
    prices,
    run,
    site_of,
    stored,
)
from twin.site.archive import Archive
from twin.sitefile import load_site

TODAY = date(2024, 6, 10)
HISTORY_DAYS = 6
SERIES = {
    "price": prices(),
    "position": powers(known="ahead"),
    "demand": powers(),
    "unforecast": powers(),
    "metered": powers(known="after"),
    "imbalance": prices(known="after"),
}
DEVICES = {
    "grid": grid("price", export_kw=500, position="position", imbalance_price="imbalance", imbalance_rule="two-price"),
    **{name: load(name) for name in ("demand", "unforecast", "metered")},
    "battery": battery(capacity_kwh=3000, initial_kwh=1500, charge_kw=200, discharge_kw=200, **efficient(0.95)),
}


def world(site, seed):
    """Hourly actuals and forecasts, from the start of the history to the end of the day after tomorrow."""
    rng, hours = np.random.default_rng(seed), 24 * (HISTORY_DAYS + 3)
    actuals = {name: rng.uniform(0, 100 if series.unit == "kW" else 0.3, hours) for name, series in site.series.items()}
    return actuals, {name: rng.uniform(0, 100, hours) for name in ("demand", "metered")}


def seen(policy, interval, hour, early=None):
    """All that is decided and trained up to `hour`, in two worlds that part where knowledge ends.

    With `early`, that series parts an hour sooner.
    """
    site = site_of(DEVICES, {name: stored(keys) for name, keys in SERIES.items()}, interval=interval)
    now = 24 * HISTORY_DAYS + hour
    tomorrow = 24 * HISTORY_DAYS + (48 if hour >= 14 else 24)
    parting = {"ahead": tomorrow, "now": now + 1, "after": now}
    (actuals, forecasts), (other_actuals, other_forecasts) = world(site, 1), world(site, 2)
    for name, values in actuals.items():
        same = parting[site.series[name].known] - (name == early)
        other_actuals[name][:same] = values[:same]
    for name, values in forecasts.items():
        other_forecasts[name][:tomorrow] = values[:tomorrow]

    midnight, per_hour = days(site, TODAY).start, 3600 // site.interval
    steps = range(midnight + (hour - 2) * per_hour, midnight + (hour + 1) * per_hour)
    for data in ((actuals, forecasts), (other_actuals, other_forecasts)):
        archive = archive_of(site, midnight - 24 * HISTORY_DAYS * per_hour, *data, seconds=3600)
        result = run(archive, policy, steps, **({"segments": 4, "retrain_every": "1h"} if policy == "slopes" else {}))
        controller = result.controller
        # A setpoint at its limit could hide a leak, so what it was decided from must be equal too.
        outlook = controller.forecaster.outlook(steps[-1], controller.forecaster.horizon_end(steps[-1]))
        slopes = controller.policy.slopes
        yield result.setpoints, outlook.mean.tolist(), slopes and slopes.values.tolist()


@pytest.mark.parametrize(("interval", "hour"), [("1h", 0), ("1h", 13), ("1h", 14), ("1h", 23), ("15min", 13)])
@pytest.mark.parametrize("policy", CAUSAL)
def test_no_decision_depends_on_what_is_not_yet_known(policy, interval, hour):
    one, other = seen(policy, interval, hour)
    assert one == other


@pytest.mark.parametrize("policy", RIVALS)
def test_nor_does_any_rivals(policy):
    one, other = seen(policy, "1h", 13)
    assert one == other


@pytest.mark.parametrize("early", SERIES)
def test_the_last_known_value_of_each_series_does_count(early):
    one, other = seen("slopes", "1h", 13, early)
    assert one != other


BENCHMARKS = {
    "metalworks": date(2024, 3, 13),
    "school": date(2024, 3, 13),
    "furniture": date(2024, 3, 13),
    "nyiso-nyc": date(2019, 7, 17),
    "nyiso-west": date(2019, 7, 17),
    "solar-home": date(2011, 12, 7),
    "campus": date(2024, 3, 13),
    "campus-15min": date(2024, 3, 13),
}


def with_another_future(archive, step, sooner=0):
    """Every value that is not known at `step` is changed, and with `sooner` as many steps before those."""
    calendar, rng = archive.calendar, np.random.default_rng(0)
    parting = {"ahead": calendar.known_until(step), "now": step + 1, "after": step}

    def changed(track, known):
        others = track.values * rng.uniform(0.5, 0.9, len(track.values))
        is_unknown = track.starts >= calendar.start(parting[known] - sooner)
        return replace(track, values=np.where(is_unknown, others, track.values))

    actuals = {name: changed(track, archive.site.series[name].known) for name, track in archive.actuals.items()}
    forecasts = {name: changed(track, "ahead") for name, track in archive.forecasts.items()}
    return replace(archive, actuals=actuals, forecasts=forecasts)


def known_after(archive, policy, steps):
    result = run(archive, policy, steps)
    forecaster, slopes = result.controller.forecaster, result.controller.policy.slopes
    outlook, errors = forecaster.outlook(steps[-1], forecaster.horizon_end(steps[-1])), forecaster.errors(steps[-1])
    assert errors.sizes.any()
    return result.setpoints, outlook.mean.tolist(), errors.sizes.tolist(), slopes and slopes.values.tolist()


@pytest.mark.thorough
@pytest.mark.parametrize("hour", [0, 14])
@pytest.mark.parametrize("name", BENCHMARKS)
def test_nor_on_a_benchmark_site_with_months_of_history(shared, name, hour):
    """The last step is one at which a forecast is fitted, or the slopes are trained."""
    archive = Archive.load(load_site(shared / f"sites/{name}.toml"))
    step = archive.calendar.midnight(BENCHMARKS[name]) + hour * 3600 // archive.site.interval
    steps, other = range(step - 1, step + 1), with_another_future(archive, step)
    for policy in ("slopes", "mpc"):
        assert known_after(archive, policy, steps) == known_after(other, policy, steps)
    assert known_after(archive, "mpc", steps) != known_after(with_another_future(archive, step, 1), "mpc", steps)

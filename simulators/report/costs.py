"""Where the money went: the saving as it grew, cost by cause, and the spread over days."""

from collections.abc import Iterator, Mapping

import numpy as np

from simulators.report import drawing as draw
from simulators.report.content import Chart, Table, money
from simulators.report.run import Run
from simulators.report.views import WHOLE, View
from twin.base.arrays import Floats
from twin.modeling.capabilities import Meter

MOST_CAUSES = 12
HALF_CENT = 0.005
STORED = "change in stores"
_HATCH = {"shape": "/", "size": 7, "solidity": 0.14, "bgcolor": draw.PALE, "fgcolor": draw.INK}
_BILLED_FOR = {
    "storage": "use",
    "ev": "use",
    "renewable": "curtailment",
    "building": "discomfort",
    **dict.fromkeys(("load", "ev_fleet", "power", "heat"), "shed load"),
}


def growth(runs: Mapping[str, Run], baseline: Run, points: int) -> Iterator[Chart]:
    """Each run's saving so far, which ends at the headline's."""
    if baseline.sampled or not (view := View.of(baseline, WHOLE, points)):
        return
    ends = np.append(baseline.times[view.rows[view.starts]], baseline.times[-1] + baseline.site.interval)

    def so_far(run: Run) -> Floats:
        return np.append(0.0, run.scores.cumsum())[np.searchsorted(run.times, ends)]

    shown = list(runs.items())[: draw.MOST_LINES]
    traces = [draw.line(name, so_far(baseline) - so_far(run), at, "linear") for at, (name, run) in enumerate(shown)]
    layout = draw.over_time(view.edges, baseline.site.currency) | {"height": 240}
    yield Chart("Saving so far", "It can dip while a store is filled for later.", traces, layout)


def by_cause(runs: Mapping[str, Run], currency: str) -> Iterator[Chart | Table]:
    """`runs` is one run, or one and then its baseline."""
    if not all(run.bills for run in runs.values()):
        return
    causes = [_causes(run) for run in runs.values()]
    table = {key: np.array([each.get(key, 0.0) for each in causes]) for each in causes for key in each}
    keys = sorted((k for k in table if np.abs(table[k]).max() >= HALF_CENT), key=lambda k: -np.abs(table[k]).max())
    shown = {key: table[key] for key in keys[:MOST_CAUSES]}
    if keys[MOST_CAUSES:]:
        shown["all others"] = np.sum([table[key] for key in keys[MOST_CAUSES:]], axis=0)
    if not shown:
        return
    fills = {"color": draw.BLUE}, {"color": draw.PALE, "pattern": _HATCH}
    bars = [
        draw.trace(name, type="bar", orientation="h", x=draw.numbers(amounts), marker=fill, hoverinfo="x+name")
        for name, amounts, fill in zip(runs, np.array(list(shown.values())).T, fills, strict=False)
    ]
    layout = draw.rows(list(shown), currency, 14 + 13 * len(runs))
    yield Chart("What was paid for", "Earnings are below zero.", bars, layout)
    shown["score"] = np.sum(list(table.values()), axis=0)
    rows = [[key, *map(money, [*amounts, *np.diff(amounts)])] for key, amounts in shown.items()]
    headers = ["Cause", *runs, *["Saving"] * (len(runs) - 1)]
    yield Table(f"In {currency}", headers, rows, numeric=True, strong=[len(rows) - 1])


def _causes(run: Run) -> dict[str, float]:
    """They add up to the score."""
    if run.parts:
        each = [_causes(part) for part in run.parts]
        return {key: sum(own.get(key, 0.0) for own in each) for causes in each for key in causes}
    parts: dict[str, Floats] = {}
    for name, bill in run.bills.items():
        if meter := run.site.meters.get(name):
            parts |= {f"{name}: {cause}": amounts for cause, amounts in _of_grid(run, name, meter, bill).items()}
        else:
            parts[f"{name}: {_BILLED_FOR.get(draw.kind_of(run.site, name), 'running')}"] = bill
    causes = {key: float(np.nansum(amounts)) for key, amounts in parts.items()}
    cost = float(np.nansum(run.columns.get("cost", 0.0)))
    causes |= {"not itemised": cost - sum(causes.values()), STORED: run.scores.sum() - cost}
    return {key: amount / len(run.firsts) for key, amount in causes.items()}


def _of_grid(run: Run, name: str, grid: Meter, bill: Floats) -> dict[str, Floats]:
    peak = run.columns.get(f"{name}.peak_cost", np.zeros(len(bill)))
    meter, price, fee = run.columns.get(f"{name}.power_kw"), run.value(grid.price), run.value(grid.import_fee)
    if meter is None or price is None or fee is None:
        return {"energy": bill - peak, "peak charge": peak}
    energy = bill - peak if grid.position is None else run.site.calendar.hours * meter * (price + fee * (meter > 0))
    sides = {"imports": energy * (meter >= 0), "exports": energy * (meter < 0)}
    return sides | {"imbalance": bill - peak - energy, "peak charge": peak}


def spread(runs: Mapping[str, Run], currency: str) -> Iterator[Chart]:
    days = {name: run.whole_days for name, run in runs.items() if len(run.whole_days) > 1 and "cost" in run.columns}
    if days:
        quartiles = np.array([np.quantile(scores, [0, 0.25, 0.5, 0.75, 1]) for scores in days.values()]).T
        box = dict(zip(("lowerfence", "q1", "median", "q3", "upperfence"), map(draw.numbers, quartiles), strict=True))
        look = {"type": "box", "orientation": "h", "line": {"color": draw.BLUE, "width": 1.8}, "hoverinfo": "x"}
        caption = "A box holds the middle half of the days, split at the median. Its whiskers reach the extremes."
        title = f"{len(next(iter(days.values()))):,} days"
        yield Chart(title, caption, [look | box | {"y": list(range(len(days)))}], draw.rows(list(days), currency, 44))

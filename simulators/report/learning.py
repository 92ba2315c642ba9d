"""What a policy learned: its slopes as heat maps, and its learning curves."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from simulators.backtest.record import Record
from simulators.report import drawing as draw
from simulators.report.content import Chart
from simulators.report.run import local_clock
from twin.base.arrays import Ints
from twin.base.keys import Key

MOST_MAPS = 6
MOST_STAGES, MOST_SEGMENTS = 200, 40
_NOTHING = 1e-4
"""The weights that break ties leave slopes below this."""
_CURVES = {
    "Cost": "the scenarios' mean cost, or for cutting planes its bound",
    "Value at risk": "the cost that 95 % of the scenarios stay within",
    "Risk-adjusted cost": "the measure that the policy minimises",
}
_UNITS = {"kWh": "kWh", "kW": "kW", "degC": "°C"}


def heat_maps(record: Record, points: int) -> Iterator[Chart]:
    site, slopes = record.site, record.slopes
    if slopes is None or slopes.values.shape[1] != len(site.states):
        return
    stages, _, segments = slopes.values.shape
    columns, rows = _thinned(stages, min(points, MOST_STAGES)), _thinned(segments, MOST_SEGMENTS)
    times = local_clock(site, slopes.start + columns * slopes.seconds) + slopes.seconds
    learned = [(place, key) for place, key in enumerate(map(Key, site.states)) if slopes.values[:, place].any()]
    for place, key in sorted(learned, key=lambda each: each[1].unit != "kWh")[:MOST_MAPS]:
        state, unit = site.states[key], _UNITS.get(key.unit, "unit")
        worth = -slopes.values[columns, place][:, rows].T
        # A penalty, such as for a car that leaves short, would otherwise take the whole scale.
        reach = 4 * np.median(np.abs(worth[np.abs(worth) > _NOTHING])) if np.abs(worth).max() > _NOTHING else 0.0
        low, high = np.quantile(worth, [0.02, 0.98]).clip(-reach, reach)
        heat = {
            "type": "heatmap",
            "x": (1000 * np.maximum.accumulate(times)).tolist(),
            "y": draw.numbers(state.lower + (rows + 0.5) * (state.upper - state.lower) / segments),
            "z": draw.numbers(worth),
            "colorscale": "Viridis",
            "colorbar": {"thickness": 10, "outlinewidth": 0, "xpad": 2, "ypad": 0},
            "hovertemplate": f"%{{x}}<br>at %{{y:,.1f}} {unit}: %{{z:.4f}} {site.currency}<extra></extra>",
        } | ({"zmin": low, "zmax": high} if high > low else {})
        caption = f"What one {unit} more saves from then on, in {site.currency}, by time and level. Brighter is more."
        caption += " The scale stops short of the extremes." * bool(np.ptp(worth) > 1.5 * (high - low) > 0)
        yield Chart(key, caption, [heat], {"xaxis": {"type": "date"}, "yaxis": draw.axis(unit), "height": 250})


def curves(record: Record, points: int) -> Iterator[Chart]:
    for column, (title, figure) in enumerate(_CURVES.items(), 2):
        traces = []
        for place, (instant, curve) in enumerate(record.curves.items()):
            shown = np.array(curve, dtype=float)[_thinned(len(curve), points)]
            if not np.isnan(costs := shown[:, column]).any():
                name = f"{datetime.fromtimestamp(instant, record.site.calendar.zone):%d %b %H:%M}"
                mode = "lines" if len(costs) > 12 else "lines+markers"
                traces.append(draw.line(name, costs, place, "linear", x=shown[:, 1].tolist(), mode=mode))
        if traces:
            layout = {"xaxis": draw.axis("stage programs solved"), "yaxis": draw.axis(record.site.currency)}
            yield Chart(
                f"{title} as training goes on", f"A line for each of the first trainings: {figure}.", traces, layout
            )


def _thinned(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)

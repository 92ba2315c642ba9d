"""Li's experiments, on `microgrid-winter` and `microgrid-summer`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.papers.charts import chart
from benchmarks.papers.sampled_days import ONCE, SampledDays, case, in_the_plant, training_of
from benchmarks.runs import Options, markdown
from controller.learning.forward import Spar
from controller.learning.slopes import Slopes
from simulators.backtest.pool import Pool
from twin.site.model import Site
from twin.site.policy_options import SlopesOptions

DAYS, PLANT_DAYS = 30, 30
LOOKAHEADS = {"M4": 0, "M5": 2}
LIS = {"initial_slopes": {"first": 0, "step": 0.1}, "projection": "overwrite"}
PASSES = (1, 2, 5, 10, 20, 50, 100, 2000)
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "no noise": ("microgrid-winter", {"noise": 0}),
    "winter": ("microgrid-winter", {}),
    "summer": ("microgrid-summer", {}),
    "lasting noise": ("microgrid-winter", {"noise_half_life": "4h"}),
}
PAPER = {"winter": (19.70, 14.47, 7.40, 7.08, 2.90), "summer": (20.38, 19.29, 9.23, 6.94, 1.95)}


@cache
def _site(name: str) -> Site:
    return case(CASES[name][0], **CASES[name][1])


@cache
def _trained(name: str, method: str, is_lis: bool) -> dict[int, Slopes]:
    """By the passes made. Only the paper's own form, on its main case, goes through all its 2,000 scenarios."""
    training = training_of(
        _site(name), ONCE | {"learner": "spar", "lookahead": LOOKAHEADS[method]} | (LIS if is_lis else {})
    )
    assert isinstance(training.options, SlopesOptions)
    learner, kept = Spar(training.horizon(), training.options, training.seed), {}
    for done in range(1, 1 + PASSES[-1 if name == "winter" and is_lis else -2]):
        learner.improve()
        if done in PASSES:
            kept[done] = replace(training.blank(), values=learner.slopes.copy())
    return kept


def convergence(_: Pool) -> Iterator[str]:
    """Section V-A, and Fig. 8, 16 and 19."""
    rows = []
    with chart("li-convergence", len(CASES)) as panels:
        for axes, name in zip(panels, CASES, strict=True):
            days = SampledDays(_site(name), 1 if name == "no noise" else DAYS)
            bound = days.hindsight().scores.mean()
            for is_lis in (True, False) if name == "winter" else (True,):
                for method, lookahead in LOOKAHEADS.items():
                    trained = _trained(name, method, is_lis)
                    scores = np.array([days.follow(each.values, lookahead).scores.mean() for each in trained.values()])
                    gaps, label = 100 * (scores / bound - 1), f"{method}, {'as printed' if is_lis else 'our defaults'}"
                    axes.plot(list(trained), gaps, marker=".", label=label)
                    rows.append([name, label, *(f"{gap:.2f}" for gap in gaps), *[""] * (len(PASSES) - len(gaps))])
            axes.set(title=name, xlabel="passes", ylabel="gap to hindsight, %", xscale="log")
            axes.legend()
    yield markdown(f"The gap in per cent by passes, {DAYS} days", ["case", "method", *map(str, PASSES)], rows)


def day(_: Pool) -> Iterator[str]:
    """Fig. 9 to 13: M5 in the plant, on the day without noise."""
    site, trained = _site("no noise"), _trained("no noise", "M5", True)
    record = in_the_plant(site, ONCE | {"lookahead": LOOKAHEADS["M5"]}, 1, trained[max(trained)])
    columns, hours = {key: np.array(values) for key, values in record.columns.items()}, np.arange(1, 25)
    turbine, pump = columns["turbine.power_kw"], columns["heat_pump.power_kw"]
    power = {"grid": columns["grid.power_kw"], "turbine": turbine, "battery": columns["battery.power_kw"]}
    power["wind and PV"] = sum(columns[f"{name}.power_kw"] for name in site.sources)
    heat = {"heat pump": pump, "turbine": 1.26 * turbine, "tank": columns["tank.power_kw"]}
    with chart("li-day", 3) as (values, *balances):
        battery = site.states["battery.energy_kwh"]
        for passes in (1, 5, 20, 100):
            slopes = trained[passes].values[9, 0]
            levels = np.linspace(battery.lower, battery.upper, len(slopes) + 1)
            values.plot(levels, np.append(0, np.cumsum(slopes * np.diff(levels))), label=f"pass {passes}")
        values.set(title="the battery's value function at 10:00", xlabel="kWh", ylabel="USD")
        values.legend()
        for axes, title, flows in zip(balances, ("power", "heat"), (power, heat), strict=True):
            for label, flow in flows.items():
                axes.step(hours, flow, where="mid", label=label)
            axes.set(title=f"{title} supplied", xlabel="hour", ylabel="kW", xticks=range(0, 25, 4))
            axes.margins(y=0.2)
            axes.legend(ncols=4, loc="upper center", columnspacing=0.6, handlelength=1.4, fontsize=8)
    lowest, highest = columns["feeder.min_voltage_pu"].min(), columns["feeder.max_voltage_pu"].max()
    yield f"Without noise, M5 keeps every bus between {lowest:.3f} and {highest:.3f} pu.\n"


def methods(_: Pool) -> Iterator[str]:
    """Tables IV and V, in the plant. A block of three intervals is this one and the paper's two hours."""
    rivals: dict[str, Options] = {
        "M1, `myopic`": {"type": "myopic"},
        "M2, `block`": {"type": "block", "intervals": 3},
        "M3, short `mpc`": {"type": "mpc", "lookahead": 2},
    }
    names, headers = list(CASES)[1:], ["method"]
    rows = [[label] for label in ("`hindsight`, USD", *rivals, "M4, `spar`", "M5, `spar` with look-ahead")]
    for name in names:
        site = _site(name)
        bounds = np.array(in_the_plant(site, {"type": "hindsight"}, PLANT_DAYS).scores())
        records = [in_the_plant(site, options, PLANT_DAYS) for options in rivals.values()]
        for method, lookahead in LOOKAHEADS.items():
            trained = _trained(name, method, True)
            records.append(in_the_plant(site, ONCE | {"lookahead": lookahead}, PLANT_DAYS, trained[max(trained)]))
        gaps = [100 * (np.array(record.scores()) / bounds - 1) for record in records]  # eq. 57
        cells = [f"{each.mean():.2f} ± {1.96 * each.std(ddof=1) / PLANT_DAYS**0.5:.2f}" for each in gaps]
        columns = {name: [f"{bounds.mean():,.1f}", *cells]}
        if name in PAPER:
            columns["Li"] = ["", *(f"{gap:.2f}" for gap in PAPER[name])]
        headers += columns
        for row, *more in zip(rows, *columns.values(), strict=True):
            row += more
    yield markdown(f"Tables IV and V: the gap in per cent, {PLANT_DAYS} days", headers, rows)


TABLES = {"convergence": convergence, "day": day, "methods": methods}

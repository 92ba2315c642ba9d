"""Pan's experiments, on `district` and on our variant `district-pv`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np
from matplotlib.axes import Axes

from benchmarks.papers.charts import chart
from benchmarks.papers.sampled_days import ONCE, Results, SampledDays, case, in_the_plant, training_of
from benchmarks.runs import Options, markdown
from controller.learning.forward import Batch
from controller.learning.slopes import Slopes
from controller.learning.sweep import Sweep
from simulators.backtest.pool import Pool
from twin.base.arrays import Floats
from twin.site.policy_options import SlopesOptions

DAYS, PLANT_DAYS, MPC_DAYS = 300, 100, 10
PANS = ONCE | {"learner": "batch", "segments": 80, "batch": 100, "passes": 100, "initial_slopes": {"first": 0}}
SMALLER = PANS | {"segments": 40, "batch": 40, "passes": 32}
"""For the tables, each cell of which takes a training."""
PRICES = (0.01, 0.1, 1)
CURVES = ((0, 0), (0.5, 0.4), (0.8, 0.4))
TABLE_1 = {
    (0.3, 0.4): (2725.81, 3308.42),
    (0.5, 0.4): (2782.18, 3258.84),
    (0.7, 0.4): (2824.45, 3198.45),
    (0.8, 0.4): (2896.16, 3095.54),
    (0.9, 0.4): (2944.87, 3061.17),
    (0.3, 0.8): (2798.46, 3299.94),
    (0.8, 0.8): (2948.69, 3081.15),
}
"""By alpha and weight, the paper's mean and VaR."""
NEUTRAL = 2715.16, 3412.41
TABLE_2 = {
    0.3: ((9.20, 26.72), (10.86, 18.11), (11.84, 11.14)),
    0.5: ((8.36, 30.80), (10.36, 18.93), (12.17, 7.23)),
    0.8: ((8.22, 33.81), (10.12, 21.40), (13.38, 4.76)),
}


def _measures(scores: Floats) -> Floats:
    """Mean, VaR and CVaR at 95 %, along the last axis."""
    var = np.quantile(scores, 0.95, axis=-1, method="inverted_cdf", keepdims=True)
    return np.stack([scores.mean(axis=-1), var[..., 0], (var + np.maximum(scores - var, 0) / 0.05).mean(axis=-1)])


def _changes(scores: Floats, base: Floats) -> list[str]:
    """Each measure less that of `base` on the same days, with a 95 % interval from a paired bootstrap."""
    draws = np.random.default_rng(0).integers(len(scores), size=(4000, len(scores)))
    low, high = np.quantile(_measures(scores[draws]) - _measures(base[draws]), [0.025, 0.975], axis=1)
    changes = _measures(scores) - _measures(base)
    return [f"{change:+.1f} ({a:+.1f} to {b:+.1f})" for change, a, b in zip(changes, low, high, strict=True)]


def _mean(values: Floats, sign: str = "") -> str:
    return f"{values.mean():{sign}.1f} ± {1.96 * values.std(ddof=1) / len(values) ** 0.5:.1f}"


def _energies(results: Results) -> list[str]:
    return [_mean(results.total(field).sum(axis=1)) for field in ("shed_kw", "curtailed_kw")]


def _row(name: str, results: Results, base: Results) -> list[str]:
    is_base = results is base
    costs = [f"{each:,.1f}" for each in _measures(base.scores)] if is_base else _changes(results.scores, base.scores)
    return [name, *costs, *_energies(results)]


_HEADERS = ["mean", "VaR", "CVaR", "shed kWh", "curtailed kWh"]


@cache
def _days(name: str, price: float = PRICES[0]) -> SampledDays:
    return SampledDays(case(name, curtail_cost=price), DAYS)


@cache
def _trained(alpha: float, weight: float, price: float) -> tuple[Slopes, Results]:
    """On `district-pv`. Every setting trains on the same draws."""
    training = training_of(
        case("district-pv", curtail_cost=price), SMALLER | {"risk": {"alpha": alpha, "weight": weight}}
    )
    if (alpha, weight) in CURVES and price == PRICES[0]:
        slopes = training.run()
    else:  # the same slopes, without the time that a curve takes
        assert isinstance(training.options, SlopesOptions)
        learner = Batch(training.horizon(), training.options, training.seed)
        for _ in range(training.options.passes or 0):
            learner.improve()
        slopes = replace(training.blank(), values=learner.slopes)
    return slopes, _days("district-pv", price).follow(slopes.values)


@cache
def _in_full() -> Slopes:
    return training_of(case("district"), PANS).run()


def learners(_: Pool) -> Iterator[str]:
    """The risk-neutral learners, with and without the sweep's second look at rare events."""
    for name, settings in (("district", PANS), ("district-pv", SMALLER)):
        site, days = case(name), _days(name)
        training = training_of(site, ONCE | {"segments": settings["segments"]})
        assert isinstance(training.options, SlopesOptions)
        (plain := Sweep(training.horizon(), training.options, training.seed)).learn()
        swept, batched = training.run(), _in_full() if settings is PANS else _trained(0, 0, PRICES[0])[0]
        results = {
            "`sweep`": days.follow(swept.values),
            "`sweep` without its second look": days.follow(plain.slopes),
            f"`batch`, {settings['passes']} passes of {settings['batch']}": days.follow(batched.values),
            "`hindsight`": days.hindsight(),
        }
        rows = [_row(label, each, results["`sweep`"]) for label, each in results.items()]
        yield markdown(f"Risk-neutral learners on {name}, {DAYS} days", ["policy", *_HEADERS], rows)
        if settings is PANS:
            sweep, batch = (np.array(in_the_plant(site, ONCE, PLANT_DAYS, each).scores()) for each in (swept, batched))
            yield f"{PLANT_DAYS} plant days: `sweep` {sweep.mean():,.1f}, `batch` {_mean(batch - sweep, '+')}.\n"


def curves(_: Pool) -> Iterator[str]:
    """Fig. 3."""
    lines = {f"alpha {a}, weight {w}" if w else "risk-neutral": _trained(a, w, PRICES[0])[0] for a, w in CURVES}
    with chart("pan-learning", 3) as (full, mean, var):
        passes, _solves, costs, risks, _adjusted = zip(*_in_full().curve, strict=True)
        full.plot(passes, costs, label="mean")
        full.plot(passes, risks, label="95 % VaR")
        for label, slopes in lines.items():
            passes, _solves, costs, risks, _adjusted = zip(*slopes.curve, strict=True)
            mean.plot(passes, costs, label=label)
            var.plot(passes, risks, label=label)
        titles = "district, risk-neutral", "district-pv: mean", "district-pv: 95 % VaR"
        for axes, title in zip((full, mean, var), titles, strict=True):
            axes.set(title=title, xlabel="passes", ylabel="USD from 01:00 to midnight")
            axes.legend()
    rows = [[f"{point.passes}", f"{point.cost:,.1f}", f"{point.value_at_risk:,.1f}"] for point in _in_full().curve]
    yield markdown("The learning curve on district", ["passes", "mean", "VaR"], rows)


def _draw_days(panels: list[Axes], lines: Mapping[str, Results]) -> None:
    """The mean day of each policy. The first panels of Fig. 4 are those of Fig. 5."""
    for label, results in lines.items():
        fleets = results.columns["office_fleet.power_kw"] + results.columns["home_fleet.power_kw"]
        shown = {"in the batteries, kWh": results.total("energy_kwh"), "taken by the fleets, kW": fleets}
        shown["indoors, °C"] = results.total("temperature_c") / 2
        for axes, (title, values) in zip(panels, shown.items(), strict=False):
            axes.plot(np.arange(1, 25), values.mean(axis=0), label=label)
            axes.set(xlabel="hour", ylabel=title, xticks=range(0, 25, 4))
    panels[0].legend()


def table_1(_: Pool) -> Iterator[str]:
    """With Fig. 4."""
    neutral = _trained(0, 0, PRICES[0])[1]
    rows = [[*_row("risk-neutral", neutral, neutral), "{:,.0f} / {:,.0f}".format(*NEUTRAL)]]
    for (alpha, weight), theirs in TABLE_1.items():
        ours = _row(f"{alpha}, {weight}", _trained(alpha, weight, PRICES[0])[1], neutral)
        rows.append([*ours, "{:+.0f} / {:+.0f}".format(*np.subtract(theirs, NEUTRAL))])
    rows.append([*_row("`hindsight`", _days("district-pv").hindsight(), neutral), ""])
    with chart("pan-aversion", 3) as panels:
        _draw_days(
            panels, {"risk-neutral": neutral} | {f"alpha {a}": _trained(a, 0.4, PRICES[0])[1] for a in (0.5, 0.9)}
        )
    yield markdown(f"Table 1, {DAYS} days", ["`alpha`, `weight`", *_HEADERS, "Pan"], rows)


def table_2(_: Pool) -> Iterator[str]:
    """With Fig. 5."""
    rows = []
    for alpha, paper in TABLE_2.items():
        for name, theirs in zip(("shed", "curtailed"), np.transpose(paper), strict=True):
            ours = [_trained(alpha, 0.4, price)[1].total(f"{name}_kw").sum(axis=1) for price in PRICES]
            change = _mean(ours[-1] - ours[0], "+")
            rows.append([alpha, name, *map(_mean, ours), change, " / ".join(f"{each:.1f}" for each in theirs)])
    with chart("pan-curtailment", 2) as panels:
        _draw_days(panels, {f"{price} USD/kWh": _trained(0.8, 0.4, price)[1] for price in PRICES})
    headers = ["`alpha`", "kWh", *(f"at {price}" for price in PRICES), "last less first", "Pan"]
    yield markdown(f"Table 2, {DAYS} days", headers, rows)


def table_3(_: Pool) -> Iterator[str]:
    """In the plant, which also shows how far the model's days are from it."""
    site = case("district-pv")
    (neutral, modelled), (averse, also_modelled) = _trained(0, 0, PRICES[0]), _trained(0.8, 0.4, PRICES[0])
    policies: dict[str, tuple[Options, Slopes | None, int, str]] = {
        "`batch`, averse": (ONCE, averse, PLANT_DAYS, "2,896 / 3,096"),
        "`batch`, risk-neutral": (ONCE, neutral, PLANT_DAYS, "-181 / +317"),
        "`myopic`": ({"type": "myopic"}, None, PLANT_DAYS, "+602 / +851"),
        "`schedule`": ({"type": "schedule"}, None, PLANT_DAYS, "+79 / +550"),
        "`mpc`": ({"type": "mpc"}, None, MPC_DAYS, "+21 / +409"),
    }
    records = [in_the_plant(site, options, count, slopes) for options, slopes, count, _paper in policies.values()]
    base, rows = np.array(records[0].scores()), []
    for (name, policy), record in zip(policies.items(), records, strict=True):
        scores, summary = np.array(record.scores()), record.summary()
        is_base = record is records[0]
        mean, var, _cvar = [f"{x:,.1f}" for x in _measures(base)] if is_base else _changes(scores, base[: len(scores)])
        energies = (f"{summary[key]:.1f}" for key in ("shed_kwh", "curtailed_kwh"))
        slower = np.mean(record.decision_s) / np.mean(records[0].decision_s)
        rows.append([name, len(scores), mean, var * (len(scores) == PLANT_DAYS), *energies, f"{slower:.1f}", policy[3]])
    headers = ["policy", "days", "mean", "VaR", "shed kWh", "curtailed kWh", "time to decide", "Pan"]
    yield markdown("Table 3", headers, rows)
    for name, record, results in zip(policies, records, (also_modelled, modelled), strict=False):
        off = np.array(record.scores()) - results.scores[:PLANT_DAYS]
        energies = (f"{results.total(key)[:PLANT_DAYS].sum(axis=1).mean():.1f}" for key in ("shed_kw", "curtailed_kw"))
        yield f"{name}: plant less model {_mean(off, '+')} USD; the model sheds / curtails {' / '.join(energies)}.\n"


TABLES = {"learners": learners, "curves": curves, "1": table_1, "2": table_2, "3": table_3}

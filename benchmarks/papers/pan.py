"""Pan's experiments."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from benchmarks.figures import days
from benchmarks.runs import Options, markdown, run
from dispatchd.workflows.periods import TYPICAL_DAY
from simulators.backtest.pool import Pool
from simulators.backtest.record import Record
from twin.base.arrays import Floats
from twin.base.keys import Key
from twin.cases import case_folder
from twin.sitefile import site_from_tables

PAN_DAYS, MPC_DAYS, RISK_MPC_DAYS = 300, 40, 10


def _measures(scores: Floats) -> Floats:
    """Mean, VaR and CVaR at 95 %, along the last axis."""
    var = np.quantile(scores, 0.95, axis=-1, method="inverted_cdf", keepdims=True)
    return np.stack([scores.mean(axis=-1), var[..., 0], (var + np.maximum(scores - var, 0) / 0.05).mean(axis=-1)])


def _changes(record: Record, base: Record) -> list[str]:
    """Each measure less that of `base` on the same days, with a 95 % interval from a paired bootstrap."""
    scores = np.array(record.scores())
    others = np.array(base.scores()[: len(scores)])
    draws = np.random.default_rng(0).integers(len(scores), size=(4000, len(scores)))
    low, high = np.quantile(_measures(scores[draws]) - _measures(others[draws]), [0.025, 0.975], axis=1)
    changes = _measures(scores) - _measures(others)
    return [f"{change:+.1f} ({a:+.1f} to {b:+.1f})" for change, a, b in zip(changes, low, high, strict=True)]


def _averse(alpha: float, weight: float, **more: object) -> Options:
    return {"type": "slopes", "retrain": False, "segments": 80, "risk": {"alpha": alpha, "weight": weight}, **more}


def _district(
    pool: Pool, policies: Mapping[str, Options], count: int = PAN_DAYS, skip: int = 0, **costs: float
) -> dict[str, Record]:
    """Each of `costs` replaces that key in every device that states it."""
    path = case_folder("district") / "site.toml"
    tables = tomllib.loads(path.read_text())
    for device in tables["devices"].values():
        device.update({key: cost for key, cost in costs.items() if key in device})
    site = site_from_tables(tables, path)
    return run(pool, site, days(site, 1, TYPICAL_DAY), policies, count, skip)


def _against_neutral(title: str, records: Mapping[str, Record], neutral: Record, paper: Sequence[str]) -> str:
    """`paper` is the paper's change in the mean and in the VaR, for each row after the first."""

    def energy(record: Record) -> list[str]:
        return [f"{record.summary()[key]:.1f}" for key in ("shed_kwh", "curtailed_kwh")]

    measures = (f"{each:,.1f}" for each in _measures(np.array(neutral.scores())))
    rows = [["risk-neutral", *measures, *energy(neutral), "2,715 / 3,412"]]
    for (name, record), theirs in zip(records.items(), paper, strict=True):
        rows.append([name, *_changes(record, neutral), *energy(record), theirs])
    return markdown(title, ["policy", "mean", "VaR", "CVaR", "shed kWh", "curtailed kWh", "paper: mean / VaR"], rows)


def pan_1(pool: Pool) -> Iterator[str]:
    paper = ["+11 / -104", "+67 / -154", "+109 / -214", "+181 / -317", "+230 / -351"]
    paper += ["+24 / -107", "+83 / -175", "+127 / -215", "+202 / -351", "+271 / -361"]
    paper += ["+83 / -112", "+121 / -180", "+159 / -204", "+234 / -331", "+310 / -313"]
    policies = {f"alpha {a}, weight {w}": _averse(a, w) for w in (0.4, 0.6, 0.8) for a in (0.3, 0.5, 0.7, 0.8, 0.9)}
    records = _district(pool, {"neutral": _averse(0, 0)} | policies | {"`hindsight`": {"type": "hindsight"}})
    yield _against_neutral("Pan's Table 1", records, records.pop("neutral"), [*paper, ""])


def pan_fresh(pool: Pool) -> Iterator[str]:
    """The best row of fifteen may owe its place to luck, so it is tried again on days that did not choose it."""
    policies = {"neutral": _averse(0, 0), "alpha 0.3, weight 0.4": _averse(0.3, 0.4)}
    records = _district(pool, policies, 10 * PAN_DAYS, skip=PAN_DAYS)
    yield _against_neutral("Pan's mildest setting on fresh days", records, records.pop("neutral"), ["+11 / -104"])


def dear_shedding(pool: Pool) -> Iterator[str]:
    """Not the paper's case: shedding costs ten times as much, so that shortage makes the tail, and not the price."""
    policies = {"neutral": _averse(0, 0), "alpha 0.8, weight 0.4": _averse(0.8, 0.4)}
    records = _district(pool, policies, shed_cost=5, return_cost=6)
    yield _against_neutral("Shedding at 5 USD a kWh", records, records.pop("neutral"), [""])


def pan_2(pool: Pool) -> Iterator[str]:
    paper = {
        0.3: ["9.2 (26.7)", "9.9 (25.3)", "10.9 (18.1)", "11.3 (17.7)", "11.8 (11.1)"],
        0.5: ["8.4 (30.8)", "9.9 (25.5)", "10.4 (18.9)", "11.3 (15.4)", "12.2 (7.2)"],
        0.8: ["8.2 (33.8)", "9.8 (27.2)", "10.1 (21.4)", "11.9 (13.6)", "13.4 (4.8)"],
    }
    prices, policies = (0.01, 0.05, 0.1, 0.5, 1), {f"alpha {a}": _averse(a, 0.4) for a in paper}
    columns = [_district(pool, policies, PAN_DAYS // 10, curtail_cost=price) for price in prices]
    rows = []
    for name, theirs in zip(policies, paper.values(), strict=True):
        rows += [[name, *(_shed_and_curtailed(column[name]) for column in columns)], ["the paper", *theirs]]
    yield markdown(
        "Pan's Table 2: kWh shed (and curtailed), by the price of curtailment", ["", *map(str, prices)], rows
    )


def _shed_and_curtailed(record: Record) -> str:
    def a_day(field: str) -> str:
        powers = sum(np.array(values) for key, values in record.columns.items() if Key(key).field == field)
        energies = np.reshape(powers, (len(record.ends), -1)).sum(axis=1) * record.site.calendar.hours
        return f"{energies.mean():.1f} ± {1.96 * energies.std() / len(energies) ** 0.5:.1f}"

    return f"{a_day('shed_kw')} ({a_day('curtailed_kw')})"


def pan_3(pool: Pool) -> Iterator[str]:
    policies = {
        "neutral": _averse(0, 0),
        "`sweep`, averse": _averse(0.8, 0.4),
        "`batch`, averse": _averse(0.8, 0.4, learner="batch", passes=100),
    }
    policies |= {f"`{name}`": {"type": name} for name in ("myopic", "schedule")}
    records = _district(pool, policies, PAN_DAYS // 3)
    records |= _district(pool, {"`mpc`": {"type": "mpc"}}, MPC_DAYS)
    records |= _district(pool, {"`risk-mpc`": {"type": "risk-mpc"}}, RISK_MPC_DAYS)
    paper = ["", "+181 / -317", "+783 / +534", "+260 / +233", "+202 / +93", "+97 / -227"]
    yield _against_neutral("Pan's Table 3", records, records.pop("neutral"), paper)


TABLES = {"1": pan_1, "fresh": pan_fresh, "2": pan_2, "3": pan_3, "dear-shedding": dear_shedding}

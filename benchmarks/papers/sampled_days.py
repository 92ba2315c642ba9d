"""Many sampled days at once, on the controller's own model. A day costs a twentieth of what it does in a backtest."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.figures import days
from benchmarks.runs import Options
from controller.core.cycle import Controller
from controller.learning.horizon import Horizon
from controller.learning.sampler import Sampler
from controller.learning.slopes import Slopes
from controller.learning.training import Training
from controller.policies import make_policy
from dispatchd.workflows.comparison import Backtest, sample_seed
from dispatchd.workflows.periods import TYPICAL_DAY
from simulators.backtest.record import Record
from twin.base.arrays import Floats
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.cases import case_folder
from twin.lp.layout import chain
from twin.lp.program import Program
from twin.lp.stage import compile_stage
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import TYPES, SlopesOptions
from twin.sitefile import site_from_tables

ONCE = {"type": "slopes", "retrain": False, "horizon": "24h", "tolerance": 0}
"""Both papers train once, on one day, for a set number of passes."""
FIRST_DAY = 1000
"""Tests and trials use the first sampled days, so the reported ones start well after those."""


def case(name: str, **changes: Any) -> Site:
    """Each change replaces that key in every device that states it. Those of the noise go to every noisy series."""
    path = case_folder(name) / "site.toml"
    tables = tomllib.loads(path.read_text())
    for device in tables["devices"].values():
        device.update({key: value for key, value in changes.items() if key in device})
    for series in tables["series"].values():
        series.update({key: value for key, value in changes.items() if "noise" in series and key.startswith("noise")})
    return site_from_tables(tables, path)


def training_of(site: Site, options: Options) -> Training:
    """The training that a backtest of the typical day starts with."""
    archive, first, valid = Archive.load(site), days(site, 1, TYPICAL_DAY).start, SlopesOptions.model_validate(options)
    controller = Controller(archive, make_policy(valid, archive))
    controller.catch_up(site.calendar.start(first))
    return Training.at(first, controller.forecaster, {}, valid, 0)


def in_the_plant(site: Site, options: Options, count: int, slopes: Slopes | None = None) -> Record:
    """A backtest of the first of the same days."""
    valid = TYPES[options["type"]].model_validate(options)
    drawn = range(FIRST_DAY, FIRST_DAY + count)
    return Backtest(Archive.load(site), days(site, 1, TYPICAL_DAY), valid, drawn, slopes).run()


@dataclass(frozen=True)
class Results:
    """Arrays are days by intervals."""

    scores: Floats
    """By day."""
    columns: Mapping[str, Floats]

    def total(self, field: str) -> Floats:
        """Over all devices and networks."""
        return np.sum([values for key, values in self.columns.items() if Key(key).field == field], axis=0)


class SampledDays:
    """The days of `backtest --samples`, with binaries relaxed and the model's network losses."""

    def __init__(self, site: Site, count: int) -> None:
        archive, day = Archive.load(site), days(site, 1, TYPICAL_DAY)
        steps = range(day.start, day.stop + len(day))  # a look-ahead reaches into tomorrow
        seeds = (sample_seed(FIRST_DAY + n, archive.seed) for n in range(count))
        drawn = [replace(archive, seed=seed).period(steps) for seed in seeds]
        actual = {name: np.array([each[name] for each in drawn]) for name in site.series}
        forecast = {name: archive.forecast(name, steps.start, len(steps))[None] for name in site.series}
        stage, levels = compile_stage(site, site.calendar.hours), {key: s.initial for key, s in site.states.items()}
        scale = site.price_scale.over(forecast)
        inputs, expected = (
            stage.expected_inputs(Conditions(series, np.array(steps), levels, price_scale=scale), (count, len(steps)))
            for series in (actual, forecast)
        )
        leftover = np.array([[-state.leftover_value] for state in site.states.values()])
        foreseen = np.broadcast_to(expected[:, :, None], (count, len(steps), len(day), expected.shape[2]))
        self._horizon = Horizon(stage, inputs, leftover, np.array(list(levels.values())), foreseen=foreseen)
        self._intervals = len(day)

    def follow(self, slopes: Floats, lookahead: int = 0) -> Results:
        """`slopes` are those after each interval of a day."""
        horizon = self._horizon
        sampler, every = Sampler(horizon, slopes.shape[-1], lookahead), np.arange(horizon.scenarios)
        levels, costs, rows = np.tile(horizon.start, (len(every), 1)), np.zeros(len(every)), []
        for t in range(self._intervals):
            outcomes = sampler.outcomes(t, every, levels, slopes[(t + lookahead) % self._intervals])
            levels, costs = outcomes.levels, costs + outcomes.costs
            rows.append(np.hstack([outcomes.reports, levels]))
        return self._results(costs, np.array(rows))

    def hindsight(self) -> Results:
        horizon, costs, rows = self._horizon, [], []
        program = Program(horizon.stage, chain(self._intervals))
        for inputs in horizon.inputs:
            program.set(inputs[: self._intervals], horizon.start, horizon.terminal_value)
            answer = program.relax()
            costs.append(answer.costs.sum())
            rows.append(np.hstack([answer.reports, answer.levels]))
        return self._results(np.array(costs), np.stack(rows, axis=1))

    def _results(self, costs: Floats, rows: Floats) -> Results:
        horizon = self._horizon
        left = (rows[-1, :, -len(horizon.start) :] - horizon.start) @ horizon.terminal_value
        keys = [*horizon.stage.reported, *horizon.stage.site.states]
        return Results(costs + left.ravel(), dict(zip(keys, rows.T, strict=True)))

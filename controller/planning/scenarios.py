"""The scenarios of a day, as inputs of a stage, with what the states are worth after it."""

from dataclasses import dataclass, replace

import numpy as np

from controller.learning.horizon import Horizon
from controller.learning.job import intervals_in_a_stage
from controller.learning.sweep import Sweep
from controller.learning.terminal_value import terminal_slopes
from controller.planning.medoids import reduce
from controller.planning.request import Request
from twin.base.arrays import Floats, Ints
from twin.base.errors import InputError
from twin.lp.stage import Stage, compile_stage
from twin.site.policy_options import SlopesOptions

COLUMNS = 30_000
"""Left to itself, a planner takes as many scenarios as fit in a program that solves in about a second."""
FEWEST, MOST = 8, 100
MAX_COLUMNS = 3_000_000
_TAIL = SlopesOptions(type="slopes", retrain=False, segments=10, samples=20)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The possible courses of a day, each with its probability."""

    request: Request
    stage: Stage
    """It may span several of the site's intervals."""
    lead: Floats
    """The expected inputs of each stage before the day."""
    day: Floats
    """Scenarios by stages by inputs, with each planned position at zero."""
    probabilities: Floats
    expected: Floats
    """Stages by inputs: the day as it is forecast, likewise."""
    slopes: Floats
    """For the day's end, trained on the tail."""
    stages: Ints
    """The stage that holds each of the day's intervals."""

    @classmethod
    def of(cls, request: Request, most: int | None = None, draws: int | None = None, alpha: float = 0) -> "Scenarios":
        """Without `most`, it takes enough for two to lie beyond `alpha`."""
        site, group = request.site, intervals_in_a_stage(request.site)
        stage = compile_stage(site, group * site.calendar.hours)
        width = stage.width * len(request.day) // group + 1
        most = most or min(max(COLUMNS // width, FEWEST, round(2 / (1 - alpha))), MOST)
        if max(most, (draws or 0) // 10) * width > MAX_COLUMNS:
            hint = f"Use at most {MAX_COLUMNS // width:,} 'scenarios', and ten times as many 'draws'."
            raise InputError(f"{site.path}, planners", "the program would be too large", hint)
        if draws is None and request.outlook.is_drawn:
            draws = most
        unbought = request.holding(dict.fromkeys(site.planned, 0.0))
        fine = unbought.scenario_inputs(stage, draws)
        stages = (request.start + np.arange(fine.shape[1]) - request.day.stop) // group
        stages -= stages[0]
        firsts = np.flatnonzero(np.diff(stages, prepend=-1))
        inputs, expected = (
            np.add.reduceat(each, firsts, axis=-2) / np.bincount(stages)[:, None]
            for each in (fine, unbought.expected_inputs(stage))
        )
        own = stages[request.lead :][: len(request.day)]
        lead, day, tail = np.split(inputs, [own[0], own[-1] + 1], axis=1)

        horizon = Horizon(stage, tail, terminal_slopes(stage, tail.mean(axis=0), request.end), request.start_levels)
        slopes = np.zeros((0, 1))
        if site.states:
            sweep = Sweep(horizon, _TAIL, request.seed)
            sweep.learn()
            slopes = sweep.slopes[0]
        # Scenarios are far apart where their inputs differ by much money.
        weights = horizon.error_weights if len(day) > most else 1.0
        kept, probabilities = reduce((day * weights).reshape(len(day), -1), most)
        expected = expected[own[0] : own[-1] + 1]
        return cls(request, stage, lead.mean(axis=0), day[kept], probabilities, expected, slopes, own - own[0])

    def on_forecast(self) -> "Scenarios":
        """The one scenario in which the forecast comes true."""
        return replace(self, day=self.expected[None], probabilities=np.ones(1))

    def by_interval(self, values: Floats) -> Floats:
        return values[self.stages]

    def by_stage(self, values: Floats) -> Floats:
        return np.bincount(self.stages, values) / np.bincount(self.stages)

    def future(self, levels: Floats) -> float:
        """What the slopes make of these states, against all being at their lowest."""
        states, segments = self.stage.site.states.values(), self.slopes.shape[-1]
        bottoms, tops = np.array([(state.lower, state.upper) for state in states]).reshape(-1, 2).T[..., None]
        width = (tops - bottoms) / segments
        least, most = np.zeros(self.slopes.shape), np.tile(width, segments)
        least[:, 0], most[:, -1] = -np.inf, np.inf
        return float(
            np.sum(self.slopes * np.clip(levels[:, None] - bottoms - width * np.arange(segments), least, most))
        )

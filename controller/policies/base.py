"""The one interface of all policies."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller.forecasting.forecaster import Forecaster
from controller.learning.job import TrainingJob
from controller.learning.slopes import Slopes
from controller.learning.terminal_value import terminal_slopes
from controller.notes import Note
from controller.planning.book import Planning
from twin.base.arrays import Floats
from twin.base.schema import Conditions
from twin.lp.program import PreviousSetpoints, Step
from twin.lp.stage import Stage
from twin.messaging.messages import Situation
from twin.messaging.plan import Plan
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import PolicyOptions


@dataclass(slots=True)
class Problem:
    """One decision to make."""

    step: int
    stage: Stage
    conditions: Conditions
    inputs: Floats
    levels: Floats
    previous: PreviousSetpoints
    forecaster: Forecaster
    seconds: float
    """The time allowed for solving."""
    plan: Plan | None = None
    """The day-ahead plan that covers this interval."""
    mean: tuple[Conditions, Floats] | None = None
    """In a correction, the series' means so far and a whole interval's inputs on them. They say more of what is to come
    than the readings of one second do."""

    @property
    def horizon_end(self) -> int:
        return self.forecaster.horizon_end(self.step)

    @property
    def due_today(self) -> tuple[int, ...]:
        """The places of the states that must reach a level before the day is out."""
        states = enumerate(self.stage.site.states.values()) if self.forecaster.learns else ()
        return tuple(place for place, state in states if state.is_due_today and state.is_due_today(self.step))

    @property
    def spared_meters(self) -> tuple[str, ...]:
        """The grids with which, at equal cost, a plan should trade later and not now.

        Under a flat tariff a plan may as well buy now and use a store later. If the sun then beats its forecast, the
        store has no room for it. A peak, a position or a deadline can each be a reason to trade early.
        """
        site = self.stage.site
        if not (self.forecaster.learns and site.sources and all(state.is_storage for state in site.states.values())):
            return ()
        return () if any(meter.position for meter in site.meters.values()) else tuple(site.main_grids)

    def terminal_slopes(self, inputs: Floats) -> Floats:
        """What the states are worth after a horizon with these inputs, which ends at `horizon_end`."""
        return terminal_slopes(self.stage, inputs, self.horizon_end if self.forecaster.learns else None)

    def inputs_until(self, end: int, safety_margin: bool = False) -> Floats:
        """By interval, the inputs of this one, and then those of the corrected forecast."""
        outlook = self.forecaster.outlook(self.step, min(end, self.horizon_end))
        if safety_margin:
            outlook = outlook.with_safety_margin()
        inputs = self.stage.expected_inputs(outlook.expected(dict(self.conditions.levels)), outlook.steps.shape)
        inputs[0] = self.inputs
        return inputs


@dataclass(frozen=True)
class PolicySetup:
    """What a policy is made from."""

    site: Site
    options: PolicyOptions
    seed: int = 0
    slopes: Slopes | None = None
    """Those that the user has named."""
    future: tuple[Archive, range] | None = None
    """Only for a policy that `knows_future`: the actual values, and the period of the backtest."""


class Policy(ABC):
    """Answers one problem at a time. The core checks the answer, so a policy cannot publish one beyond a limit."""

    looks_ahead = True
    """Whether it uses forecasts, so that a hole in them degrades its decisions."""
    suppresses_moves = True
    """Whether dead bands and minimum dwell apply, which needs a policy that can decide again."""
    knows_future = False
    """Whether its answers are exact and fixed, so that nothing may be added to them."""
    slopes: Slopes | None = None
    """Replaced whole when a training ends."""
    gap = 0.0
    """How far its plan may be from the optimum that it claims."""
    planning: Planning | None = None
    """How the site's planned positions are chosen, if it has any."""
    foreseen: Plan | None = None
    """The plan of a policy that needs no planner."""
    situation: Situation | None = None
    """What its last decision found, if it follows the four-state rule."""

    @classmethod
    def create(cls, setup: PolicySetup) -> "Policy":
        """A policy that has options, or needs the site, overrides this."""
        return cls()

    @abstractmethod
    def decide(self, problem: Problem) -> Step: ...

    def solves_one_interval(self) -> bool:
        """Whether `decide` can be given only the rest of an interval. If not, a `Correction` stands in for it."""
        return False

    def training_due(self, step: int, forecaster: Forecaster, levels: Mapping[str, float]) -> TrainingJob | None:
        """The training that should run, ideally before `step` is decided."""
        return None

    def caveat(self, step: int, forecaster: Forecaster) -> Note | None:
        """Why its decision at `step` is degraded, if it is."""
        return None

    def inherit(self, slopes: Slopes) -> None:  # noqa: B027  # most policies have no use for them
        """Takes slopes from before a reload or a restart, if they still fit."""

    def get_state(self) -> Any:
        """What it carries from one decision to the next, as data that JSON can hold."""
        return None

    def set_state(self, state: Any) -> None:  # noqa: B027  # most policies carry nothing
        """The state may be that of another policy, or of an earlier site file."""

"""Where the cycle's slow work is done. The cycle says what is due, and a runner says where it runs and who waits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, TypeVar

from controller.core.decision import Decision, Observation
from controller.core.dispatcher import Dispatcher
from controller.learning.job import TrainingJob
from controller.learning.slopes import Slopes
from controller.planning.planners import make_plan
from controller.planning.request import Request
from twin.messaging.plan import Plan
from twin.modeling.solver import SolveError

Result = TypeVar("Result")
RESULTS_KEPT = 16


class Runner(ABC):
    """Runs plannings, trainings and solves."""

    waits = True
    """Whether a decision waits for the planning and training that are due. If not, they are started between cycles."""

    def can_plan(self, step: int) -> bool:
        return True

    def can_train(self) -> bool:
        return True

    @abstractmethod
    async def plan(self, request: Request) -> Plan | None:
        """None if it goes on in the background."""

    @abstractmethod
    async def train(self, training: TrainingJob) -> Slopes | None:
        """None if it failed or goes on in the background. The last slopes then stay in use."""

    @abstractmethod
    async def decide(self, dispatcher: Dispatcher, observation: Observation) -> Decision: ...


@dataclass
class InProcess(Runner):
    """Does everything at once, in the calling thread, so it needs no event loop.

    Runners that share `trained` and `planned` do equal jobs once between them, as the days of one set of samples can.
    """

    trained: dict[str, Slopes] = field(default_factory=dict)
    """By the training's digest."""
    planned: dict[str, Plan] = field(default_factory=dict)
    """By the request's digest."""
    run_training: Callable[[TrainingJob], Slopes] = lambda training: training.run()
    training_s: float = 0.0
    planning_s: float = 0.0
    without_history: bool = False
    """Whether it has had to train on the forecast alone."""

    async def plan(self, request: Request) -> Plan:
        plan = self.planned.get(request.digest) or make_plan(request)
        if len(self.planned) < RESULTS_KEPT:
            self.planned[request.digest] = plan
        self.planning_s += perf_counter() - self._asked_at
        return plan

    async def train(self, training: TrainingJob) -> Slopes | None:
        try:
            slopes = self.trained.get(training.digest or "") or self.run_training(training)
        except SolveError:
            return None
        finally:
            self.training_s += perf_counter() - self._asked_at
        if training.digest and len(self.trained) < RESULTS_KEPT:
            self.trained[training.digest] = slopes
        self.without_history |= training.lacks_history
        return slopes

    async def decide(self, dispatcher: Dispatcher, observation: Observation) -> Decision:
        return dispatcher.decide(observation)

    def can_plan(self, step: int) -> bool:
        return self.can_train()

    def can_train(self) -> bool:
        self._asked_at = perf_counter()  # a job's time includes building its scenarios, which comes next
        return True


def run_now(work: Coroutine[Any, Any, Result]) -> Result:
    """Runs a coroutine that never waits, as the cycle on an `InProcess` runner is."""
    try:
        work.send(None)
    except StopIteration as finished:
        return finished.value
    raise RuntimeError("this runner needs an event loop")

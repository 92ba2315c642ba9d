"""The closed loop in one process."""

from collections.abc import Callable
from time import perf_counter
from typing import Protocol

from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from twin.messaging.messages import Readings, Setpoints
from twin.messaging.plan import Plan


class Answering(Protocol):
    """A controller, as the plant sees it."""

    @property
    def training_s(self) -> float: ...

    @property
    def planning_s(self) -> float: ...

    def new_plans(self) -> list[Plan]: ...

    def step(self, telemetry: Readings) -> Setpoints: ...


def close_loop(
    plant: Plant,
    controller: Answering,
    record: Record,
    progress: Callable[[], None] = lambda: None,
    answered: Callable[[], None] = lambda: None,
) -> None:
    """Runs the plant to its end, adding one run to `record`."""
    while not plant.is_done:
        telemetry = plant.telemetry()
        started = perf_counter() - controller.training_s - controller.planning_s
        setpoints = controller.step(telemetry)
        record.decision_s.append(perf_counter() - started - controller.training_s - controller.planning_s)
        answered()
        for plan in controller.new_plans():
            plant.commit(plan)
            if plan.first in plant.steps:
                record.note_plan(plan)
        if settlement := plant.advance(setpoints):
            record.add(settlement)
            progress()
    record.training_s += controller.training_s
    record.planning_s += controller.planning_s
    record.end_run(plant.best_outcome())

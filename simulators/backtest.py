"""The closed loop in one process."""

from collections.abc import Callable
from time import perf_counter
from typing import Protocol

from simulators.plant import Plant
from simulators.record import Record
from twin.messages import Readings, Setpoints


class Answering(Protocol):
    """A controller, as the plant sees it."""

    training_s: float

    def answer(self, telemetry: Readings) -> Setpoints: ...


def close_loop(
    plant: Plant, controller: Answering, record: Record, progress: Callable[[], None] = lambda: None
) -> None:
    """Runs the plant to its end, adding one run to `record`."""
    while not plant.is_done:
        telemetry = plant.telemetry()
        started, trained = perf_counter(), controller.training_s
        setpoints = controller.answer(telemetry)
        record.decision_s.append(perf_counter() - started - (controller.training_s - trained))
        if settlement := plant.advance(setpoints):
            record.add(settlement)
            progress()
    record.training_s += controller.training_s
    record.end_run()

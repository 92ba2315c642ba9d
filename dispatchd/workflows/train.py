"""Trains a policy's slopes on what is known at the start of a day."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

from controller.core.cycle import Controller
from controller.learning.slopes import Slopes
from controller.policies import make_policy
from dispatchd.workflows.callbacks import Progress, no_progress
from dispatchd.workflows.periods import Day, day_from, day_or_latest
from simulators.backtest.pool import Pool, open_pool
from twin.site.archive import Archive
from twin.site.policy_options import TrainedOptions


@dataclass(frozen=True)
class TrainedDay:
    """The outcome of one training."""

    steps: range
    """Those of the day."""
    slopes: Slopes | None
    """None if the solver could not finish."""
    seconds: float
    without_history: bool
    """Whether there was too little history for scenarios, so that it trained on the forecast alone."""


def train(
    archive: Archive,
    options: TrainedOptions,
    day: Day | None,
    *,
    workers: int = 1,
    cluster: str | None = None,
    progress: Progress = no_progress,
) -> TrainedDay:
    """With no `day`, it takes today or the data's last. It first makes any plan that the training depends on."""
    first = day_or_latest(archive, day)
    steps = day_from(archive.site, first)
    archive = archive.with_feeds(steps)
    archive.require_forecasts(steps)

    controller = Controller(archive, make_policy(options, archive, archive.seed))
    with open_pool(workers, cluster) if cluster else nullcontext(Pool()) as pool, progress("training", None):
        controller.runner.run_training = lambda training: next(pool.run([partial(training.run, workers)]))
        controller.prepare_now(first)
    return TrainedDay(steps, controller.policy.slopes, controller.training_s, controller.runner.without_history)

"""Trains a neural planner on what is known when a day is planned."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

from controller.forecasting.history import History
from controller.planning.neural.network import Network
from controller.planning.neural.networkfile import save_network
from controller.planning.neural.training import train_network
from dispatchd.workflows.callbacks import Progress, no_progress
from dispatchd.workflows.outputs import check_output_file
from dispatchd.workflows.periods import Day, day_from, day_or_latest
from twin.base.arguments import argument
from twin.base.errors import InputError, quoted
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.planner_options import NeuralOptions
from twin.site.release import Release, Releaser
from twin.sitefile import load_site


@dataclass(frozen=True)
class TrainedPlanner:
    """A neural planner's network, fresh from training."""

    site: Site
    network: Network
    seconds: float
    expected_at: Path
    """Where the site file says that the network is."""


def train_planner(
    site_file: Path, day: Day | None, name: str, seed: int, out: Path, progress: Progress = no_progress
) -> TrainedPlanner:
    site = load_site(site_file)
    options = site.planner_of(site.policy("schedule", name))
    if not isinstance(options, NeuralOptions):
        raise InputError(
            argument("planner"), f"{quoted(name)} has nothing to train", 'Choose one with type = "neural".'
        )
    check_output_file(out, "planner.json")
    archive, started = Archive.load(site, seed), perf_counter()
    first = day_or_latest(archive, day)
    with progress("training", options.batches, "batches") as advance:
        network = network_for(archive, first, options, seed, advance)
    save_network(network, out)
    return TrainedPlanner(site, network, perf_counter() - started, site.path.parent / options.file)


def network_for(
    archive: Archive, first: int, options: NeuralOptions, seed: int, advance: Callable[[], None] = lambda: None
) -> Network:
    """Trains on what is known when the day that starts at step `first` is planned."""
    calendar, history = archive.site.calendar, History(archive.site)
    archive = archive.with_feeds(day_from(archive.site, first))
    archive.require_forecasts(day_from(archive.site, first))
    history.learn(recent := Releaser(archive).release(calendar.day_ahead_of(first)))
    if (oldest := calendar.day_start(first, days_on=-options.past_days)) < recent.first:
        history.learn(_between(archive, oldest, recent))  # further back than a controller remembers
    return train_network(history, first, options, seed, advance)


def _between(archive: Archive, first: int, later: Release) -> Release:
    """The same series from step `first` until a later release begins."""
    count = later.first - first
    actuals = {name: archive.actual(name, first, count) for name in later.actuals}
    return Release(first, actuals, {name: archive.forecast(name, first, count) for name in later.forecasts})

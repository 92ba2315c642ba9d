from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from controller.forecasting.history import History
from controller.planning.neural.network import Network
from controller.planning.neural.networkfile import save_network
from controller.planning.neural.training import train_network
from dispatchd.cli.display import print_table, progress
from dispatchd.cli.periods import parse_day
from dispatchd.cli.train import _latest_day
from twin.base.errors import InputError, quoted
from twin.base.files import check_writable
from twin.site.archive import Archive
from twin.site.planner_options import NeuralOptions
from twin.site.release import Releaser
from twin.sitefile import load_site


def train_planner(site_file: Path, day: str | None, name: str, seed: int, out: Path) -> None:
    site = load_site(site_file)
    options = site.planner_of(site.policy("schedule", name))
    if not isinstance(options, NeuralOptions):
        raise InputError("--planner", f"{quoted(name)} has nothing to train", 'Choose one with type = "neural".')
    if out.is_dir():
        raise InputError(out, "this is a folder, where a file is needed", f"Write --out {out / 'planner.json'}.")
    check_writable(out.parent)
    archive, started = Archive.load(site, seed), perf_counter()
    first = _latest_day(archive) if day is None else site.calendar.midnight(parse_day("--day", day))
    with progress("training", options.batches, "batches") as advance:
        network = network_for(archive, first, options, seed, advance)
    save_network(network, out)
    print(f"{site.name}: trained in {perf_counter() - started:.1f} s on {network.basis}\n")
    rows = [[f"{batches:,}", f"{cost:,.2f}", f"{cut:,.2f}"] for batches, cost, cut in network.curve]
    print_table(["batches", f"mean cost, {site.currency}", "kWh cut by the repair"], rows, numeric=True)
    print("Both are for drawn days that it was not trained on, some of them parts of a day.")
    print(f"The network is in {out}")
    if (read := site.path.parent / options.file).resolve() != out.resolve():
        print(f"The planner reads {read}. Move it there, or set 'file' in [planners.{name}].")


def network_for(
    archive: Archive, first: int, options: NeuralOptions, seed: int, advance: Callable[[], None] = lambda: None
) -> Network:
    """Trains on what is known when the day that starts at step `first` is planned."""
    calendar, history = archive.site.calendar, History(archive.site)
    archive.require_forecasts(range(first, calendar.day_start(first, days_on=1)))
    history.learn(Releaser(archive).release(calendar.day_ahead_of(first)))
    return train_network(history, first, options, seed, advance)

import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from controller.core.cycle import Controller
from controller.learning.slopes import Slopes
from controller.learning.slopesfile import save_slopes
from controller.policies import make_policy
from dispatchd.cli.display import print_table, progress
from dispatchd.cli.periods import parse_day
from simulators.backtest.pool import Pool, open_pool
from twin.base.errors import InputError, RunError, quoted
from twin.base.files import check_writable
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import TrainedOptions
from twin.sitefile import load_site


def train_slopes(
    site_file: Path, day: str | None, name: str, seed: int, out: Path, workers: int, cluster: str | None
) -> None:
    site = load_site(site_file)
    options = site.policy(name)
    if not isinstance(options, TrainedOptions):
        raise InputError(
            "--policy", f"{quoted(name)} has no slopes to train", 'Choose one with type = "slopes" or "cuts".'
        )
    if out.is_dir():
        raise InputError(out, "this is a folder, where a file is needed", f"Write --out {out / 'slopes.json'}.")
    check_writable(out.parent)
    archive, calendar = Archive.load(site, seed), site.calendar
    first = _latest_day(archive) if day is None else calendar.midnight(parse_day("--day", day))
    steps = range(first, calendar.day_start(first, days_on=1))
    archive.require_forecasts(steps)

    controller = Controller(archive, make_policy(options, archive, seed))
    with open_pool(workers, cluster) if cluster else nullcontext(Pool()) as pool, progress("training", None):
        controller.runner.run_training = lambda training: next(pool.run([partial(training.run, workers)]))
        controller.prepare_now(first)
    slopes = controller.policy.slopes
    if slopes is None:
        raise RunError("the solver could not finish the training, so nothing was saved")
    save_slopes(slopes, out)
    print(
        f"{site.name}, {calendar.day_of(first)}: trained {len(slopes.values)} stages in {controller.training_s:.1f} s"
    )
    if controller.runner.without_history:
        print("There is too little history for scenarios, so it trained on the forecast alone.")
    if slopes.curve:
        shown = slopes.curve[:: -max(len(slopes.curve) // 8, 1)][::-1]
        meaning = "mean cost" if slopes.cuts is None else "risk-weighted cost" if options.risk else "lower bound"
        print()
        print_table(
            ["passes", "solves", meaning], [[f"{n:,}", f"{s:,}", f"{c:,.2f}"] for n, s, c in shown], numeric=True
        )
    if slopes.cuts is None:
        _print_worth(site, slopes, steps)
    print(f"Slopes are in {out}")


def _latest_day(archive: Archive) -> int:
    """Today, or the last day that every file covers if that is earlier."""
    calendar = archive.site.calendar
    tracks = (archive.forecasts.get(name) or archive.actuals.get(name) for name in archive.site.series_in_use)
    last_whole = [calendar.day_start(calendar.step_at(track.ends[-1]), days_on=-1) for track in tracks if track]
    return min([calendar.day_start(calendar.step_at(time.time())), *last_whole])


def _print_worth(site: Site, slopes: Slopes, steps: range) -> None:
    if not site.states:
        print("This site stores nothing, so there are no slopes to learn.")
        return
    print(f"\nWhat one more unit is worth at half level, in {site.currency}, after the interval that starts at:\n")
    shown = steps[:: site.calendar.per_day // 6][:6]
    worth = [-slopes.at(site.calendar.start(step))[:, slopes.values.shape[2] // 2] for step in shown]
    clocks = [time.strftime("%H:%M", time.gmtime(int(s))) for s in site.calendar.clock_seconds(np.array(shown))]
    rows = [[key, *(f"{at[place] + 0.0:.4f}" for at in worth)] for place, key in enumerate(site.states)]
    print_table(["state", *clocks], rows, numeric=True)

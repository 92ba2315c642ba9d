"""`train`: how a training went, and what stored energy is worth."""

import time
from pathlib import Path

import numpy as np

from controller.learning.slopes import Slopes
from controller.learning.slopesfile import save_slopes
from dispatchd.cli.display import print_table, progress
from dispatchd.workflows.outputs import check_output_file
from dispatchd.workflows.train import train
from twin.base.errors import InputError, RunError, quoted
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import TrainedOptions
from twin.sitefile import load_site


def run_training(
    site_file: Path, day: str | None, name: str, seed: int, out: Path, workers: int, cluster: str | None
) -> None:
    site = load_site(site_file)
    options = site.policy(name)
    if not isinstance(options, TrainedOptions):
        raise InputError(
            "--policy", f"{quoted(name)} has no slopes to train", 'Choose one with type = "slopes" or "cuts".'
        )
    check_output_file(out, "slopes.json")
    trained = train(Archive.load(site, seed), options, day, workers=workers, cluster=cluster, progress=progress)
    slopes, steps = trained.slopes, trained.steps
    if slopes is None:
        raise RunError("the solver could not finish the training, so nothing was saved")
    save_slopes(slopes, out)
    trained_for = site.calendar.day_of(steps.start)
    print(f"{site.name}, {trained_for}: trained {len(slopes.values)} stages in {trained.seconds:.1f} s")
    if trained.without_history:
        print("There is too little history for scenarios, so it trained on the forecast alone.")
    if slopes.curve:
        shown = slopes.curve[:: -max(len(slopes.curve) // 8, 1)][::-1]
        meaning = "mean cost" if slopes.cuts is None else "risk-weighted cost" if options.risk else "lower bound"
        columns: dict[str, list[float | None]] = {
            meaning: [point.cost for point in shown],
            "95 % VaR": [point.value_at_risk for point in shown],
        }
        columns["risk-adjusted"] = [point.risk_adjusted for point in shown]
        known = {name: [f"{cost:,.2f}" for cost in costs] for name, costs in columns.items() if None not in costs}
        rows = [
            [f"{point.passes:,}", f"{point.solves:,}", *costs]
            for point, *costs in zip(shown, *known.values(), strict=True)
        ]
        print()
        print_table(["passes", "solves", *known], rows, numeric=True)
    if slopes.cuts is None:
        _print_worth(site, slopes, steps)
    print(f"Slopes are in {out}")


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

"""`coordinate`: what the operators agreed."""

from pathlib import Path
from statistics import median

from controller.coordination.power_side import Settings
from controller.daemon import systemd
from dispatchd.cli.display import print_table, progress
from dispatchd.workflows.coordinate import Coordinated, Remote, coordinate_operator, coordinate_site, split_site


def run_split(site_file: Path, out: Path) -> None:
    print(*split_site(site_file, out), sep="\n")
    print("The first is the power operator's: run it with --lead.")


def run_all_operators(site_file: Path, day: str | None, settings: Settings, out: Path | None) -> None:
    _print(coordinate_site(site_file, day, settings, out, progress), out)


def run_one_operator(site_file: Path, day: str | None, settings: Settings, out: Path | None, how: Remote) -> None:
    systemd.start_logging(verbose=False)
    _print(coordinate_operator(site_file, day, settings, out, how), out)


def _print(agreed: Coordinated, out: Path | None) -> None:
    summary = agreed.summary
    currency, rounds = summary["currency"], summary["iterations"]
    print(f"{summary['site']}, {summary['day']}: agreed in {rounds} round{'s' * (rounds != 1)}, ", end="")
    print(f"to within {summary['residuals']['power_kw']:.2g} kW\n")
    if summary.get("method") == "double-lambda":
        counts = summary["iterations_by_interval"]
        print(f"An interval took {min(counts)} to {max(counts)} iterations, with a median of {median(counts):g}.\n")
    rows = [
        [name, *(f"{round(each[key], 2) + 0.0:,.2f}" for key in ("cost", "paid_at_feeders"))]
        for name, each in summary["operators"].items()
    ]
    if "central_cost" in summary:
        rows += [
            ["together", f"{summary['cost']:,.2f}", ""],
            ["central optimum", f"{summary['central_cost']:,.2f}", ""],
        ]
    print_table(["operator", f"own cost, {currency}", "paid at feeders"], rows, numeric=True)
    if "central_cost" in summary and len(agreed.agreements) == 1:
        print("This site has no heat side, so one operator runs all of it.")
    best = summary.get("central_score", summary["score"])
    if summary.get("method") == "double-lambda" and summary["score"] - best > 1e-3 * abs(best):
        print("This method settles each interval alone. --method augmented plans the stores over the day.")
    if summary.get("central_gap", 0) > 0.005:
        print(f"The central search ran out of time, so its optimum may be {summary['central_gap']:,.2f} lower.")
    for name in summary.get("unconfirmed", ()):
        print(f"{name} made its offer, but has not confirmed the agreement. Check that it holds the position.")
    if out is not None:
        print(f"The dispatch is in {out}")

"""`train --planner`: how a neural planner's training went."""

from pathlib import Path

from dispatchd.cli.display import print_table, progress
from dispatchd.workflows.train_planner import train_planner


def run_planner_training(site_file: Path, day: str | None, name: str, seed: int, out: Path) -> None:
    trained = train_planner(site_file, day, name, seed, out, progress)
    site, network = trained.site, trained.network
    print(f"{site.name}: trained in {trained.seconds:.1f} s on {network.basis}\n")
    rows = [[f"{batches:,}", f"{cost:,.2f}", f"{cut:,.2f}"] for batches, cost, cut in network.curve]
    print_table(["batches", f"mean cost, {site.currency}", "kWh cut by the repair"], rows, numeric=True)
    print("Both are for drawn days that it was not trained on, some of them parts of a day.")
    print(f"The network is in {out}")
    if (read := trained.expected_at).resolve() != out.resolve():
        print(f"The planner reads {read}. Move it there, or set 'file' in [planners.{name}].")

"""`demo`: the whole system on a bundled site."""

from pathlib import Path

from dispatchd.cli.display import progress
from dispatchd.cli.results import print_results
from dispatchd.workflows.demo import DAYS, demo


def run_demo(case: str, policy: str, seed: int, out: Path | None) -> None:
    results = demo(case, policy, seed, out, progress, lambda text: print(f"{text}\n", flush=True))
    print_results(f"{case}, {DAYS} days under {policy} over MQTT", results, out)
    print("To start a site of your own: dispatchd init my-site")

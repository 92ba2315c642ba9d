"""What a summary says beyond its costs, in the words that the report and the terminal share."""

from collections.abc import Iterator, Mapping
from typing import Any


def troubles(summary: Mapping[str, Any], currency: str) -> Iterator[str]:
    """All that should make a reader doubt the saving."""
    if summary["shed_kwh"] > 0.005:
        yield f"{summary['shed_kwh']:,.2f} kWh of load was shed."
    if summary["violations"]:
        yield f"limits were broken {summary['violations']:,} times."
    if summary["gap"] > 0.005:
        yield f"the search ran out of time, so the true bound may be up to {summary['gap']:,.2f} {currency} lower."
    for cause, count in summary.get("fallback_plans", {}).items():
        yield f"the plan was a fallback on {count:,} of its days: {cause}."
    for mode, count in summary["modes"].items():
        if mode != "optimal":
            yield f"{count:,} intervals ran in mode '{mode}'."


def findings(summary: Mapping[str, Any]) -> Iterator[str]:
    if states := summary.get("situations"):
        yield f"intervals by state: {', '.join(f'{state} {count:,}' for state, count in states.items())}."
    if (satisfaction := summary.get("objective", {}).get("satisfaction")) is not None:
        yield f"{summary['curtailed_kwh']:,.2f} kWh was curtailed, and the satisfaction is {satisfaction:.3f}."

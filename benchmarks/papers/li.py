"""Li's experiments."""

from collections.abc import Iterator

import numpy as np

from benchmarks.figures import days
from benchmarks.runs import Options, markdown, run
from dispatchd.workflows.periods import TYPICAL_DAY
from simulators.backtest.pool import Pool
from twin.cases import case_folder
from twin.sitefile import load_site

LI_DAYS = 1000


def li(pool: Pool) -> Iterator[str]:
    """Li's Tables IV and V. As there, the look-ahead is two hours and the slopes are trained once."""
    spar = {"type": "slopes", "learner": "spar", "retrain": False}
    methods: dict[str, tuple[Options, str, str]] = {
        "`hindsight`": ({"type": "hindsight"}, "", ""),
        "M1, `myopic`": ({"type": "myopic"}, "19.70", "20.38"),
        "M2, `block`": ({"type": "block", "intervals": 2}, "14.47", "19.29"),
        "M3, short `mpc`": ({"type": "mpc", "lookahead": 2}, "7.40", "9.23"),
        "M4, `spar`": (spar, "7.08", "6.94"),
        "M5, `spar` with look-ahead": (spar | {"lookahead": 2}, "2.90", "1.95"),
        "the default": ({"type": "slopes"}, "", ""),
    }
    rows = [[name] for name in methods]
    for column, season in enumerate(("winter", "summer"), 1):
        site = load_site(case_folder(f"microgrid-{season}") / "site.toml")
        policies = {name: method[0] for name, method in methods.items()}
        records = run(pool, site, days(site, 1, TYPICAL_DAY), policies, LI_DAYS)
        means = {name: np.mean(record.scores()) for name, record in records.items()}
        for row, (name, method) in zip(rows, methods.items(), strict=True):
            row += [f"{means[name]:,.2f}", f"{100 * (means[name] / means['`hindsight`'] - 1):.2f}", str(method[column])]
    yield markdown("Li's Tables IV and V", ["method", "winter", "gap", "paper", "summer", "gap", "paper"], rows)


TABLES = {"methods": li}

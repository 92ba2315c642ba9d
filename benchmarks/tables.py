"""The tables of costs that are not a paper's, as Markdown. `python -m benchmarks.tables [NAME ...]` makes them."""

import sys
import tomllib
from collections.abc import Callable, Iterator, Mapping
from datetime import date

import numpy as np

from benchmarks import moving_load, planning, real_sites, wind
from benchmarks.figures import SITE_FILE, days
from benchmarks.runs import FORTNIGHTS, markdown, print_tables, run
from simulators.backtest.pool import Pool
from twin.site.model import Site
from twin.sitefile import load_site, site_from_tables


def _campus(pool: Pool, name: str, periods: Mapping[str, tuple[date, int]], site: Site | None = None) -> str:
    site, names = site or load_site(SITE_FILE.with_name(f"{name}.toml")), ("hindsight", "slopes", "mpc", "myopic")
    runs = [run(pool, site, days(site, n, first), {p: {"type": p} for p in names}) for first, n in periods.values()]
    scores = {policy: np.array([records[policy].scores()[0] for records in runs]) for policy in names}
    excess = {policy: (score - scores["hindsight"]).sum() for policy, score in scores.items()}
    rows = [
        [
            f"`{p}`",
            *(f"{s:,.2f}" for s in scores[p]),
            f"{excess[p]:,.2f}",
            f"{100 * (1 - excess[p] / excess['myopic']):.1f} %",
        ]
        for p in names
    ]
    return markdown(name, ["policy", *periods, "excess", "share of the saving"], rows)


def campus(pool: Pool, name: str = "campus") -> Iterator[str]:
    yield _campus(pool, name, {first.strftime("%B"): (first, 14) for first in FORTNIGHTS})


def temperature(pool: Pool) -> Iterator[str]:
    """The campus, with the measured temperature as a series that is known ahead."""
    tables = tomllib.loads(SITE_FILE.read_text())
    tables["series"]["temperature"] = tables["series"]["price"] | {"column": "temperature", "unit": "degC"}
    periods = {first.strftime("%B"): (first, 14) for first in FORTNIGHTS}
    yield _campus(pool, "campus with temperature", periods, site_from_tables(tables, SITE_FILE))


def year(pool: Pool) -> Iterator[str]:
    yield _campus(pool, "campus", {"2024": (date(2024, 1, 1), 366)})


TABLES: dict[str, Callable[[Pool], Iterator[str]]] = {
    "months": real_sites.months,
    "years": real_sites.years,
    "new-york": real_sites.new_york,
    "solar-home": real_sites.solar_home,
    "moving-load": moving_load.table,
    "campus": campus,
    "temperature": temperature,
    "campus-15min": lambda pool: campus(pool, "campus-15min"),
    "year": year,
    "planned": planning.campus,
    "germany": planning.germany,
    "belgium": planning.belgium,
    "wind": wind.tables,
}

if __name__ == "__main__":
    print_tables(TABLES, sys.argv[1:])

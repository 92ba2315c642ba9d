"""Reads a site file and its series, and compiles its program, to find what would stop a run."""

from dataclasses import dataclass
from pathlib import Path

from twin.lp.stage import compile_stage
from twin.site.archive import Archive
from twin.site.series_warnings import warnings
from twin.sitefile import load_site


@dataclass(frozen=True)
class CheckedSite:
    """A site that can run, and what is doubtful about it."""

    archive: Archive
    unused_series: list[str]
    warnings: list[str]
    rows: int
    columns: int
    """The size of one interval's linear program."""


def check_site(site_file: Path) -> CheckedSite:
    site = load_site(site_file)
    archive = Archive.load(site)
    rows, columns = compile_stage(site, site.calendar.hours).matrix.shape
    unused = [name for name in site.series if name not in site.series_in_use and name not in site.planned]
    return CheckedSite(archive, unused, list(warnings(archive)), rows, columns)

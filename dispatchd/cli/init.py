"""`init`: a site to start from, and the commands to try on it."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from dispatchd.workflows.first_site import write_case, write_first_site


def init_from_case(case: str, folder: Path) -> None:
    for path in write_case(case, folder):
        print(f"Wrote {path}")
    _print_next(folder / "site.toml", "--samples 3 --policy slopes --policy mpc")


def init_from_files(
    folder: Path,
    files: Mapping[str, Sequence[Path]],
    timezone: str | None,
    battery: tuple[float | None, float | None],
    settings: Sequence[str],
) -> None:
    site = write_first_site(folder, files, timezone, battery, settings)
    for role, download in site.downloads.items():
        print(f"{role}: {download.summary}", *(f"  {note}" for note in download.notes), sep="\n")
    print(*site.assumptions, f"Wrote {site.path}", sep="\n")
    _print_next(site.path, f"--from {site.start} --to {site.end} --out {shlex.quote(str(folder / 'results'))}")


def _print_next(site_file: Path, backtest_options: str) -> None:
    path = shlex.quote(str(site_file))
    print(f"\nNext:\n  dispatchd check {path}\n  dispatchd backtest {path} {backtest_options}")

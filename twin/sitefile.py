"""Loads a site: validates its file, and then derives what only a solve can give."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twin.base.errors import KeyProblem
from twin.base.files import read_text
from twin.base.tomlfile import LIMIT_MB, located, parse_tables
from twin.site.model import Site


def load_site(path: Path) -> Site:
    return parse_site(read_text(path, LIMIT_MB), path)


def parse_site(text: str, path: Path = Path("site.toml")) -> Site:
    site = parse_tables(Site, text, path, "docs/reference/site-file.md")
    try:
        return _completed(site)
    except KeyProblem as problem:
        raise located(problem, path, text) from None


def site_from_tables(tables: Mapping[str, Any], path: Path = Path("site.toml")) -> Site:
    """A site that a program has put together. With no text to point into, a fault is a plain `ValueError`."""
    return _completed(Site.model_validate(tables, context={"path": path}))


def _completed(site: Site) -> Site:
    if site.objective is not None and site.objective.derives_spans:
        from twin.lp.payoff import derive_spans  # Pyomo is slow to import, and other sites load without it

        derive_spans(site, site.objective)
    return site

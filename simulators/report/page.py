"""Turns a page into HTML, with its style, its data and plotly.js inside."""

import json
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from simulators.report.content import Chart, Page

FORMAT = 1
POINTS = (900, 400, 100, 25)
"""The most points in a line. Each is tried in turn, until the page fits."""
MOST_BYTES = 9_000_000
"""Without plotly.js, which adds 5 MB."""
_LIBRARY = "<!--plotly.js-->"


def render(page_with: Callable[[int], Page]) -> str:
    for points in POINTS:
        text = _template().render(page=page_with(points), format=FORMAT, spec=_spec, library=_LIBRARY)
        if len(text.encode()) <= MOST_BYTES:
            break
    library = (files("plotly") / "package_data/plotly.min.js").read_text(encoding="utf-8")
    return text.replace(_LIBRARY, f"<script>{library}</script>")


@cache
def _template() -> Template:
    loader = PackageLoader("simulators.report", "assets")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    pages.tests["chart"] = lambda item: isinstance(item, Chart)
    return pages.get_template("page.html")


def _spec(chart: Chart) -> str:
    """JSON that cannot end the script element that holds it."""
    spec: dict[str, Any] = {"data": chart.traces, "layout": chart.layout}
    return json.dumps(spec, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")

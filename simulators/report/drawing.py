"""Traces and axes in the terms of plotly.js. Colour is never the only cue: lines have dashes, and areas patterns."""

from collections import Counter
from collections.abc import Container
from html import escape
from typing import Any

import numpy as np

from twin.base.arrays import Floats
from twin.site.model import Site

Spec = dict[str, Any]

# Okabe and Ito's colours, which readers with any of the common colour deficiencies can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PURPLE, SKY, YELLOW = "#cc79a7", "#56b4e9", "#f0e442"
INK, GREY, PALE = "#1c2530", "#7d8894", "#c3cad2"

_LINES = (BLUE, "solid"), (VERMILION, "6,3"), (GREEN, "2,2"), (PURPLE, "9,3,2,3"), (ORANGE, "12,4"), (SKY, "4,6")
MOST_LINES = len(_LINES)
_PATTERNS = ("", "/", ".", "x", "\\", "-", "|", "+")
_FILLS = {
    "grid": (BLUE, 0),
    "renewable": (YELLOW, 0),
    "storage": (GREEN, 1),
    "load": (PALE, 0),
    "converter": (VERMILION, 0),
    "inverter": (VERMILION, 2),
    "appliance": (PURPLE, 1),
    "generator": (ORANGE, 3),
    "chp": (ORANGE, 3),
    "ev": (SKY, 2),
    "ev_fleet": (SKY, 2),
    "building": (PURPLE, 4),
}
"""By `kind_of`, the colour and the first pattern."""


def kind_of(site: Site, name: str) -> str:
    """The type that a part is drawn and labelled as. One with a capability looks like the built-in type that has it."""
    able: dict[str, Container[str]] = {
        "storage": site.stores,
        "grid": site.meters,
        "load": site.demands,
        "renewable": site.sources,
    }
    return next((kind for kind, names in able.items() if name in names), site.parts[name].type)


def fills(site: Site) -> dict[str, tuple[str, int]]:
    """Each part's colour and pattern, the same in every chart."""
    chosen, used = {}, Counter[str]()
    for name in site.parts:
        colour, first = _FILLS.get(kind_of(site, name), (GREY, 0))
        chosen[name] = _darker(colour) if used[colour] % 2 else colour, first + used[colour] // 2
        used[colour] += 1
    return chosen


def _darker(colour: str) -> str:
    return "#" + bytes(round(0.6 * part) for part in bytes.fromhex(colour[1:])).hex()


def text(words: str) -> str:
    """plotly.js reads tags in its labels, links among them."""
    return escape(words, quote=False)


def numbers(values: Floats) -> list[Any]:
    """To six digits of the largest, which is finer than any chart, with null for what is missing."""
    known = np.isfinite(values)
    largest = np.abs(values[known]).max(initial=1e-3)
    rounded = np.round(np.where(known, values, 0.0), max(5 - int(np.log10(largest)), 0)) + 0.0
    return np.where(known, rounded.astype(object), np.array(None)).tolist()


def trace(name: str, **keys: Any) -> Spec:
    """`label` is for the page's own legend, which wraps where that of plotly.js would cover a phone's chart."""
    return {"name": text(name), "label": name} | keys


def line(name: str, y: Floats, style: int | str = 0, shape: str = "hv", **keys: Any) -> Spec:
    """`style` is a place among the lines of a chart, or the colour of a solid one."""
    colour, dash = (style, "solid") if isinstance(style, str) else _LINES[style % MOST_LINES]
    stroke = {"color": colour, "dash": dash, "shape": shape, "width": 1.8}
    return trace(name, y=numbers(y), mode="lines", line=stroke) | keys


def limit(name: str, level: float, count: int, **keys: Any) -> Spec:
    stroke = {"color": INK, "dash": "3,3", "width": 1}
    return trace(name, y=numbers(np.full(count, level)), mode="lines", line=stroke, hoverinfo="skip") | keys


def area(name: str, y: Floats, colour: str, pattern: int) -> Spec:
    """The page stacks what is above zero upwards, and the rest downwards."""
    hatch = {"shape": _PATTERNS[pattern % len(_PATTERNS)], "bgcolor": colour, "size": 7, "solidity": 0.07}
    hatch["fgcolor"] = INK if colour in (YELLOW, PALE) else "white"
    stroke = {"color": colour, "width": 0, "shape": "hv"}
    return trace(name, y=numbers(y), mode="lines", line=stroke, fillcolor=colour, fillpattern=hatch, stacked=True)


def axis(title: str, **keys: Any) -> Spec:
    return {"title": {"text": text(title)}} | keys


def over_time(edges: Floats, unit: str, above: str | None = None) -> Spec:
    """The layout of traces that have a value for each edge. With `above`, a strip on top is the axis `y2`."""
    times = [round(1000 * edge) for edge in edges.tolist()]
    layout: Spec = {"times": times, "xaxis": {"type": "date"}, "yaxis": axis(unit), "hovermode": "x unified"}
    if above is None:
        return layout
    strips = {"yaxis": axis(unit, domain=[0, 0.62]), "yaxis2": axis(above, domain=[0.69, 1], nticks=4)}
    return layout | strips | {"height": 360, "hoversubplots": "axis"}


def rows(labels: list[str], unit: str, pixels: int) -> Spec:
    """The layout of bars or boxes that lie at y = 0, 1, ... from the top."""
    short = [text(label if len(label) <= 24 else f"{label[:11]}…{label[-12:]}") for label in labels]
    side = {"tickvals": list(range(len(labels))), "ticktext": short, "range": [len(labels) - 0.5, -0.5]}
    side |= {"showgrid": False, "zeroline": False, "fixedrange": True, "ticklabelstandoff": 6}
    return {"xaxis": axis(unit), "yaxis": side, "height": 70 + pixels * len(labels)}

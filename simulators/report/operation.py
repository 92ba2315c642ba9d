"""What the site did over time: dispatch by carrier, levels against price, and position against meter."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from simulators.report import drawing as draw
from simulators.report.content import Chart
from simulators.report.run import Run
from simulators.report.views import View
from twin.base.arrays import Floats
from twin.base.keys import Key, Role

MOST_AREAS = 10
MOST_CHARTS = 12
IDLE_KW = 1e-4
UNBALANCED = 1e-3
"""The share of a carrier's largest flow from which a mismatch is drawn."""
_OF_NETWORKS = {"power_kw": "loads", "load_kw": "loads", "loss_kw": "losses", "stored_kw": "water"}
"""The fields by which a network itself takes from its carrier."""
_NETWORK_FILLS = {"loads": (draw.PALE, 5), "losses": (draw.INK, 0), "water": (draw.GREY, 1)}


def dispatch(run: Run, view: View) -> Iterator[Chart]:
    for carrier, flows in list(_flows(run).items())[:MOST_CHARTS]:
        by_size = sorted(flows, key=lambda name: -np.nansum(np.abs(flows[name][0])))
        rest = by_size[MOST_AREAS - 1 :] if len(flows) > MOST_AREAS else []
        traces = [draw.area(name, view.steps(kw), *fill) for name, (kw, fill) in flows.items() if name not in rest]
        if rest:
            others = np.nansum([flows[name][0] for name in rest], axis=0)
            traces.append(draw.area(f"{len(rest)} others", view.steps(others), draw.GREY, 7))
        caption = f"Supplied above the line, and taken below it.{view.note()}"
        yield Chart(carrier[0].upper() + carrier[1:], caption, traces, draw.over_time(view.edges, "kW"))


def _flows(run: Run) -> dict[str, dict[str, tuple[Floats, tuple[str, int]]]]:
    """By carrier and name, what flows into the carrier, and its fill. Steady flows come first, next to the axis."""
    site, fills = run.site, draw.fills(run.site)
    flows: dict[str, dict[str, tuple[Floats, tuple[str, int]]]] = defaultdict(dict)
    for name, network in site.networks.items():
        for field, word in _OF_NETWORKS.items():
            if (key := f"{name}.{field}") in run.columns:
                flows[network.carrier][f"{name} {word}"] = -run.columns[key], _NETWORK_FILLS[word]
    last = {"load": -1, "storage": 1, "grid": 2}
    for name in sorted(site.devices, key=lambda name: last.get(draw.kind_of(site, name), 0)):
        first = 0
        for part in run.parts or [run]:  # an efficiency may have changed with the site file
            rows = slice(first, first := first + len(part.times))
            for field, gains in part.site.devices[name].flows().items() if name in part.site.devices else ():
                for carrier, gain in gains.items() if (key := f"{name}.{field}") in part.columns else ():
                    kw, _ = flows[carrier].setdefault(name, (np.zeros(len(run.times)), fills[name]))
                    kw[rows] += gain * part.columns[key]
    carriers = dict.fromkeys(carrier for device in site.devices.values() for carrier in device.carriers())
    for named in flows.values():  # a plan has no columns for its loads, and a journal may lack others
        total = np.nansum([kw for kw, _ in named.values()], axis=0)
        if (np.abs(total) > UNBALANCED * np.nanmax([np.abs(kw) for kw, _ in named.values()], initial=1.0)).any():
            named["all else"] = -total, (draw.PALE, 3)
    busy = {c: {name: each for name, each in flows[c].items() if (np.abs(each[0]) > IDLE_KW).any()} for c in carriers}
    return {carrier: named for carrier, named in busy.items() if named}


def levels(run: Run, view: View) -> Iterator[Chart]:
    site = run.site
    groups: dict[tuple[str, str, str | None], list[Key]] = defaultdict(list)
    for key in (key for key in site.states if key in run.columns):
        carrier = next(iter(site.devices[key.part].carriers()), None) if key.part in site.devices else None
        if key.role is Role.STORED_ENERGY:
            groups[f"Stored {carrier}", "kWh", carrier].append(key)
        elif key.field == "deferred_kwh":
            groups["Charging put off", "kWh", carrier].append(key)
        elif key.field == "temperature_c":
            groups["Indoor temperature", "°C", None].append(key)
    for (title, unit, carrier), keys in list(groups.items())[:MOST_CHARTS]:
        shown = sorted(keys, key=lambda key: site.states[key].lower - site.states[key].upper)[: draw.MOST_LINES]
        traces = [_level(run, view, key, place) for place, key in enumerate(shown)]
        for key in shown:
            for word in ("reserve", "target"):
                if (wanted := run.columns.get(f"{key.part}.{word}_kwh")) is not None:
                    traces.append(draw.line(f"{key.part} {word}", view.steps(wanted), draw.GREY))
        caption = f"The largest {len(shown)} of {len(keys)}." if len(shown) < len(keys) else ""
        if price := _price(run, carrier):
            traces.append(draw.line(f"price of {price[0]}", view.steps(price[1]), draw.INK, yaxis="y2"))
        layout = draw.over_time(view.edges, unit, f"{site.currency}/kWh" if price else None)
        layout["yaxis"]["rangemode"] = "tozero" if unit == "kWh" else "normal"
        yield Chart(title, caption + view.note(), traces, layout)


def _level(run: Run, view: View, key: Key, place: int) -> draw.Spec:
    name, after = key.part, run.columns[key]
    if (plugged := run.columns.get(f"{name}.plugged")) is not None:  # a car that is away has no level to show
        after = np.where(plugged > 0, after, np.nan)
    if view.is_reduced:
        return draw.line(name, view.steps(after), place)
    ends, starts = np.append(np.nan, view.reduced(after)), view.reduced(run.before(key) + 0 * after)
    return draw.line(name, np.where(np.isnan(ends), np.append(starts, np.nan), ends), place, "linear")


def _price(run: Run, carrier: str | None) -> tuple[str, Floats] | None:
    """The price that a store on this carrier answers to: its own, or else another. Only one that moves."""
    prices = [(each.carrier, price) for name, each in run.site.meters.items() if (price := run.price(name)) is not None]
    moving = (each for each in prices if np.nanmin(each[1]) < np.nanmax(each[1]))
    return min(moving, key=lambda each: each[0] != carrier, default=None)


def positions(run: Run, view: View) -> Iterator[Chart]:
    for name in run.site.devices:
        position, meter = (run.columns.get(f"{name}.{field}") for field in ("position_kw", "power_kw"))
        if position is not None and meter is not None:
            traces = [
                draw.line("meter", view.steps(meter), 0),
                draw.line("position", view.steps(position), 1),
                draw.line("meter less position", view.steps(meter - position), draw.GREY, yaxis="y2", fill="tozeroy"),
            ]
            caption = f"In the strip on top, the site is short above zero and long below it.{view.note()}"
            yield Chart(name, caption, traces, draw.over_time(view.edges, "kW", "kW"))

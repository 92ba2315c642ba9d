"""What a reading can be at all, going by the site file alone."""

from math import inf, isnan

from twin.base.keys import Key
from twin.site.model import Site

BEYOND_RATING = 2.0
"""A device may overshoot its setpoints' limits, but not by this factor."""


def plausible_range(site: Site, key: str) -> tuple[float, float]:
    """For a series in its own unit, or a `DEVICE.FIELD`. A signal's `min` and `max` each replace that end."""
    lowest, highest = -inf, inf
    if key in site.states:
        lowest, highest = site.states[key].plausible
    elif (control := site.controls.get(key)) and Key(key).unit == "kW" and control.upper > control.lower:
        highest = BEYOND_RATING * max(control.upper, -control.lower)
        lowest = -highest
    if signal := site.signals.get(key):
        lowest = lowest if signal.min is None else signal.min
        highest = highest if signal.max is None else signal.max
    return lowest, highest


def why_implausible(site: Site, key: str, value: float) -> str | None:
    """Why a real device's reading cannot be true, if it cannot."""
    if isnan(value):
        return f"{key} holds no number"
    lowest, highest = plausible_range(site, key)
    if not lowest <= value <= highest:
        hint = (
            f'Check its type, word order, scale and unit, or set signals."{key}".{"min" if value < lowest else "max"}'
        )
        return f"{key} = {value:g} is outside {lowest:g} to {highest:g}. {hint}"
    return None

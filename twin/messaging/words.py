"""Words that stand for numbers: on and off for a switch or a share, and any that a signal lists."""

from twin.base.keys import Key
from twin.base.units import Quantity
from twin.messaging.messages import Words
from twin.site.model import Site

_SWITCH = {"on": True, "true": True, "off": False, "false": False}


def switch_words(site: Site, key: str, invert: bool = False) -> Words:
    """On and off in the unit of a series or field. A power or a price has none: `true` is no number of kW."""
    series = site.series.get(key)
    if not (series.measure.quantity == Quantity.RATIO if series else Key(key).unit == "1"):
        return {}
    full = series.measure.from_standard(1.0, site.calendar.hours) if series else 1.0
    return {word: full * (is_on != invert) for word, is_on in _SWITCH.items()}


def standard_words(site: Site) -> dict[str, Words]:
    """By series or field, the words that `telemetry` and `forecast` may hold."""
    words = {key: switch_words(site, key) for key in (*site.series, *site.fields)}
    words |= {key: {**words[key], **signal.words} for key, signal in site.signals.items() if signal.topic is None}
    return {key: own for key, own in words.items() if own}

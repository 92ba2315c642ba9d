"""Signs that a series' file was read with a wrong unit, sign or time zone. None is proof, so none is an error."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from twin.base.arrays import Floats
from twin.base.calendar import DAY, HOUR
from twin.base.units import Quantity, conversion, parse_unit, unit_named
from twin.series.track import Track
from twin.site.archive import Archive

_USUAL_PRICES = dict.fromkeys(("EUR", "GBP", "USD", "CHF", "AUD", "NZD", "CAD"), (0.002, 2.0))
_USUAL_PRICES |= dict.fromkeys(("DKK", "NOK", "SEK", "PLN", "RON", "CNY"), (0.01, 15.0))
"""Generous bounds on a typical price per kWh."""
_USUAL_CELSIUS = -60, 200
_SOLAR_NOON = 10.9, 14.0
"""In standard time, from the east of a wide zone to its west."""


def warnings(archive: Archive) -> Iterator[str]:
    for name, origin in archive.origins.items():
        found = [*origin.doubts, *_of_unit(archive, name), *_of_use(archive, name), *_of_sun(archive, name)]
        yield from (f"series {name}: {each}." for each in dict.fromkeys(found))


def remarks(archive: Archive) -> Iterator[str]:
    """What a run should say of its data."""
    for name, track in archive.actuals.items():
        if track.filled:
            yield f"Series {name}: short gaps in its file hold the value before them: {track.filled:,}."
    yield from (f"Warning: {warning}" for warning in warnings(archive))


def _of_unit(archive: Archive, name: str) -> Iterator[str]:
    series, values = archive.site.series[name], archive.actuals[name].values
    stated, quantity = archive.origins[name].unit, series.measure.quantity
    if stated and stated != (unit_named(series.unit) or series.unit) and abs(series.scale) == 1:
        is_ratio = quantity is Quantity.RATIO and parse_unit(stated).quantity is not quantity
        is_hourly = archive.origins[name].step == HOUR and stated.removesuffix("h") == series.unit.removesuffix("h")
        if conversion(stated, series.unit) != 1 and not is_ratio and not is_hourly:
            yield f"the file says {stated}, and the site file {series.unit}. Check 'unit'"
            return
    typical = float(np.median(np.abs(values[values != 0]))) if values.any() else 0
    low, high = _USUAL_PRICES.get(archive.site.currency, (0, np.inf))
    if quantity is Quantity.PRICE and typical and not low <= typical <= high:
        yield f"a typical price is {typical:.3g} {archive.site.currency}/kWh. Check 'unit'"
    if quantity is Quantity.TEMPERATURE and not _USUAL_CELSIUS[0] <= np.median(values) <= _USUAL_CELSIUS[1]:
        yield f"a typical temperature is {np.median(values):.0f} degC. Check 'unit'"
    if quantity is Quantity.PRICE and np.mean(values < 0) > 0.75 and series.scale > 0:
        yield "most prices are negative. If the file counts a payment as negative, set scale = -1"


def _of_use(archive: Archive, name: str) -> Iterator[str]:
    site = archive.site
    for label in site.devices:
        use = site.demands.get(label) or site.sources.get(label)
        if use is None or use.power.series != name:
            continue
        power = archive.actuals[name].values * use.power.times + use.power.add
        peak = float(np.quantile(np.abs(power), 0.99))
        if -power[power < 0].sum() > (4 if label in site.demands else 1) * power[power > 0].sum():
            yield f"the power of {label} is mostly negative. If the file has the other sign, turn that of 'scale'"
        meters = [meter for meter in site.meters.values() if meter.carrier == use.carrier]
        limit = sum(max(meter.import_kw, meter.export_kw) for meter in meters)
        # A limit of a gigawatt or more only says that there is none.
        if 0 < limit < 1e6 and peak and not limit / 500 < peak < 20 * limit:
            yield f"{label} reaches {peak:.4g} kW, on a connection of {limit:,.0f} kW. Check 'unit'"


def _of_sun(archive: Archive, name: str) -> Iterator[str]:
    """Solar power peaks near noon and ignores summer time, so it shows a wrong time zone."""
    site = archive.site
    is_source = any(source.power.series == name for source in site.sources.values())
    if not is_source or archive.origins[name].step > HOUR:
        return
    days, noons = _noons(archive.actuals[name])
    if len(days) < 3:
        return
    moments = [datetime.fromtimestamp(day + DAY / 2, site.calendar.zone) for day in days]
    summer, offsets = np.array([(each.dst(), each.utcoffset()) for each in moments], "m8[s]").T.astype(float) / HOUR
    standard = (noons + offsets - np.maximum(summer, 0)) % 24
    noon, is_summer = float(np.median(standard)), offsets > offsets.min()
    if not _SOLAR_NOON[0] <= noon <= _SOLAR_NOON[1]:
        clock = f"{int(noon):02}:{int(noon % 1 * 60):02}"
        yield f"it looks solar, but peaks at {clock}, standard time in {site.timezone}. Check 'timezone'"
    elif min(is_summer.sum(), (~is_summer).sum()) >= 7:
        jump = abs(np.median(noons[is_summer]) - np.median(noons[~is_summer]))
        if 0.7 < jump < 2:
            yield "it looks solar, but its peak moves by an hour when the clocks change. Check 'timezone'"


def _noons(track: Track) -> tuple[Floats, Floats]:
    """For a series that is dark every night, each day's start and the UTC hour around which its power centres."""
    first = int(track.starts[0]) // DAY * DAY
    count = min(int(track.ends[-1] - first) // DAY + 1, 400)
    power = np.maximum(track.over(first, HOUR // 2, 48 * count).reshape(count, 48), 0)
    whole = np.flatnonzero(power.sum(axis=1) > 0)
    usual = power[whole].sum(axis=0)
    if np.sum(usual <= 0.01 * usual.max()) < 10:
        whole = whole[:0]
    turn = power[whole] @ np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)
    return first + DAY * whole.astype(float), np.angle(turn) / (2 * np.pi) * 24 % 24

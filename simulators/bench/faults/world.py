"""Faults of the world: series that are not what they were said to be."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simulators.bench.faults.base import Fault, require_among
from simulators.bench.timing import Period
from twin.base.arrays import Floats
from twin.base.errors import KeyProblem
from twin.base.schema import Number
from twin.base.units import Quantity
from twin.messaging.messages import Forecast
from twin.series.track import Track
from twin.site.archive import Archive


class SeriesFault(Fault):
    """Scales and shifts one series for a time."""

    series: str
    times: Number = 1.0
    add: Number = 0.0

    def check(self, period: Period) -> None:
        require_among("series", self.series, period.site.series_in_use, "a series that the site uses")
        if (self.times, self.add) == (1, 0):
            raise KeyProblem("times", "this fault changes nothing", "Give 'times' or 'add'.")

    def changed(self, values: Floats, start: int, seconds: int) -> Floats:
        """`values` are in the series' own unit. One that it covers in part changes by that part."""
        starts = start + seconds * np.arange(len(values))
        covered = (np.minimum(starts + seconds, self.end) - np.maximum(starts, self.begin)).clip(0) / seconds
        return values + covered * ((self.times - 1) * values + self.add)


class WrongForecast(SeriesFault):
    """Changes the forecast, and not what happens."""


class PriceSpike(SeriesFault):
    """Changes the price that is paid, and its forecast only if it is `announced`."""

    announced: bool = False

    def check(self, period: Period) -> None:
        site = period.site
        prices = [name for name in site.series_in_use if site.series[name].measure.quantity == Quantity.PRICE]
        require_among("series", self.series, prices, "a price that the site uses")
        super().check(period)


class LoadStep(SeriesFault):
    """Changes a load, or the power that a renewable has, and not its forecast."""

    def check(self, period: Period) -> None:
        site = period.site
        powers = [name for name in site.series_in_use if site.series[name].measure.quantity == Quantity.POWER]
        require_among("series", self.series, powers, "a power that the site uses")
        super().check(period)


class LateForecast(Fault):
    """One series is left out of the forecasts, and is published as soon as the fault ends."""

    series: str

    def check(self, period: Period) -> None:
        require_among("series", self.series, period.site.series_in_use, "a series that the site uses")


def withheld_at(instant: int, faults: Sequence[Fault]) -> set[str]:
    return {fault.series for fault in faults if isinstance(fault, LateForecast) and fault.acts_at(instant)}


def as_it_happens(archive: Archive, period: Period, faults: Sequence[Fault]) -> Archive:
    fine, tracks = archive.every(period.tick), dict(archive.actuals)
    start = (
        period.instants.start - period.site.interval
    )  # a series known afterwards is reported for the interval before
    count = (period.instants.stop - start) // period.tick
    for fault in faults:
        if isinstance(fault, PriceSpike | LoadStep):
            factor = period.site.series[fault.series].measure.to_standard(1.0, period.calendar.hours)
            values = replace(fine, actuals=tracks).actual(fault.series, fine.calendar.step_at(start), count)
            spiked = factor * fault.changed(values / factor, start, period.tick)
            tracks[fault.series] = Track.regular(start, period.tick, spiked)
    return replace(archive, actuals=tracks)


def as_it_is_told(forecast: Forecast, faults: Sequence[Fault]) -> Forecast:
    values = dict(forecast.values)
    for fault in faults:
        is_told = isinstance(fault, WrongForecast) or (isinstance(fault, PriceSpike) and fault.announced)
        if is_told and isinstance(fault, SeriesFault) and fault.series in values:
            values[fault.series] = fault.changed(values[fault.series], forecast.start, forecast.seconds)
    return replace(forecast, values=values)

"""The step in which the plant is run, and what a result at that step presumes."""

from collections.abc import Iterable, Iterator, Mapping
from math import gcd

import numpy as np

from dispatchd.workflows.periods import MAX_TICKS
from twin.base.arguments import argument
from twin.base.calendar import DAY, format_duration
from twin.base.units import Quantity
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import HindsightOptions, PolicyOptions

DEFAULT_POLICY = "slopes"
MOST_CORRECTIONS_STEPPED = 60
"""A loop with no more corrections in an interval gets a step for each, whatever the data."""
STEPS_TO_FIND_A_LOAD = 15
"""A load that is known only afterwards shows on the meter one step late, so the loop needs steps to act in."""


def default_step(archive: Archive, steps: range, policies: Iterable[PolicyOptions] = (), runs: int = 1) -> int:
    """In seconds. Without a fast loop it is the interval. With one it is the data's, since nothing moves in between."""
    site = archive.site
    corrections = [options.correction for options in policies if options.correction]
    if not corrections and not site.policy(DEFAULT_POLICY).correction:
        return site.interval
    step = data_step(archive, site.series_in_use, steps)
    step = gcd(step, *(every for every in corrections if site.interval // every <= MOST_CORRECTIONS_STEPPED))
    powers = [each.power.series for each in site.demands.values()]
    powers += [each.power.series for each in site.sources.values()]
    is_slow = corrections and all(site.interval // every <= MOST_CORRECTIONS_STEPPED for every in corrections)
    if not is_slow and any(name and site.series[name].known == "after" for name in powers):
        step = gcd(step, site.interval // STEPS_TO_FIND_A_LOAD)
    least = max(step, runs * len(steps) * site.interval / MAX_TICKS)
    return min((each for each in _divisors(site.interval) if each >= least), default=site.interval)


def data_step(archive: Archive, names: Iterable[str], steps: range | None = None) -> int:
    """The divisor of the interval that resolves these series. Prices are left out: they are settled by the interval."""
    site = archive.site
    moving = (name for name in names if site.series[name].measure.quantity is not Quantity.PRICE)
    finest = min((_sample_length(archive, name, steps) for name in moving), default=site.interval)
    if finest >= site.interval:
        return site.interval
    if not finest % 60:
        return gcd(site.interval, finest)
    return max(each for each in _divisors(site.interval) if each <= max(finest, 1))


def presumptions(archive: Archive, steps: range, policies: Mapping[str, PolicyOptions], step: int) -> Iterator[str]:
    """What a reader of a backtest should know of its step and of its policies' loops."""
    site = archive.site
    interval, finest = format_duration(site.interval), data_step(archive, site.series_in_use, steps)
    live = {name: options for name, options in policies.items() if not isinstance(options, HindsightOptions)}
    outrun = [name for name, options in live.items() if options.correction and options.correction < step]
    if outrun:
        cause = ", since the data is no finer" if step <= finest else ""
        yield (
            f"The plant ran in steps of {format_duration(step)}{cause}, and {', '.join(outrun)} decided once in each."
            " That presumes devices that follow at once."
        )
    elif step < site.interval:
        yield f"The plant ran in steps of {format_duration(step)}."
    if finest < step:
        yield (
            f"The data has a value every {format_duration(finest)}, and this run used means over"
            f" {format_duration(step)}. To see what moves within them, run it with"
            f" {argument('step')} {format_duration(finest)}."
        )
    loads = _loads_known_now(site)
    if loads and (bare := {name: options for name, options in live.items() if not options.correction}):
        if step < site.interval and data_step(archive, loads, steps) < site.interval:
            held = f"held each setpoint for {interval}, unless a limit or a price called for another"
            yield f"With no fast loop, {', '.join(bare)} {held}. {_how(site, bare)}"
        else:
            yield f"This result presumes a fast loop, which is off: {_why(site, loads)} {_how(site, bare)}"


def missing_loop(site: Site) -> Iterator[str]:
    """The same for a site's default policy, before anything is run."""
    options = site.policy(DEFAULT_POLICY)
    if (loads := _loads_known_now(site)) and not options.correction:
        how = _how(site, {DEFAULT_POLICY: options})
        yield f"a backtest's result presumes a fast loop, which is off: {_why(site, loads)} {how}"


def _loads_known_now(site: Site) -> list[str]:
    names = dict.fromkeys(demand.power.series for demand in site.demands.values())
    return [name for name in names if name and site.series[name].known == "now"]


def _why(site: Site, loads: list[str]) -> str:
    return (
        f'with known = "now", the controller sees the {format_duration(site.interval)} mean of {", ".join(loads)} as'
        " each interval starts. On a real site only following the meter comes close to that."
    )


def _how(site: Site, policies: Mapping[str, PolicyOptions]) -> str:
    name, options = next(iter(policies.items()))
    rest = ", and likewise for the others" * (len(policies) > 1)
    if name in site.policies:
        return f'To turn it on, add correct_every = "1s" to [policies.{name}]{rest}.'
    return f'To turn it on, add [policies.{name}] with type = "{options.type}" and correct_every = "1s"{rest}.'


def _sample_length(archive: Archive, name: str, steps: range | None) -> int:
    series, calendar = archive.site.series[name], archive.calendar
    if (track := archive.actuals.get(name)) is not None:
        lengths = track.ends - track.starts
        if steps is not None:
            lengths = lengths[(track.ends > calendar.start(steps.start)) & (track.starts < calendar.start(steps.stop))]
        # Not the shortest, or one stray stamp would slow a whole year down.
        return int(np.quantile(lengths, 0.25, method="lower")) if len(lengths) else DAY
    if series.periods is not None:
        return gcd(DAY, *(clock for period in series.periods for clock in (period.start, period.end)))
    return DAY // len(series.profile) if series.profile else DAY


def _divisors(number: int) -> Iterator[int]:
    return (each for each in range(1, number + 1) if not number % each)

"""The period of a journal as a world to simulate: what happened in it, and what was known when."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from controller.forecasting.history import Layer, Stretch
from controller.journal.periods import SitePeriod
from controller.journal.playback import REACH
from controller.journal.reader import Reader
from controller.journal.tables import LASTING_EVERY
from twin.base.arguments import argument
from twin.base.arrays import Floats
from twin.base.calendar import stamp
from twin.base.errors import InputError
from twin.base.units import Quantity
from twin.series.track import Track
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.overrides import Override, boundable


@dataclass(frozen=True)
class Past:
    """What a simulation of a journal's period needs."""

    steps: range
    world: Archive
    """For the plant. Its site starts at the levels that were seen first."""
    files: Archive
    """For a controller: the series that the journal cannot speak for, because the site file has changed them."""
    news: list[tuple[int, Stretch]]
    """For a controller: what it learns of the other series, and when."""
    unmeasured: dict[str, int]
    """By series, in how many intervals a stand-in takes the place of a measurement."""
    step: int | None = None
    """The plant's step in seconds, if the journal is a backtest's."""
    overrides: Sequence[tuple[int, dict[str, Override]]] = ()
    """For a controller: the operators' overrides, from each time at which they changed."""
    is_overruled_midway: bool = False
    """Whether an override brought a decision inside an interval."""

    @property
    def overrides_as_held(self) -> dict[str, Override]:
        """Each for just the time in which it was obeyed, for a policy that knows the future."""
        held: list[Override] = []
        latest: dict[str, tuple[Override, int]] = {}
        for (begin, overrides), (end, _) in pairwise([*self.overrides, (2**33, {})]):
            latest = {name: pair for name, pair in latest.items() if overrides.get(name) == pair[0]}
            for name, each in overrides.items():
                if name not in latest:
                    latest[name] = each, len(held)
                    held.append(each.model_copy(update={"start": max(each.start, begin)}))
                place = latest[name][1]
                held[place] = held[place].model_copy(update={"until": min(each.until, end)})
        return {f"operator-{place}": each for place, each in enumerate(held) if each.start < each.until}


def recover(journal: Reader, ids: range, site: Site, period: SitePeriod | None = None) -> Past:
    """`site` is the journal's own, or another on the same intervals. With `period`, only that part of `ids` is run."""
    first, last = (journal.entry((period.ids if period else ids)[at]) for at in (0, -1))
    start, calendar = period.start if period else journal.start(last.start_id), site.calendar
    then = journal.site(start)
    if (then.interval, then.timezone) != (site.interval, site.timezone):
        hint = "Give it the 'interval' and 'timezone' that the journal's site has."
        raise InputError(site.path, "its intervals are not those of the journal", hint)
    steps = period.steps if period else range(calendar.step_at(first.time), calendar.step_at(last.time) + 1)
    kept = {name for name, series in site.series.items() if series == then.series.get(name)} - site.planned.keys()
    told = _news(journal, period.ids if period else ids, site)
    news = [(time, stretch) for time, stretch in told if stretch.series in kept]

    # A series that is known afterwards is reported for the interval before, and first heard of in the one after.
    span = range(steps.start - 1, steps.stop)
    heard = {(layer, name): np.full(len(span), np.nan) for layer in Layer for name in kept}
    for _, stretch in news:
        _overlay(heard[stretch.layer, stretch.series], span, stretch)
    stored = Archive(site, calendar, {}, {}, start.draw)
    changed = [name for name in site.series if name not in kept and name not in site.planned]
    if changed:
        stored = Archive.load(site, start.draw)
    elif any(np.isnan(heard[Layer.ACTUAL, name][1:]).any() for name in site.series_in_use):
        with suppress(InputError):  # the journal alone will do
            stored = Archive.load(site, start.draw)

    tracks, unmeasured = {}, {}
    seen = _by_minute(journal, period.ids if period else ids, site, span)
    for name in sorted(kept):
        values, given = heard[Layer.ACTUAL, name], heard[Layer.FORECAST, name]
        for exact in (stored.actual(name, span.start, len(span)), *[given] * (site.series[name].known == "ahead")):
            values = np.where(np.isnan(values), exact, values)
        if name in site.series_in_use and (missing := int(np.isnan(values[1:]).sum())):
            unmeasured[name] = missing
            values = _held(np.where(np.isnan(values), given, values))
            if period and np.isnan(values).any():  # a short period may hold no value at all
                values = np.full(len(span), _nearest(_news(journal, ids, site), name, steps.start))
            if np.isnan(values).any():
                problem = f"it holds no value of {name} from {stamp(first.time)} to {stamp(last.time)}"
                raise InputError(
                    journal.path, problem, f"Choose other days with {argument('start')} and {argument('end')}."
                )
        if name in seen:
            values = np.where(np.isnan(seen[name]), values.repeat(calendar.seconds // LASTING_EVERY), seen[name])
        seconds = LASTING_EVERY if name in seen else calendar.seconds
        tracks[name] = Track.regular(calendar.start(span.start), seconds, values)

    world = replace(stored, site=site.starting_from(first.decision.observation.levels), actuals=stored.actuals | tracks)
    files = replace(
        stored,
        actuals={name: track for name, track in stored.actuals.items() if name in changed},
        forecasts={name: track for name, track in stored.forecasts.items() if name in changed},
        models={name: model for name, model in stored.models.items() if name in changed},
    )
    return Past(
        steps, world, files, news, unmeasured, start.step, *_overrides(journal, period.ids if period else ids, site)
    )


def _overrides(journal: Reader, ids: range, site: Site) -> tuple[list[tuple[int, dict[str, Override]]], bool]:
    """Another site file may lack the key of one, which is then left out."""
    changes, known, is_midway, digest = list[tuple[int, dict[str, Override]]](), boundable(site), False, ""
    for entry in journal.entries(ids):
        overrides = {name: each for name, each in entry.overrides.items() if each.key in known}
        if overrides != (changes[-1][1] if changes else {}):
            changes.append((entry.time, overrides))
        if changes:
            before, digest = digest, entry.decision.observation.overrides
            is_midway |= digest != before and entry.time != site.calendar.start(site.calendar.step_at(entry.time))
    return changes, is_midway


def _news(journal: Reader, ids: range, site: Site) -> Iterator[tuple[int, Stretch]]:
    first = journal.entry(ids.start)
    earlier = journal.between(first.time - REACH, first.time + 1, journal.same_start(first))
    start_id, fits = None, True
    for entry in journal.entries(range(earlier.start, min(ids.stop + 1, journal.ids.stop))):
        if entry.start_id != start_id:
            start_id = entry.start_id
            fits = journal.site(journal.start(start_id)).interval == site.interval
            yield from ((entry.time, stretch) for stretch in journal.history(start_id) if fits)
        yield from ((entry.time, stretch) for stretch in entry.learnt if fits)


def _by_minute(journal: Reader, ids: range, site: Site, span: range) -> dict[str, Floats]:
    """The series as corrections saw them. Setpoints that followed a moving load would look wrong against its mean."""
    if journal.count(ids, fine=False) == len(ids):
        return {}
    begin, minutes = site.calendar.start(span.start), len(span) * site.interval // LASTING_EVERY
    moving = (name for name, each in site.series.items() if each.measure.quantity is not Quantity.PRICE)
    seen = {name: np.full(minutes, np.nan) for name in moving if site.series[name].known != "ahead"}
    for entry in journal.with_corrections(ids, fine=False):
        decision = entry.decision
        first, stop = (
            max(int(time - begin) // LASTING_EVERY, 0) for time in (entry.time, decision.setpoints.valid_until)
        )
        for name, values in seen.items():
            measured = decision.observation.series if site.series[name].known == "now" else {}
            values[first:stop] = decision.observation.inferred.get(name, measured.get(name, np.nan))
    return seen


def _nearest(news: Iterable[tuple[int, Stretch]], name: str, step: int) -> float:
    """The value of a series that lies nearest to `step`, or NaN."""
    values = (
        (abs(stretch.first + at - step), value)
        for _, stretch in news
        if stretch.series == name
        for at, value in enumerate(stretch.values.tolist())
        if not np.isnan(value)
    )
    return min(values, default=(0, np.nan))[1]


def _overlay(values: Floats, span: range, stretch: Stretch) -> None:
    low, high = max(stretch.first, span.start), min(stretch.first + len(stretch.values), span.stop)
    if low < high:
        new = stretch.values[low - stretch.first : high - stretch.first]
        np.copyto(values[low - span.start : high - span.start], new, where=~np.isnan(new))


def _held(values: Floats) -> Floats:
    """A gap takes the value before it, or at the start, the first that there is."""
    is_there = ~np.isnan(values)
    held: Floats = values[np.maximum.accumulate(np.where(is_there, np.arange(len(values)), is_there.argmax()))]
    return held

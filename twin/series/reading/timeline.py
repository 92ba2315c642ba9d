"""Gathers the stamps of a file's rows, and turns them into the instants at which its samples start."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from twin.base.arrays import Flags, Ints
from twin.base.calendar import DAY, HOUR
from twin.series.reading import words
from twin.series.reading.hints import Fault, Hints
from twin.series.reading.layout import Layout
from twin.series.reading.periods import numbered
from twin.series.reading.stamps import StampParser, Stamps
from twin.series.reading.workbook import Row
from twin.series.reading.zones import NO_OFFSET, SECOND, fixed, offsets_at, second_passes, wall_text, zone_in
from twin.series.track import sample_lengths

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Times:
    """One of each for every row, in the file's order."""

    instants: Ints
    lengths: Ints | None
    """Seconds where the file states them, -1 where a sample lasts until the next, and else 0."""
    exists: Flags
    """False for an empty row in an hour that the clocks skip."""
    marks_ends: bool = False
    """Whether the stamps were moved from the ends of their samples."""


class Timeline:
    """Collects stamps row by row, and resolves zone, order and sample lengths once it has them all."""

    def __init__(self, layout: Layout, above: list[Row], hints: Hints) -> None:
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self._layout, self._hints = layout, hints
        self._parser = StampParser(hints)
        self._starts, self._ends, self._counts = array("q"), array("q"), array("q")
        stated, named = _zones_above(above)
        own = ZoneInfo(hints.timezone) if hints.timezone else None
        self._zone = layout.zone or stated or own or named or layout.usual_zone
        self._source = "as given" if self._zone is own else "as the file says"
        if self._zone is layout.usual_zone and not (layout.zone or stated or named):
            self._source = "as is usual for this form of stamp"
        self._rival = (named or layout.usual_zone) if self._zone is own else None

    @property
    def zone(self) -> str | None:
        return self._zone.key if isinstance(self._zone, ZoneInfo) else None

    def pack(self, rows: Sequence[list[str]]) -> list[int]:
        """-1 for a row that has no stamp."""
        packed = list(map(self._parser.pack, map(self._layout.start, rows)))
        if count := self._layout.count:
            return [each if count(row) >= 0 else -1 for each, row in zip(packed, rows, strict=True)]
        return packed

    def add(self, rows: Sequence[list[str]], packed: list[int]) -> None:
        self._starts.fromlist(packed)
        if self._layout.count:
            self._counts.extend(map(self._layout.count, rows))
        if self._layout.end:
            ends = map(self._parser.pack, map(self._layout.end, rows))
            self._ends.extend(start if end < 0 else end for start, end in zip(packed, ends, strict=True))

    def unpack(self, lines: Ints) -> Stamps:
        stamps = self._parser.unpack(np.asarray(self._starts), lines, is_series=True)
        self._starts = array("q")
        if self._parser.order:
            self.notes.append(f"dates have the {_ORDERS[self._parser.order]}")
        return stamps

    def keys(self, stamps: Stamps) -> Ints:
        """Alike for rows of one time, and in its order, even before the zone is known."""
        if self._counts:
            return stamps.wall + np.asarray(self._counts) * (60 * SECOND)
        return stamps.wall - np.where(stamps.offset == NO_OFFSET, 0, stamps.offset) * SECOND

    def times(self, stamps: Stamps, lines: Ints, is_empty: Flags) -> Times:
        wall, offsets, lengths = stamps.wall, stamps.offset, None
        if self._counts:
            counts, name = np.asarray(self._counts), self._layout.count_name
            wall, offsets, length, meaning = numbered(
                wall, counts, lines, name, self._layout.count_length, self._need_zone(lines[0]), self._hints
            )
            self.notes.append(meaning)
            return Times(*self._instants(wall, offsets, lines, is_empty, np.full(len(wall), length)))
        if self._ends:
            lengths = self._stated_lengths(wall, lines)
        elif self._hints.stamps == "end" or (not self._hints.stamps and (self._layout.marks_end or stamps.closes_days)):
            self.notes.append("each stamp ends its sample, and is moved to the start")
            return replace(self._from_ends(wall, offsets, lines, is_empty), marks_ends=True)
        elif not self._hints.stamps:
            self._doubt_starts(wall)
        return Times(*self._instants(wall, offsets, lines, is_empty, lengths))

    def _need_zone(self, line: int) -> tzinfo:
        if self._zone is None:
            example = self._hints.style.timezone("Europe/Berlin")
            raise Fault("the stamps state no offset from UTC", f"Give their time zone, as {example}, or UTC.", line)
        if (note := f"times are in {self._zone}, {self._source}") not in self.notes:
            self.notes.append(note)
        return self._zone

    def _instants(
        self, wall: Ints, offsets: Ints, lines: Ints, is_empty: Flags, lengths: Ints | None
    ) -> tuple[Ints, Ints | None, Flags]:
        local, exists = offsets == NO_OFFSET, np.ones(len(wall), bool)
        if not local.any():
            return wall - offsets * SECOND, lengths, exists
        zone = self._need_zone(lines[np.argmax(local)])
        before, after = offsets_at(wall, zone)
        if self._rival and (offsets_at(wall, self._rival)[0] != before).any():
            self.doubts.append(f"the stamps are read in {zone}, but the file points to {self._rival}")
        exists = ~local | (before >= after)
        for row in np.flatnonzero(~exists & ~is_empty)[:1]:
            winter = self._hints.spell("timezone", _without_summer_time(int(before[row])))
            hint = f"Check the time zone. A clock that is never put forward needs one such as {winter}, or UTC."
            raise Fault(f"the clocks of {zone} skip {wall_text(wall[row])}", hint, lines[row])
        if (twice := np.flatnonzero(local & (before > after))).size:
            second = second_passes(wall, twice)
            before[second] = after[second]
            if not second.size and wall.min() < wall[twice[0]] < wall.max():
                self.doubts.append(
                    f"the hour at {wall_text(wall[twice].min())} comes twice in {zone}, but once in the file. "
                    "Its clock may be in UTC, or never be put forward: check the time zone"
                )
        return wall - np.where(local, before, offsets) * SECOND, lengths, exists

    def _from_ends(self, wall: Ints, offsets: Ints, lines: Ints, is_empty: Flags) -> Times:
        """At a clock change some files write the time at which a sample ends, and others its start plus its length."""
        wall = wall + SECOND * (wall // SECOND % 60 == 59) * (np.ptp(wall % (60 * SECOND)) == 0) - wall % SECOND
        doubts = len(self.doubts)
        try:
            ends, _, exists = self._instants(wall, offsets, lines, is_empty, None)
            if len(np.unique(ends)) == len(ends) or (offsets != NO_OFFSET).all():
                lengths = _lengths_before(ends)
                return Times(ends - lengths * SECOND, lengths, exists)
        except Fault:
            pass
        del self.doubts[doubts:]
        step = int(np.median(_lengths_before(wall)))
        return Times(*self._instants(wall - step * SECOND, offsets, lines, is_empty, np.full(len(wall), step)))

    def _stated_lengths(self, wall: Ints, lines: Ints) -> Ints:
        """An end that meets a start is not measured, since the clock may change between the two."""
        try:
            ends = self._parser.unpack(np.asarray(self._ends), lines, is_series=True).wall
        except Fault:
            return np.zeros_like(wall)
        lengths = (ends - wall) // SECOND
        lengths += DAY * ((lengths < 0) & (ends % (DAY * SECOND) == 0))
        lengths += lengths % 60 == 59  # 09:00:00 to 09:14:59
        lengths += 60 * (lengths % 300 == 240)  # 09:00 to 09:14
        return np.where(np.isin(wall + lengths * SECOND, wall), -1, np.maximum(lengths, 0))

    def _doubt_starts(self, wall: Ints) -> None:
        first, last = int(wall.min()), int(wall.max())
        step = first % (DAY * SECOND)
        if (
            0 < step <= HOUR * SECOND
            and last % (DAY * SECOND) == 0
            and len(wall) > 2
            and abs(wall[1] - wall[0]) == step
        ):
            self.doubts.append(
                f"the stamps run from {wall_text(first)} to midnight, as if each ended its sample. They are read as "
                f"starts: settle it with {self._hints.spell('stamps', 'end')} or {self._hints.spell('stamps', 'start')}"
            )


def _lengths_before(ends: Ints) -> Ints:
    distinct, which = np.unique(ends // SECOND, return_inverse=True)
    if len(distinct) < 2:
        raise Fault("it takes two rows of values to tell the time step", "Add more rows.")
    return sample_lengths(-distinct[::-1])[::-1][which]


def _without_summer_time(offset: int) -> str:
    return f"Etc/GMT{-offset // HOUR:+}" if offset else "Etc/GMT"


def _zones_above(above: list[Row]) -> tuple[tzinfo | None, tzinfo | None]:
    """A fixed offset that the lines above the header give, and a zone that they name. The offset is the surer: one
    weather service names a zone and yet keeps its offset through the clock change."""
    stated = named = None
    for (_, cells), (_, below) in zip(above, [*above[1:], (0, [])], strict=False):
        for place, cell in enumerate(cells):
            if words.words(cell) == "utc offset seconds":
                value = next((each for each in (*below[place:][:1], *cells[place + 1 :][:1]) if _is_offset(each)), "")
                stated = fixed(int(value)) if value else stated
            elif re.search(r"time ?zone|zeitzone|times? (are |is )?in", words.words(cell)):
                named = named or zone_in(cell) or zone_in(" ".join(cells[place : place + 2]))
    return stated, named


def _is_offset(cell: str) -> bool:
    return bool(re.fullmatch("-?[0-9]{1,5}", cell)) and abs(int(cell)) <= 14 * HOUR

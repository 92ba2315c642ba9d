"""Reads a log of charging sessions."""

from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import model_validator

from twin.base.arrays import Flags, Floats, Ints
from twin.base.calendar import DAY
from twin.base.errors import quoted
from twin.base.units import conversion, unit_in
from twin.series.reading.columns import stamp_text
from twin.series.reading.header import Header, named_header, rows_below
from twin.series.reading.hints import AsKeys, Fault, Hints
from twin.series.reading.keys import FileKeys
from twin.series.reading.labels import Filter
from twin.series.reading.numbers import is_missing, mark_of, number_in
from twin.series.reading.source import Sheet, open_table
from twin.series.reading.stamps import StampParser, split_date
from twin.series.reading.zones import NO_OFFSET, SECOND, offsets_at, zone_in

LIMIT_MB = 64
MAX_SESSIONS = 500_000
MAX_STAY_DAYS = 31
MAX_SESSION_KWH = 2000


@dataclass(frozen=True)
class Sessions:
    """In order of arrival, with times as instants."""

    arrival: Floats
    departure: Floats
    energy: Floats
    stated: Floats | None
    """The departure that each driver named, or NaN. None where the log has no such column."""


class ChargingLog(FileKeys):
    """A CSV or xlsx file with a header and one row for each charging session, of up to 64 MB and 500,000 sessions."""

    file: str
    """The path, relative to the site file."""
    arrival: str = "arrival"
    """The column of stamps at which cars are plugged in."""
    departure: str = "departure"
    """The column of stamps at which they leave, at most 31 days later."""
    energy: str = "energy_kwh"
    """The column of kWh that each needs, at the meter. It counts as known from the car's arrival."""
    stated_departure: str | None = None
    """The column of departures that drivers named. With it, the true one is not known until the car leaves, and a car
    with an empty cell is charged at once. Left out, the true departure counts as known from the car's arrival."""

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, table: Any) -> Any:
        return {"file": table} if isinstance(table, str) else table

    def read(self, folder: Path) -> Sessions:
        hints = self.hints(AsKeys("log."))
        keys = "energy", "arrival", "departure", "stated_departure"
        named = {key: column for key in keys if (column := getattr(self, key)) is not None}

        def locate(sheet: Sheet) -> tuple[Header, list[int]]:
            header = named_header(sheet, named.values())
            return header, [header.place(column, f"Name the column in 'log.{key}'. ") for key, column in named.items()]

        with open_table(folder / self.file, LIMIT_MB, locate, named.values(), hints) as (sheet, (header, places)):
            lines, (energies, *stamps) = _cells(sheet, header, places, hints)
            energy = _energies(energies, header.names[places[0]], lines, sheet.separator, hints)
            times = _times(stamps, [header.names[place] for place in places[1:]], lines, hints)
            stays = times[1] - times[0]
            for row in np.flatnonzero((stays < 0) | (stays > MAX_STAY_DAYS * DAY))[:1]:
                when = "before" if stays[row] < 0 else f"more than {MAX_STAY_DAYS} days after"
                raise Fault(f"the car leaves {when} it arrives", "Mend or remove the row.", lines[row])
        order = np.lexsort((energy, times[1], times[0]))
        return Sessions(times[0][order], times[1][order], energy[order], times[2][order] if len(times) > 2 else None)


def _cells(sheet: Sheet, header: Header, places: list[int], hints: Hints) -> tuple[Ints, list[list[str]]]:
    """The lines of the rows that are kept, and the cells of each wanted column."""
    wanted, lines = Filter(header, hints), array("q")
    columns: list[list[str]] = [[] for _ in places]
    for line, cells in rows_below(sheet, header):
        if wanted.keeps(cells):
            if len(lines) == MAX_SESSIONS:
                raise Fault(f"there are more than {MAX_SESSIONS:,} sessions", "Shorten the log, or use 'where'.", line)
            lines.append(line)
            for column, place in zip(columns, places, strict=True):
                column.append(cells[place])
    if not lines:
        wanted.refuse_if_none_fit()
        raise Fault("there are no sessions", "Add a row for each below the header.")
    return np.asarray(lines), columns


def _energies(cells: list[str], column: str, lines: Ints, separator: str, hints: Hints) -> Floats:
    mark = hints.decimal or mark_of(cells[:2000], separator)
    settle = f"Give the decimal mark: {' or '.join(hints.spell('decimal', each) for each in '.,')}."
    factor = conversion(unit_in(column) or "kWh", "kWh") or 1.0
    energies = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            energies[row] = factor * number_in(cell, column, mark, settle)
        except Fault as fault:
            raise Fault(fault.problem, fault.hint, lines[row]) from None
    for bad in np.flatnonzero(~((energies >= 0) & (energies <= MAX_SESSION_KWH)))[:1]:
        problem = f"{quoted(cells[bad])} in column {quoted(column)} is not a session's energy"
        raise Fault(problem, f"Write a number of kWh from 0 to {MAX_SESSION_KWH}.", lines[bad])
    return energies


def _times(columns: list[list[str]], names: list[str], lines: Ints, hints: Hints) -> list[Floats]:
    """Arrivals, departures and any stated ones. They are unpacked together, as they share one order of day and month.

    In the hour that a clock change repeats, a stamp means its first reading that is not before the arrival.
    """
    parser = StampParser(hints)
    packed = np.array([_packed(cells, names[at], at == 2, parser, lines) for at, cells in enumerate(columns)])
    given: Flags = packed >= 0
    stamps = parser.unpack(np.where(given, packed, packed[0]).ravel(), np.tile(lines, len(columns)))
    times: list[Floats] = []
    walls, offsets = stamps.wall.reshape(packed.shape), stamps.offset.reshape(packed.shape)
    for cells, name, wall, offset, is_given in zip(columns, names, walls, offsets, given, strict=True):
        before = after = offset
        if (local := (offset == NO_OFFSET) & is_given).any():
            zone = zone_in(name) or (ZoneInfo(hints.timezone) if hints.timezone else None)
            if zone is None:
                hint = f"Give the zone, as {hints.spell('timezone', 'Europe/Berlin')}, or UTC."
                raise Fault(f"{quoted(cells[np.argmax(local)])} states no offset", hint, lines[np.argmax(local)])
            before, after = (np.where(local, each, offset) for each in offsets_at(wall, zone))
            for row in np.flatnonzero(before < after)[:1]:
                raise Fault(f"the clocks of {zone} skip {quoted(cells[row])}", "Check 'log.timezone'.", lines[row])
        first, second = wall / SECOND - before, wall / SECOND - after
        times.append(np.where(is_given, np.where(first >= times[0], first, second) if times else first, np.nan))
    return times


def _packed(cells: list[str], name: str, may_be_empty: bool, parser: StampParser, lines: Ints) -> list[int]:
    convert = stamp_text([cell for cell in cells[:200] if not is_missing(cell)], is_named=True) or str
    packed = []
    for cell, line in zip(cells, lines, strict=True):
        text = convert(cell)
        packed.append(parser.pack(text))
        is_bare_date = len(text) < 13 and not (split_date(text) or ("", ""))[1]
        if (packed[-1] < 0 or is_bare_date) and not (may_be_empty and is_missing(cell)):
            problem = f"{quoted(cell)} in column {quoted(name)} is not a time stamp"
            raise Fault(problem, "Write one such as 2024-03-11 09:00, or remove the row.", line)
    return packed

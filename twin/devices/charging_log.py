"""Reads a log of charging sessions from CSV."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from math import nan
from pathlib import Path
from typing import Annotated, Any
from unicodedata import normalize
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from twin.arrays import Floats
from twin.calendar import DAY, FIRST_YEAR, LAST_YEAR
from twin.errors import InputError, quoted, suggest
from twin.files import read_text
from twin.schema import Table, Zone

LIMIT_MB = 64
MAX_SESSIONS = 500_000
MAX_STAY_DAYS = 31
MAX_SESSION_KWH = 2000
_DELIMITERS = ",;\t"

Cell = Annotated[str, BeforeValidator(lambda cell: str(cell) if isinstance(cell, int) else cell)]


@dataclass(frozen=True)
class Sessions:
    """In order of arrival, with times as instants."""

    arrival: Floats
    departure: Floats
    energy: Floats
    stated: Floats | None
    """The departure that each driver named, or NaN. None where the log has no such column."""


class ChargingLog(Table):
    """A CSV file with a header and one row for each charging session, of up to 64 MB and 500,000 sessions."""

    file: str
    """The path, relative to the site file."""
    arrival: str = "arrival"
    """The column of ISO 8601 stamps at which cars are plugged in."""
    departure: str = "departure"
    """The column of stamps at which they leave, at most 31 days later."""
    energy: str = "energy_kwh"
    """The column of kWh that each needs, at the meter. It counts as known from the car's arrival."""
    stated_departure: str | None = None
    """The column of departures that drivers named. With it, the true one is not known until the car leaves, and a car
    with an empty cell is charged at once. Left out, the true departure counts as known from the car's arrival."""
    where: Annotated[dict[str, Cell], Field(max_length=20)] = Field(default_factory=dict)
    """Keeps only the rows with these cells, in any case, as `{ site = "north" }`."""
    timezone: Zone | None = None
    """The zone of stamps that state no offset."""

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, table: Any) -> Any:
        return {"file": table} if isinstance(table, str) else table

    def read(self, folder: Path) -> Sessions:
        path = folder / self.file
        rows = _rows(path)
        line, header = next(rows, (1, []))
        sessions: list[tuple[float, float, float, float]] = []
        seen: dict[str, set[str]] = {column: set() for column in self.where}
        try:
            places = self._places(header)
            for line, row in rows:  # noqa: B007 (the message below names the line)
                if len(row) <= max(places.values()) or any(row[len(header) :]):
                    raise _Fault(f"the row has {len(row)} cells and the header {len(header)}", "Mend or remove it.")
                cells = {column: row[place] for column, place in places.items()}
                for column, values in seen.items():
                    values.add(cells[column])
                if all(_folded(cells[column]) == _folded(wanted) for column, wanted in self.where.items()):
                    sessions.append(self._session(cells))
                if len(sessions) > MAX_SESSIONS:
                    raise _Fault(f"there are more than {MAX_SESSIONS:,} sessions", "Shorten the log, or use 'where'.")
        except _Fault as fault:
            raise InputError(f"{path}, line {line}", *fault.args) from None
        if not sessions:
            raise self._nothing_kept(path, seen)
        arrival, departure, energy, stated = np.array(sorted(sessions)).T.copy()
        return Sessions(arrival, departure, energy, stated if self.stated_departure else None)

    def _places(self, header: list[str]) -> dict[str, int]:
        if not header:
            raise _Fault("the file is empty", "Start with a header such as 'arrival,departure,energy_kwh'.")
        named = [(key, getattr(self, key)) for key in ("arrival", "departure", "energy", "stated_departure")]
        wanted = {column: key for key, column in named if column is not None} | dict.fromkeys(self.where, "where")
        names = [_folded(name) for name in header]
        for column, key in wanted.items():
            if _folded(column) not in names:
                mend = f"Put the header first, and name the column in 'log.{key}'. {suggest(column, header)}"
                raise _Fault(f"there is no column {quoted(column)}", mend)
            if names.count(_folded(column)) > 1:
                raise _Fault(f"two columns are called {quoted(column)}", "Rename one of them.")
        return {column: names.index(_folded(column)) for column in wanted}

    def _session(self, cells: dict[str, str]) -> tuple[float, float, float, float]:
        arrival = self._instant(cells, self.arrival)
        departure = self._instant(cells, self.departure, after=arrival)
        if not 0 <= departure - arrival <= MAX_STAY_DAYS * DAY:
            when = "before" if departure < arrival else f"more than {MAX_STAY_DAYS} days after"
            raise _Fault(f"the car leaves {when} it arrives", "Mend or remove the row.")
        is_stated = self.stated_departure is not None and cells[self.stated_departure]
        stated = self._instant(cells, str(self.stated_departure), after=arrival) if is_stated else nan
        try:
            energy = float(cells[self.energy])
        except ValueError:
            energy = nan
        if not 0 <= energy <= MAX_SESSION_KWH:
            problem = f"{quoted(cells[self.energy])} in column {quoted(self.energy)} is not a session's energy"
            raise _Fault(problem, f"Write a plain number of kWh from 0 to {MAX_SESSION_KWH}, with a decimal point.")
        return arrival, departure, energy, stated

    def _instant(self, cells: dict[str, str], column: str, after: float = 0.0) -> float:
        """In the hour that a clock change repeats, it is the first reading that is not before `after`."""
        cell = cells[column]
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            moment = None
        if moment is None or ":" not in cell or not FIRST_YEAR <= moment.year <= LAST_YEAR:
            problem = f"{quoted(cell)} in column {quoted(column)} is not a time stamp"
            raise _Fault(problem, "Write one such as 2024-03-11T09:00:00Z, or remove the row.")
        if moment.tzinfo is None:
            if self.timezone is None:
                raise _Fault(f"{quoted(cell)} states no offset", "Set 'log.timezone', such as \"UTC\".")
            moment = moment.replace(tzinfo=ZoneInfo(self.timezone))
        first, second = moment.timestamp(), moment.replace(fold=1).timestamp()
        if second < first:
            raise _Fault(f"the clocks of {self.timezone} skip {quoted(cell)}", "Check 'log.timezone'.")
        return first if first >= after else second

    def _nothing_kept(self, path: Path, seen: dict[str, set[str]]) -> InputError:
        if not any(seen.values()):
            return InputError(path, "there are no sessions", "Add a row for each below the header.")
        for column, wanted in self.where.items():
            if _folded(wanted) not in map(_folded, seen[column]):
                problem = f"no row has {quoted(wanted)} in column {quoted(column)}"
                return InputError(path, problem, f"Mend 'log.where'. {suggest(wanted, seen[column])}")
        return InputError(path, "no row has all the cells in 'log.where'", "Ask for fewer.")


class _Fault(Exception):
    """A problem and its mend, on a line that the caller knows."""


def _folded(text: str) -> str:
    """The same for all cases and Unicode forms of a name."""
    return normalize("NFKC", text).casefold()


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with its line."""
    text = read_text(path, LIMIT_MB)
    delimiter = max(_DELIMITERS, key=text[:10_000].lstrip("\n ").partition("\n")[0].count)
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in rows:
            if any(cells := [cell.strip() for cell in row]):
                yield rows.line_num, cells
    except csv.Error as error:
        mend = "Look for a stray quotation mark, or save the file as plain CSV."
        raise InputError(f"{path}, line {rows.line_num}", f"this is not CSV ({error})", mend) from None

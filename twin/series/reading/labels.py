"""Columns that say which series a row belongs to: picks one series by them, and refuses a file that mixes several."""

from array import array
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

import numpy as np

from twin.base.arrays import Ints
from twin.base.errors import quoted, suggest
from twin.series.reading import words
from twin.series.reading.header import Header
from twin.series.reading.hints import Fault, Hints
from twin.series.reading.numbers import is_missing, numeral
from twin.series.reading.words import folded

_MOST_LABELS = 20_000
_MOST_COLUMNS = 12


class Filter:
    """Keeps the rows that `where` asks for, in any case. A `*` stands for any text."""

    def __init__(self, header: Header, hints: Hints) -> None:
        self._hints = hints
        self._places = [header.place(column) for column, _ in hints.where]
        self._seen: list[dict[str, bool]] = [{} for _ in hints.where]

    def keeps(self, cells: list[str]) -> bool:
        kept = True
        for place, seen, (_, wanted) in zip(self._places, self._seen, self._hints.where, strict=True):
            cell = cells[place] if place < len(cells) else ""
            if (fits := seen.get(cell)) is None:
                fits = any(fnmatchcase(folded(cell), _pattern(each)) for each in wanted)
                if fits or len(seen) < _MOST_LABELS:
                    seen[cell] = fits
            kept &= fits
        return kept

    def refuse_if_none_fit(self) -> None:
        for seen, (column, wanted) in zip(self._seen, self._hints.where, strict=True):
            if seen and not any(seen.values()):
                raise Fault(f"no row has {quoted(wanted[0])} in column {quoted(column)}", suggest(wanted[0], seen))
        if any(self._seen):
            raise Fault("no row of values has all the cells that 'where' asks for", "Ask for fewer.")


@lru_cache(maxsize=256)
def _pattern(wanted: str) -> str:
    return folded(wanted).replace("[", "[[]").replace("?", "[?]")


class Labels:
    """Remembers the cells of the columns that may tell series apart: those of words, or of identities."""

    def __init__(self, header: Header, sample: list[list[str]], taken: Collection[int], hints: Hints) -> None:
        self._header, self._hints = header, hints

        def is_label(place: int) -> bool:
            cells = (row[place] for row in sample[:20] if place < len(row))
            name = header.names[place]
            return words.SERIES(name) or words.IDENTITY(name) or any(not (is_missing(c) or numeral(c)) for c in cells)

        places = [place for place in range(len(header.names)) if place not in taken and is_label(place)]
        places.sort(key=lambda place: not words.SERIES(header.names[place]))
        self._numbers: dict[int, dict[str, int]] = {place: {} for place in places[:_MOST_COLUMNS]}
        self._rows = {place: array("H") for place in self._numbers}

    def add(self, rows: Sequence[list[str]]) -> None:
        for place, numbers in list(self._numbers.items()):
            self._rows[place].extend([numbers.setdefault(row[place], len(numbers)) for row in rows])
            if len(numbers) > _MOST_LABELS:
                del self._numbers[place], self._rows[place]

    def units(self) -> list[str]:
        """What a column of units holds."""
        cells = (numbers for place, numbers in self._numbers.items() if words.UNIT(self._header.names[place]))
        return sorted({cell.strip() for cell in next(cells, {})} - {""})

    def refuse_several(self, times: Ints) -> None:
        """A flag of quality changes too, but its rows take turns in one run of time, and share no stamps."""
        varied = [place for place, numbers in self._numbers.items() if len(set(map(folded, numbers))) > 1]
        if not varied:
            return
        moments = np.unique(times, return_inverse=True)[1]
        repeats = len(times) - moments.max() - 1
        steps = np.sign(np.diff(times))
        turns = np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1))
        suspects = []
        for place in varied:
            labels, name = np.asarray(self._rows[place]), self._header.names[place]
            told_apart = len(np.unique(moments * 2**16 + labels)) - moments.max() - 1 if repeats else 0
            changes = np.flatnonzero(labels[1:] != labels[:-1])
            # Time starts again with each label. The hour that comes twice is no such start.
            restarts = np.isin(changes, turns).all() and np.abs(times[changes + 1] - times[changes]).max() > 3.6e9
            is_named = words.SERIES(name) and not all(map(numeral, self._numbers[place]))
            if is_named or told_apart > len(times) / 20 or restarts:
                suspects.append((not is_named, -told_apart, len(self._numbers[place]), place))
        if suspects:
            place = min(suspects)[-1]
            name, cells = self._header.names[place], [cell.strip() for cell in self._numbers[place]]
            listed = ", ".join(map(quoted, cells[:12])) + ", ..." * (len(cells) > 12)
            problem = f"the file holds {len(cells):,} series, told apart by column {quoted(name)}: {listed}"
            raise Fault(problem, f"Pick one, as {self._hints.spell_where(name, cells[0])}.")

"""Turns tables in which time runs across the columns into ones in which it runs down the rows."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from twin.series.reading import words
from twin.series.reading.columns import count_in
from twin.series.reading.header import Header
from twin.series.reading.numbers import is_missing
from twin.series.reading.source import HEAD_ROWS, Sheet
from twin.series.reading.stamps import split_date
from twin.series.reading.workbook import Row

_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(:00)?( ?[ap]m)?( ?- ?[0-9]{1,2}:[0-9]{2}( ?[ap]m)?)?", re.IGNORECASE)
_PERIODS_IN_A_DAY = {*range(23, 26), *range(46, 51), *range(92, 101), 144, 288}


def unfolded(sheet: Sheet, header: Header) -> Sheet | None:
    """The long form of a wide table, whose values are in a column `value`. None for any other table."""
    clocks = [at for at, name in enumerate(header.names) if _CLOCK.fullmatch(name)]
    counts = [at for at, name in enumerate(header.names) if count_in(name) >= 0 and _is_period(name)]
    periods = max(clocks, counts, key=len)
    others = [at for at in range(len(header.names)) if at not in periods]
    dates = [parts[1] for _, row in sheet.head[header.body :][:3] for cell in row if (parts := split_date(cell))]
    if len(periods) not in _PERIODS_IN_A_DAY or not header.line or not dates or any(r.strip(" T0:") for r in dates):
        return None
    labels = [header.names[at] for at in periods]
    title = "time" if periods is clocks else "hour" if len(periods) <= 25 else "period"
    if title == "time" and re.fullmatch("0?0:00(:00)?|12:00(:00)? ?am", labels[-1].lower()):
        labels[-1] = "24:00"

    def rows() -> Iterator[Row]:
        yield header.line, [*(header.names[at] for at in others), title, "value"]
        for line, cells in sheet.rows_from(header.body):
            if any(map(split_date, cells)):
                header.check_width((line, cells), periods[-1] - len(periods) // 12, sheet.separator)
            cells = cells + [""] * (len(header.names) - len(cells))
            for at, label in zip(periods, labels, strict=True):
                if not is_missing(cells[at]):  # the columns of a repeated hour are empty on all other days
                    yield line, [*(cells[other] for other in others), label, cells[at]]

    return Sheet.of(f"{sheet.form}, a row for each day", sheet.separator, rows())


def transposed(sheet: Sheet) -> Sheet | None:
    """For a table with stamps in its header and a row for each series, one with a column for each."""
    (line, header), *rows = sheet.head or [(0, [""])]
    first = next((at for at, cell in enumerate(header) if split_date(cell)), 0)
    if not (
        first and 0 < len(rows) < HEAD_ROWS - 1 and len(header) > first + 2 and all(map(split_date, header[first:]))
    ):
        return None
    if any(len(cells) > len(header) or any(map(split_date, cells)) for _, cells in rows):
        return None
    columns = [list(cells) for cells in zip_longest(header, *(cells for _, cells in rows), fillvalue="")]
    # Sums have no entity of their own, and go by their type.
    names = ["time", *(next(filter(None, cells[:first]), "") for _, cells in rows)]
    units = [["", *cells[1:]] for cells in columns[1:first] if words.UNIT(cells[0])]
    turned = ((line, cells) for cells in (names, *units, *columns[first:]))
    return Sheet.of(f"{sheet.form}, a row for each series", sheet.separator, turned)


def _is_period(name: str) -> bool:
    prefix = re.sub("[0-9].*", "", name).strip()
    return prefix.lower() in ("", "h", "hh", "p", "q") or words.HOUR(prefix) or words.PERIOD(prefix)

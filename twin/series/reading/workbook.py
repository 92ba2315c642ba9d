"""Streams the rows of an xlsx workbook.

The usual libraries build a whole row, sheet or style table before it can be measured, so a small file can take
gigabytes. Here nothing is kept but the shared strings, and the daemon loads no more for it than the XML parser.
"""

import posixpath
import re
from collections.abc import Callable, Iterator
from math import isfinite
from xml.parsers import expat
from zipfile import ZipFile

from twin.series.reading.hints import Fault
from twin.series.reading.numbers import Native
from twin.series.reading.stamps import from_serial

Row = tuple[int, list[str]]
"""A line's number and its cells."""

MOST_COLUMNS = 2000
MOST_SHEETS = 100
STRINGS_LIMIT_MB = 64
INDEX_LIMIT_MB = 16
_MOST_ROWS = 1_048_576
_LONGEST_CELL = 32_767
_DEEPEST = 50
_BLOCK = 2**15
_LONGEST_TAG = 2**20
_DATE_FORMATS = {str(number) for number in (*range(14, 23), *range(27, 37), 45, 46, 47, *range(50, 59))}
_DAYS_FROM_1900_TO_1904 = 1462
DAMAGED = "Open it in a spreadsheet and save it again, or download it again."

Attributes = dict[str, str]


def too_wide(line: int) -> Fault:
    return Fault(f"the row has more than the limit of {MOST_COLUMNS:,} columns", "Export fewer.", line)


class Workbook:
    """An open xlsx file, whose sheets are read as streams of rows."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        book = list(self._elements("xl/workbook.xml", "sheet", "workbookPr"))
        parts, kinds = {}, {}
        for _, link in self._elements("xl/_rels/workbook.xml.rels", "Relationship"):
            part = posixpath.normpath(posixpath.join("/xl", link.get("Target", ""))).lstrip("/")
            parts[link.get("Id")] = kinds[link.get("Type", "").rpartition("/")[2]] = part
        self.sheets = {
            sheet.get("name", ""): parts[next(value for key, value in sheet.items() if key.endswith(":id"))]
            for tag, sheet in book
            if tag == "sheet" and sheet.get("state", "visible") == "visible"
        }
        """The part that holds each visible sheet, by its name."""
        if not 0 < len(self.sheets) <= MOST_SHEETS:
            raise Fault(f"the workbook has {len(self.sheets)} sheets", f"Use one with 1 to {MOST_SHEETS}.")
        self._from_1904 = any(each.get("date1904") in ("1", "true") for _, each in book)
        self._dated = self._date_styles(kinds["styles"]) if "styles" in kinds else set()
        self._strings = self._shared_strings(kinds["sharedStrings"]) if "sharedStrings" in kinds else []

    def rows(self, sheet: str) -> Iterator[Row]:
        done: list[Row] = []
        cells: list[str] = []
        cell: Attributes = {}
        line = count = 0

        def opened(tag: str, attributes: Attributes) -> None:
            nonlocal cell, cells, line, count
            if tag == "c":
                cell = attributes
            elif tag == "row":
                cells, line, count = [], int(attributes.get("r", line + 1)), count + 1
                if max(line, count) > _MOST_ROWS:
                    raise Fault(f"the sheet has more than the limit of {_MOST_ROWS:,} rows", DAMAGED)

        def closed(tag: str, text: str) -> None:
            if tag == "c" and (text or "r" not in cell):
                place = _column_number(cell["r"]) if "r" in cell else len(cells)
                if place >= MOST_COLUMNS:
                    raise too_wide(line)
                cells.extend([""] * (place + 1 - len(cells)))
                cells[place] = self._shown(text, cell) if text else ""
            elif tag == "row" and cells:
                done.append((line, cells))

        for _ in self._parse(self.sheets[sheet], opened, closed, "c"):
            yield from done
            done.clear()

    def _shown(self, text: str, cell: Attributes) -> str:
        kind = cell.get("t", "n")
        if kind == "s":
            return self._strings[int(text)]
        if kind == "b":
            return str(text == "1")
        if kind != "n" or not isfinite(value := float(text)):
            return text
        if cell.get("s") not in self._dated:
            return Native(text)
        return from_serial(f"{value + _DAYS_FROM_1900_TO_1904 * (self._from_1904 and value > 1):.9f}")

    def _shared_strings(self, part: str) -> list[str]:
        strings: list[str] = []
        self._limit(part, STRINGS_LIMIT_MB)
        for _ in self._parse(part, closed=lambda tag, text: strings.append(text) if tag == "si" else None, holder="si"):
            pass
        return strings

    def _date_styles(self, part: str) -> set[str]:
        formats, styles, number = set(_DATE_FORMATS), set(), -1
        for tag, each in self._elements(part, "numFmt", "cellXfs", "xf"):
            if tag == "numFmt":
                code = re.sub(r'"[^"]*"|\[[^]]*]|[\\_*].', "", each.get("formatCode", "")[:255])
                (formats.add if re.search("[dhy]|m.*s", code, re.IGNORECASE) else formats.discard)(each["numFmtId"])
            elif tag == "cellXfs":
                number = 0
            elif number >= 0:
                if each.get("numFmtId") in formats:
                    styles.add(str(number))
                number += 1
        return styles

    def _elements(self, part: str, *tags: str) -> Iterator[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []
        self._limit(part, INDEX_LIMIT_MB if "xf" in tags else 1)
        for _ in self._parse(part, lambda tag, attributes: found.append((tag, attributes)) if tag in tags else None):
            yield from found
            found.clear()

    def _limit(self, part: str, limit_mb: int) -> None:
        if self._archive.getinfo(part).file_size > limit_mb * 2**20:
            raise Fault(f"its part {part!a} unpacks to more than the limit of {limit_mb} MB", "Save the sheet as CSV.")

    def _parse(
        self,
        part: str,
        opened: Callable[[str, Attributes], None] = lambda tag, attributes: None,
        closed: Callable[[str, str], None] = lambda tag, text: None,
        holder: str = "",
    ) -> Iterator[None]:
        """Pauses after each block. `closed` gets the text of the values in the latest `holder` element."""
        path: list[str] = []
        text = ""

        def start(name: str, attributes: Attributes) -> None:
            nonlocal text
            path.append(tag := name.rpartition(":")[2])
            if len(path) > _DEEPEST:
                raise Fault("the workbook's XML is nested too deeply", DAMAGED)
            if tag == holder:
                text = ""
            opened(tag, attributes)

        def characters(data: str) -> None:
            nonlocal text
            if path[-1] in ("v", "t") and "rPh" not in path:
                text += data
                if len(text) > _LONGEST_CELL:
                    raise Fault(f"a cell has more than the limit of {_LONGEST_CELL:,} characters", DAMAGED)

        def doctype(*_: object) -> None:
            raise Fault("the workbook declares XML entities, which no spreadsheet writes", DAMAGED)

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, lambda name: closed(path.pop(), text)
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, doctype
        with self._archive.open(part) as stream:
            while block := stream.read(_BLOCK):
                parser.Parse(block, False)
                if stream.tell() - parser.CurrentByteIndex > _LONGEST_TAG or len(parser.intern or ()) > 10_000:
                    raise Fault("the workbook's XML is not a spreadsheet's", DAMAGED)
                yield
            parser.Parse(b"", True)
            yield


def _column_number(reference: str) -> int:
    """0 for `A7`, and 26 for `AA7`."""
    number = 0
    for letter in reference.rstrip("0123456789")[:4]:
        number = 26 * number + ord(letter) - 64
    return number - 1

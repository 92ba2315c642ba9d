"""Opens a file as rows of cells, whatever its packing, encoding and separator. It is streamed, never held whole."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, TypeVar, cast
from xml.parsers.expat import ExpatError
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from twin.base.errors import quoted, suggest
from twin.base.files import encoding_of, open_bytes
from twin.series.reading.hints import Fault, Hints, faults_in
from twin.series.reading.stamps import split_date
from twin.series.reading.words import folded
from twin.series.reading.workbook import DAMAGED, MOST_COLUMNS, Row, Workbook, too_wide

HEAD_ROWS = 300
MOST_LINES = 12_000_000
LONGEST_LINE = 2**18
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1257 mac-roman cp850 gbk cp932 cp949"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"PAR1": "Parquet",
    b"<": "XML or a web page",
    b"{": "JSON",
    b"[{": "JSON",
}
_PACKING_ERRORS = BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError, ExpatError
Found = TypeVar("Found")


@dataclass(frozen=True)
class Sheet:
    """Rows that are not empty. The `head` can be looked at freely, and the `rest` read once."""

    form: str
    separator: str
    """Empty for a workbook, whose rows also end at their last value."""
    head: list[Row]
    rest: Iterator[Row]

    @classmethod
    def of(cls, form: str, separator: str, rows: Iterator[Row]) -> "Sheet":
        return cls(form, separator, list(islice(rows, HEAD_ROWS)), rows)

    def rows_from(self, place: int) -> Iterator[Row]:
        return chain(self.head[place:], self.rest)


@contextmanager
def open_table(
    path: Path, limit_mb: int, locate: Callable[[Sheet], Found], names: Collection[str], hints: Hints
) -> Iterator[tuple[Sheet, Found]]:
    """The one sheet in which `locate` finds its table. A fault raised meanwhile gets the file's name.

    `names` are expected in the file, and tell one code page from another.
    """
    with faults_in(path), ExitStack() as stack:
        stream = stack.enter_context(open_bytes(path, limit_mb))
        with _unpacking():
            content = _unpacked(stream, limit_mb, stack)
            sheet = None if isinstance(content, Workbook) else _text_sheet(content, limit_mb, names)
        if sheet is not None:
            yield sheet, locate(sheet)
        else:
            yield _chosen_sheet(cast(Workbook, content), locate, hints)


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except (*_PACKING_ERRORS, LookupError, ValueError, OSError, StopIteration):
        raise Fault("the file is damaged, cut short or locked with a password", DAMAGED) from None


def _unpacked(stream: IO[bytes], limit_mb: int, stack: ExitStack) -> IO[bytes] | Workbook:
    magic = stream.read(4)
    stream.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
    if magic != b"PK\x03\x04":
        return stream
    archive = stack.enter_context(ZipFile(stream))
    # A part is never unpacked past the size that it declares, so the sum can be trusted.
    if sum(part.file_size for part in archive.infolist()) > limit_mb * 2**20:
        raise _too_large(limit_mb)
    if any(part.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for part in archive.infolist()):
        raise Fault("the archive is packed in an unusual way", "Unpack it first.")
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if "xl/workbook.xml" in names:
        return Workbook(archive)
    if len(names) != 1:
        problem = f"this is neither an xlsx workbook nor one packed file, but an archive of {len(names):,}"
        raise Fault(problem, "Unpack it, or save the sheet as xlsx or CSV.")
    return stack.enter_context(archive.open(names[0]))


def _too_large(limit_mb: int) -> Fault:
    return Fault(f"the file unpacks to more than the limit of {limit_mb} MB", "Shorten or split it.")


def _chosen_sheet(book: Workbook, locate: Callable[[Sheet], Found], hints: Hints) -> tuple[Sheet, Found]:
    def rows(name: str) -> Iterator[Row]:
        with _unpacking():
            yield from (row for row in book.rows(name) if any(map(str.strip, row[1])))

    names = [name for name in book.sheets if hints.sheet is None or folded(name) == folded(hints.sheet)]
    if not names:
        raise Fault(f"there is no sheet {quoted(hints.sheet)}", suggest(hints.sheet, book.sheets))
    found: dict[str, tuple[Sheet, Found]] = {}
    faults = []
    for name in names:
        sheet = Sheet.of(f"xlsx, sheet {quoted(name)}", "", rows(name))
        try:
            found[name] = sheet, locate(sheet)
        except Fault as fault:
            faults.append((len(sheet.head), fault.with_traceback(None)))
        if len(found) > 1:
            problem = f"sheets {' and '.join(map(quoted, found))} both hold such a table"
            raise Fault(problem, f"Pick one, as {hints.spell('sheet', next(iter(found)))}.")
    if not found:
        raise max(faults, key=lambda each: each[0])[1]
    return found.popitem()[1]


def _text_sheet(stream: IO[bytes], limit_mb: int, names: Collection[str]) -> Sheet:
    start = stream.read(LONGEST_LINE)
    for magic, kind in _OTHER_FORMATS.items():
        if start.removeprefix(codecs.BOM_UTF8).lstrip().startswith(magic) and not start.startswith(b"<DATE>"):
            raise Fault(f"this is {kind}", "Export or save it as CSV or xlsx.")
    encoding = encoding_of(start)
    if not _is_text_in(encoding, stream, limit_mb):
        if encoding != "utf-8-sig" or start.startswith(codecs.BOM_UTF8):
            raise Fault(f"the text is not the {encoding[:6].upper().rstrip('-')} that it starts as", DAMAGED)
        encoding = max(_CODE_PAGES.split(), key=lambda page: _names_in(start.decode(page, "replace"), names))
        _is_text_in("latin-1", stream, limit_mb)
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, "replace")
    lines = list(islice(text, HEAD_ROWS))
    lines = [line.replace('"', "") if line.startswith("# ") else line for line in lines]  # a comment is not CSV
    if lines and (told := lines[0].strip('"\r\n ')).lower().startswith("sep=") and told[4:5] in SEPARATORS:
        separator, lines[0] = told[4], "\n"
    else:
        separator = _separator(lines)
    form = f"{encoding.removesuffix('-sig').upper()} text with {SEPARATORS[separator]}"
    return Sheet.of(form, separator, _rows(chain(lines, text), separator))


def _names_in(text: str, names: Collection[str]) -> int:
    text = folded(text)
    return sum(folded(name) in text for name in names)


def _is_text_in(encoding: str, stream: IO[bytes], limit_mb: int) -> bool:
    """A quick pass, which also refuses what is past a limit before any row is parsed."""
    stream.seek(0)
    decoder, size, lines = codecs.getincrementaldecoder(encoding)(), 0, 0
    while block := stream.read(LONGEST_LINE):
        try:
            text = decoder.decode(block, final=len(block) < LONGEST_LINE)
        except UnicodeError:
            return False
        if "\0" in text:
            line = lines + text.count("\n", 0, text.index("\0")) + 1
            raise Fault("a zero byte is not text", "Export or save it as CSV or xlsx.", line)
        ends = text.count("\n") or text.count("\r")
        if not ends and len(block) == LONGEST_LINE:
            raise Fault(f"a line is longer than the limit of {LONGEST_LINE // 1024} kB", "Export it as CSV.", lines + 1)
        size, lines = size + len(block), lines + ends
        if size > limit_mb * 2**20:
            raise _too_large(limit_mb)
        if lines > MOST_LINES:
            raise Fault(f"the file has more than the limit of {MOST_LINES:,} lines", "Shorten it.")
    return True


def _separator(lines: list[str]) -> str:
    """The one that cuts the most lines alike. A comma comes last, since it may be a decimal mark as well."""
    scores = {}
    for separator in SEPARATORS:
        widths: Counter[int] = Counter()
        for line in lines[:100] + lines[100:][-20:]:
            with suppress(csv.Error):
                cells = next(_reader([line], separator)) if separator in line else []
                if len(cells) > 1 and not line.startswith("#"):
                    # A line with a stamp that stands free outweighs any title.
                    is_dated = any(split_date(cell) and not re.search(r"[\t;|]|,\S", cell) for cell in cells[:4])
                    widths[len(cells)] += 5 if is_dated else 1
        scores[separator] = max(widths.values(), default=0)
    best = max(scores.values())
    return next(separator for separator, score in scores.items() if score >= 0.8 * best) if best else ","


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _rows(lines: Iterator[str], separator: str) -> Iterator[Row]:
    reader = _reader(lines, separator)
    line = 0
    try:
        for cells in reader:
            line = reader.line_num
            if len(cells) > MOST_COLUMNS:
                raise too_wide(line)
            if cells and (cells[0].strip() or any(map(str.strip, cells))):
                yield line, cells
    except csv.Error as error:
        hint = "Look for a stray quotation mark, or save the file as plain CSV."
        raise Fault(f"this is not CSV ({error})", hint, line + 1) from None

"""What a user can say about a file that does not say it itself, and the fault that asks for it."""

import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from twin.base.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal[".", ","]
Where = tuple[tuple[str, tuple[str, ...]], ...]


@dataclass(frozen=True)
class Hints:
    """Each is a key of the site file, and an option of `dispatchd read`."""

    timezone: str | None = None
    time_column: str | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    missing: float | None = None
    sheet: str | None = None
    where: Where = ()
    prefix: str = ""
    """How a user spells a hint: after "log." in a site file, say, or after "--" or "--set load." on a command line."""

    def spell(self, key: str, value: str | bool) -> str:
        if self.prefix == "--":
            flag = f"--{key.replace('_', '-')}"
            return flag if value is True else f"{flag} {_argument(str(value))}"
        if self.prefix.startswith("--"):
            return f"{self.prefix}{key}={_argument(str(value).lower() if isinstance(value, bool) else value)}"
        return f"{self.prefix}{key} = {_literal(value)}"

    def spell_where(self, column: str, cell: str) -> str:
        if self.prefix.startswith("--"):
            return self.spell("where", f"{column}={cell}")
        return f"{self.prefix}where = {{ {_literal(column)} = {_literal(cell)} }}"


def where_of(table: Mapping[str, str | list[str]]) -> Where:
    return tuple((column, (cells,) if isinstance(cells, str) else tuple(cells)) for column, cells in table.items())


def _literal(value: str | bool) -> str:
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def _argument(text: str) -> str:
    return shlex.quote(text) if text.isprintable() else ascii(text)


class Fault(Exception):
    """A problem and its hint, in a file that the caller knows."""

    def __init__(self, problem: str, hint: str, line: int = 0) -> None:
        super().__init__(problem, hint)
        self.problem, self.hint, self.line = problem, hint, int(line)


@contextmanager
def faults_in(place: object) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise InputError(f"{place}, line {fault.line}" if fault.line else place, fault.problem, fault.hint) from None

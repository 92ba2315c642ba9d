"""What a user can say about a file that does not say it itself, and the fault that asks for it."""

import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from twin.base.arguments import argument
from twin.base.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal[".", ","]
Where = tuple[tuple[str, tuple[str, ...]], ...]


@dataclass(frozen=True)
class AsKeys:
    """Shows in a message how to give a hint: as a key of the site file, after a `prefix` such as `log.`."""

    prefix: str = ""

    def name(self, key: str) -> str:
        return self.prefix + key

    def setting(self, key: str, value: str | bool) -> str:
        return f"{self.name(key)} = {_literal(value)}"

    def where(self, column: str, cell: str) -> str:
        return f"{self.name('where')} = {{ {_literal(column)} = {_literal(cell)} }}"

    def timezone(self, zone: str) -> str:
        return self.setting("timezone", zone)


class AsArguments(AsKeys):
    """Each hint is an argument of its own, as in `dispatchd read`."""

    def name(self, key: str) -> str:
        return argument(key)

    def setting(self, key: str, value: str | bool) -> str:
        return self.name(key) if value is True else f"{self.name(key)} {_shell_word(str(value))}"

    def where(self, column: str, cell: str) -> str:
        return self.setting("where", f"{column}={cell}")

    def timezone(self, zone: str) -> str:
        return f"{argument('timezone')} {zone}"


class AsAssignments(AsArguments):
    """Each hint is a `KEY=VALUE` of the argument `set`, after a `prefix` such as `load.`, as in `dispatchd init`."""

    def name(self, key: str) -> str:
        return f"{argument('set')} {self.prefix}{key}"

    def setting(self, key: str, value: str | bool) -> str:
        return f"{self.name(key)}={_shell_word(str(value).lower() if isinstance(value, bool) else value)}"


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
    style: AsKeys = AsKeys()

    def spell(self, key: str, value: str | bool) -> str:
        return self.style.setting(key, value)

    def spell_where(self, column: str, cell: str) -> str:
        return self.style.where(column, cell)


def where_of(table: Mapping[str, str | list[str]]) -> Where:
    return tuple((column, (cells,) if isinstance(cells, str) else tuple(cells)) for column, cells in table.items())


def _literal(value: str | bool) -> str:
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def _shell_word(text: str) -> str:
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

"""The site file's keys that say how a file is to be read."""

from collections.abc import Sequence
from glob import escape, glob
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from twin.base.errors import InputError, KeyProblem, quoted
from twin.base.schema import Table, Zone
from twin.series.reading.hints import AsKeys, DateOrder, Decimal, Hints, where_of

MOST_FILES = 5000


def _as_text(cell: Any) -> Any:
    return str(cell) if isinstance(cell, int) else cell


def _texts(value: Any) -> Any:
    texts = list(map(_as_text, value)) if isinstance(value, list) else [_as_text(value)]
    if not 0 < len(texts) <= MOST_FILES or not all(isinstance(text, str) for text in texts):
        raise KeyProblem((), f"{quoted(value)} does not fit here", "Write text in quotes, or a list of such texts.")
    return texts if isinstance(value, list) else texts[0]


Cell = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[str | list[str], BeforeValidator(_texts)]


class FileKeys(Table):
    """The keys of every table that names a data file."""

    timezone: Zone | None = None
    """The zone of stamps that state no offset."""
    date_order: DateOrder | None = None
    """The order of day, month and year, where the dates do not show it."""
    decimal: Decimal | None = None
    """The decimal mark, where the numbers do not show it."""
    sheet: str | None = None
    """The sheet of a workbook, where several hold the columns."""
    where: Annotated[dict[str, Texts], Field(max_length=20)] = Field(default_factory=dict)
    """Keeps only the rows with these cells, in any case, as `{ site = "north" }`. A list allows several, and `*`
    stands for any text."""

    def hints(self, style: AsKeys | None = None) -> Hints:
        keys = self.model_dump(include={*Hints.__dataclass_fields__} - {"where"})
        return Hints(**keys, where=where_of(self.where), style=style or AsKeys())


def paths_of(folder: Path, files: str | Sequence[str]) -> tuple[Path, ...]:
    """A `*` in a name stands for any text."""
    paths: list[Path] = []
    for name in [files] if isinstance(files, str) else files:
        if "*" not in name or not name.isprintable():
            paths.append(folder / name)
        elif found := glob("*".join(map(escape, name.split("*"))), root_dir=folder):
            paths += sorted(folder / each for each in found if not Path(each).name.startswith("~$"))
        else:
            raise InputError(folder / name, "no file has such a name", "Check the path.")
        if len(paths) > MOST_FILES:
            raise InputError(folder / name, f"a series has at most {MOST_FILES:,} files", "Join or remove some.")
    return tuple(paths)

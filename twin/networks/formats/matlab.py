"""Reads the case files of MATPOWER and GasModels: `x.name = [ ... ];` tables, and the statements that convert them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from twin.base.arrays import Floats
from twin.base.errors import InputError, quoted
from twin.base.files import read_bytes, read_text
from twin.networks.formats.matlab_syntax import MOST_CELLS, Arithmetic, NotUnderstood, Token, statements
from twin.networks.formats.tables import LIMIT_MB, MOST_ROWS, Row

MOST_STATEMENTS = 2000
MOST_TERMS = 500
"""In one statement, tables aside."""

# What MATPOWER's index functions return, in order: bus types and the numbers of columns.
_INDICES = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX "
        "MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN QC1MAX "
        "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, 1, 2, 3, 4, 5]),
}


@dataclass
class _Source:
    """Where a variable was written, and what of it is not a number."""

    lines: list[int]
    header: list[str] = field(default_factory=list)
    texts: dict[tuple[int, int], str] = field(default_factory=dict)


class MatlabFile:
    """The variables of a file once all its statements have run. They are asked for without the `x.` before them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, Floats] = {}
        self._sources: dict[str, _Source] = {}
        try:
            text = read_text(path, LIMIT_MB)
        except InputError:  # MATLAB long saved in the system's code page, which only comments and labels can show
            text = read_bytes(path, LIMIT_MB).decode("latin-1")
        try:
            for count, (tokens, comment) in enumerate(statements(text)):
                if count == MOST_STATEMENTS:
                    raise NotUnderstood(tokens[0], f"the file has more than the limit of {MOST_STATEMENTS} statements")
                if tokens[0].text == "return" or (tokens[0].text == "function" and self._values):
                    break
                self._run(tokens, comment)
        except NotUnderstood as error:
            hint = "Only tables and arithmetic on them are read. Mend the line, or save the case as plain numbers."
            raise InputError(f"{path}, line {error.line}", str(error), hint) from None

    def __contains__(self, name: str) -> bool:
        return self._variable(name) is not None

    def rows(self, name: str, columns: Sequence[str] | None = None) -> list[Row]:
        """A table's rows. Without `columns`, the comment above the table names them."""
        variable = self._variable(name)
        if variable is None:
            raise InputError(self.path, f"the file does not set {quoted(name)}", "Add it, or name another file.")
        source, rows = self._sources[variable], []
        for at, numbers in enumerate(self._values[variable].tolist()):
            cells = (source.texts.get((at, place), repr(x).removesuffix(".0")) for place, x in enumerate(numbers))
            rows.append(Row(self.path, source.lines[at], dict(zip(columns or source.header, cells, strict=False))))
        return rows

    def scalar(self, name: str) -> Row:
        """A single number or text, as a row whose one column is `name`."""
        rows = self.rows(name, [name])
        if len(rows) != 1:
            raise InputError(self.path, f"{quoted(name)} is not a single value", "Set it to one.")
        return rows[0]

    def _variable(self, name: str) -> str | None:
        fields = (variable for variable in reversed(self._values) if variable.partition(".")[2] == name)
        return next(fields, name if name in self._values else None)

    def _run(self, tokens: list[Token], comment: str) -> None:
        words = [token.text for token in tokens]
        if words[0] == "function" or words in (["end"], ["endfunction"]):
            return
        if words == ["define_constants"]:
            for names, numbers in _INDICES.values():
                self._define(names.split(), numbers, tokens[0])
        elif words[0] == "[" and words[-2:-1] == ["="] and words[-1] in _INDICES:
            self._define([word for word in words[1:-3] if word != ","], _INDICES[words[-1]][1], tokens[0])
        elif tokens[0].kind != "name" or "=" not in words[:-1] or words[1] not in ("=", "("):
            raise NotUnderstood(tokens[0], f"the statement {quoted(' '.join(words[:12]))} is not understood")
        elif words[1] == "(":
            self._change(tokens[: words.index("=")], tokens[words.index("=") + 1 :])
        elif (words[2], words[-1]) in (("[", "]"), ("{", "}")):
            header = comment.replace("%column_names%", "").strip("%#").replace(",", " ").split()
            self._set_table(tokens[0], tokens[3:-1], header)
        elif len(tokens) == 3 and tokens[2].kind == "text":
            self._set_table(tokens[0], tokens[2:], [])
        else:
            value = self._evaluate(tokens[2:])
            earlier = self._sources.get(words[0], _Source([]))
            self._set(tokens[0], value, earlier if len(earlier.lines) == len(value) > 1 else None)

    def _define(self, names: list[str], numbers: list[int], at: Token) -> None:
        for name, number in zip(names, numbers, strict=False):
            self._set(at._replace(text=name), np.array([[float(number)]]))

    def _set(self, name: Token, value: Floats, source: _Source | None = None) -> None:
        self._values[name.text] = value.copy()
        self._sources[name.text] = source or _Source([name.line] * len(value))
        if sum(matrix.size for matrix in self._values.values()) > MOST_CELLS:
            raise NotUnderstood(name, f"the file holds more than the limit of {MOST_CELLS} numbers")

    def _arithmetic(self, tokens: list[Token]) -> Arithmetic:
        # The limit on brackets and signs also keeps the reader's recursion shallow.
        if len(tokens) > MOST_TERMS or sum(token.text in ("(", "[", "-", "+") for token in tokens) > 100:
            raise NotUnderstood(tokens[0], "the statement is too long")
        return Arithmetic(tokens, self._values)

    def _evaluate(self, tokens: list[Token]) -> Floats:
        return self._arithmetic(tokens).whole()

    def _change(self, target: list[Token], tokens: list[Token]) -> None:
        name = target[0]
        if name.text not in self._values:
            raise NotUnderstood(name, f"{quoted(name.text)} is not set above")
        matrix, reader = self._values[name.text], self._arithmetic(target[1:])
        cells, value = reader.indices(matrix), self._evaluate(tokens)
        reader.expect("")
        if value.size != 1 and value.shape != matrix[cells].shape:
            raise NotUnderstood(name, "the two sides have different shapes")
        matrix[cells] = value

    def _set_table(self, name: Token, tokens: list[Token], header: list[str]) -> None:
        source, rows = _Source([], header), list[list[float]]()
        for cells in _rows(tokens):
            first = cells[0][0]
            if rows and len(cells) != len(rows[0]):
                problem = f"this row of {name.text} has {len(cells)} cells, and the first has {len(rows[0])}"
                raise NotUnderstood(first, problem)
            if len(rows) == MOST_ROWS:
                raise NotUnderstood(first, f"{name.text} has more than the limit of {MOST_ROWS} rows")
            for place, cell in enumerate(cells):
                if cell[0].kind == "text":
                    source.texts[len(rows), place] = cell[0].text[1:-1]
            rows.append([self._cell(cell) for cell in cells])
            source.lines.append(first.line)
        self._set(name, np.array(rows) if rows else np.empty((0, 0)), source)

    def _cell(self, tokens: list[Token]) -> float:
        if len(tokens) == 1 and tokens[0].kind in ("number", "text"):
            return float(tokens[0].text) if tokens[0].kind == "number" else np.nan
        value = self._evaluate(tokens)
        if value.size != 1:
            raise NotUnderstood(tokens[0], "a cell holds more than one number")
        return float(value.item())


def _rows(tokens: list[Token]) -> Iterator[list[list[Token]]]:
    """What stands between a table's brackets, by row and cell."""
    cells: list[list[Token]] = []
    depth, after_comma = 0, False
    for token in tokens:
        if token.text in (";", "\n"):
            if cells:
                yield cells
            cells = []
        elif depth or token.text != ",":
            if not cells or (not depth and (token.spaced or after_comma)):
                cells.append([])
            cells[-1].append(token)
        after_comma = token.text == ","
        depth += (token.text == "(") - (token.text == ")")
    if cells:
        yield cells

"""Splits MATLAB text into statements, and works out the arithmetic with which case files convert their units.

Nothing is handed to an interpreter: what is not listed here is refused.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.errors import quoted

MOST_CELLS = 1_000_000
_TOKEN = re.compile(
    r"""(?P<gap>[^\S\n]+|\.\.\..*\n?)
    |(?P<comment>[%\#].*)
    |(?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    |(?P<text>(?<![\w)\]'])'(?:[^'\n]|'')*'|"[^"\n]*")
    |(?P<mark>\.[*/^]|.|\n)""",
    re.VERBOSE,
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS: dict[str, tuple[int, Callable[[Floats, Floats], Floats]]] = {
    "+": (1, np.add),
    "-": (1, np.subtract),
    "*": (2, np.multiply),
    "/": (2, np.divide),
    "^": (3, np.power),
}


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    spaced: bool
    """Inside brackets, a space before it starts a new cell."""


class NotUnderstood(Exception):
    """A statement outside the part of MATLAB that is read."""

    def __init__(self, token: Token, problem: str) -> None:
        super().__init__(problem)
        self.line = token.line


def statements(text: str) -> Iterator[tuple[list[Token], str]]:
    """Each statement, with the last comment before it."""
    tokens: list[Token] = []
    opened: list[Token] = []
    line, spaced, comment, blocks = 1, False, "", 0
    for found in _TOKEN.finditer(text + "\n"):
        kind, word = str(found.lastgroup), found[0]
        if kind == "comment":
            blocks = max(blocks + {"%{": 1, "%}": -1}.get(word.strip(), 0), 0)
            comment = comment if tokens else word
        elif kind == "gap" or blocks:
            pass
        elif not opened and word in (";", ",", "\n"):
            if tokens:
                yield tokens, comment
                tokens, comment = [], ""
        else:
            tokens.append(Token(kind, word, line, spaced))
            if word in ("(", "[", "{"):
                opened.append(tokens[-1])
            elif word in (")", "]", "}") and opened:
                opened.pop()
        line, spaced = line + word.endswith("\n"), kind == "gap"
    if opened:
        raise NotUnderstood(opened[0], f"this {quoted(opened[0].text)} is never closed")


class Arithmetic:
    """Reads one run of tokens from left to right. Every value is a matrix, as in MATLAB."""

    def __init__(self, tokens: list[Token], variables: Mapping[str, Floats]) -> None:
        self._tokens = [*tokens, Token("end", "", tokens[-1].line, False)]
        self._at = 0
        self._variables = variables
        self._last_index: int | None = None

    def whole(self) -> Floats:
        with np.errstate(all="ignore"):
            value = self._sum()
        self.expect("")
        return value

    def expect(self, text: str) -> None:
        if not self._takes(text):
            raise self._unexpected()

    def indices(self, matrix: Floats) -> tuple[Ints, Ints]:
        """Reads `(rows, columns)`, as a pair that indexes `matrix`."""
        self.expect("(")
        rows = self._index(matrix.shape[0])
        self.expect(",")
        columns = self._index(matrix.shape[1])
        self.expect(")")
        if len(rows) * len(columns) > MOST_CELLS:
            raise NotUnderstood(self._next, f"this picks more than the limit of {MOST_CELLS} cells")
        return rows[:, None], columns[None, :]

    @property
    def _next(self) -> Token:
        return self._tokens[min(self._at, len(self._tokens) - 1)]

    def _takes(self, text: str) -> bool:
        found = self._next.text == text
        self._at += found
        return found

    def _unexpected(self) -> NotUnderstood:
        token = self._next
        return NotUnderstood(token, f"{quoted(token.text)} is not understood here" if token.text else "it ends early")

    def _sum(self, weakest: int = 1, in_list: bool = False) -> Floats:
        value = self._signed(weakest)
        while (mark := self._next).text.lstrip(".") in _OPERATORS:
            strength, operate = _OPERATORS[mark.text.lstrip(".")]
            starts_a_cell = in_list and strength == 1 and mark.spaced and not self._tokens[self._at + 1].spaced
            if strength < weakest or starts_a_cell:
                break
            self._at += 1
            other = self._sum(strength + 1)
            by_cell = {"*": 1 in (value.size, other.size), "/": other.size == 1, "^": value.size == other.size == 1}
            if not by_cell.get(mark.text, 1 in (value.size, other.size) or value.shape == other.shape):
                raise NotUnderstood(mark, f"{quoted(mark.text)} cannot join tables of these shapes")
            value = operate(value, other)
        return value

    def _signed(self, weakest: int) -> Floats:
        for mark, sign in (("-", -1.0), ("+", 1.0)):
            if self._takes(mark):
                return sign * self._sum(max(weakest, 3))
        return self._operand()

    def _operand(self) -> Floats:
        token = self._next
        if token.kind not in ("number", "name") and token.text not in ("(", "["):
            raise self._unexpected()
        self._at += 1
        if token.kind == "number":
            return np.array([[float(token.text)]])
        if token.text == "[":
            return self._list()
        if token.text in self._variables:
            matrix = self._variables[token.text]
            return matrix[self.indices(matrix)] if self._next.text == "(" else matrix
        if token.text in _CONSTANTS:
            return np.array([[_CONSTANTS[token.text]]])
        if token.text == "end" and self._last_index is not None:
            return np.array([[float(self._last_index)]])
        if token.text in _FUNCTIONS:
            self.expect("(")
        elif token.text != "(":
            raise NotUnderstood(token, f"{quoted(token.text)} is neither set above nor a known function")
        value = self._sum()
        self.expect(")")
        return _FUNCTIONS[token.text](value) if token.text in _FUNCTIONS else value

    def _list(self) -> Floats:
        cells = []
        while not self._takes("]"):
            cells.append(self._number(self._sum(in_list=True)))
            self._takes(",")
        return np.array([cells])

    def _number(self, value: Floats) -> float:
        if value.size != 1:
            raise NotUnderstood(self._next, "one number is needed here, not a table")
        return float(value.item())

    def _index(self, size: int) -> Ints:
        if self._takes(":"):
            return np.arange(size)
        outer, self._last_index = self._last_index, size
        places = self._sum()
        is_range = self._takes(":")
        if is_range:
            places = np.array([self._number(places), self._number(self._sum())])
        self._last_index = outer
        if not np.all((places >= 1) & (places <= size) & (places == np.round(places))):
            raise NotUnderstood(self._next, f"an index is not a whole number from 1 to {size}")
        whole = places.ravel().astype(np.int64) - 1
        return np.arange(whole[0], whole[1] + 1) if is_range else whole

"""Reads a gas network from a table of pipes and, if there is one, a table of nodes."""

from collections.abc import Collection
from math import inf
from pathlib import Path

from twin.base.errors import InputError, quoted, suggest
from twin.networks.formats.tables import Row, by_name, read_table
from twin.networks.gas.system import MOST_LINKS, Gas, Junction, Link

ATMOSPHERE_BAR = 1.01325
MOST_BAR = 1000.0
MOST_RATIO = 10.0
_WEYMOUTH_FRICTION = 0.009407
"""Weymouth's friction factor for a pipe of one metre. It falls with the cube root of the diameter."""
_PIPE_COLUMNS = ("length_m", "diameter_m", "friction")


def read_gas_tables(pipes: Path, nodes: Path | None, gas: Gas) -> tuple[list[Junction], list[Link]]:
    rows = read_table(pipes, ("from", "to"), ("name", *_PIPE_COLUMNS, "ratio", "max_kw"))
    check_size(pipes, len(rows))
    if nodes is None:
        listed = {row.name(end): Row(row.path, row.line, {}) for row in rows for end in ("from", "to")}
    else:
        listed = by_name(read_table(nodes, ("node",), ("min_bar", "max_bar", "load_kw")), "node")
    by_name((row for row in rows if row.has("name")), "name")
    return [_junction(name, row) for name, row in listed.items()], [_link(row, listed, gas) for row in rows]


def check_size(path: Path, links: int) -> None:
    if not 0 < links <= MOST_LINKS:
        raise InputError(path, f"it has {links} pipes and compressors", f"Give 1 to {MOST_LINKS}.")


def known_node(row: Row, column: str, nodes: Collection[str], element: str) -> str:
    if (node := row.name(column)) not in nodes:
        raise row.error(f"{element} is at the unknown node {quoted(node)}", suggest(node, nodes))
    return node


def ends_of(row: Row, columns: tuple[str, str], nodes: Collection[str], element: str) -> tuple[str, str]:
    start, end = (known_node(row, column, nodes, element) for column in columns)
    if start == end:
        raise row.error(f"{element} joins node {quoted(start)} to itself", "Mend one end, or remove it.")
    return start, end


def resistance_of(row: Row, columns: tuple[str, str, str], gas: Gas) -> float:
    length, diameter = row.number(columns[0], low=0.01, high=1e7), row.number(columns[1], low=0.005, high=5)
    friction = row.number(columns[2], _WEYMOUTH_FRICTION / diameter ** (1 / 3), low=1e-4, high=1)
    return gas.resistance(length, diameter, friction)


def _junction(name: str, row: Row) -> Junction:
    lowest = row.number("min_bar", ATMOSPHERE_BAR, low=0, high=MOST_BAR)
    highest = row.number("max_bar", inf, low=lowest, high=MOST_BAR)
    return Junction(name, f"{row.path}, line {row.line}", lowest, highest, row.number("load_kw", 0.0))


def _link(row: Row, nodes: Collection[str], gas: Gas) -> Link:
    name = row.name("name") if row.has("name") else f"{row.name('from')}-{row.name('to')}"
    start, end = ends_of(row, ("from", "to"), nodes, f"pipe {quoted(name)}")
    most = row.positive("max_kw", inf)
    if not row.has("ratio"):
        return Link(name, start, end, resistance_of(row, _PIPE_COLUMNS, gas), -most, most)
    if any(row.has(column) for column in _PIPE_COLUMNS):
        raise row.error(
            f"{quoted(name)} is both a pipe and a compressor", "Give each its own row, with a node between."
        )
    return Link(name, start, end, 0.0, -most, most, row.number("ratio", low=1, high=MOST_RATIO), (1.0, MOST_RATIO))

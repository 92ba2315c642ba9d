"""Reads and checks the pipes and nodes of a heat or cooling network. The controller and the plant share this data."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from math import pi
from pathlib import Path
from typing import NamedTuple

from twin.base.errors import InputError, quoted, suggest
from twin.networks.formats.tables import Row, by_name, read_table

MOST_NODES, MOST_PIPES, MOST_SOURCES = 1000, 2000, 20
LONGEST_DAYS = 7
IMBALANCE = 0.01
"""The share of a node's flow that may be unaccounted for, since published flows are rounded."""

_FLOW = "mass_flow_kg_per_s"
_PIPE_COLUMNS = ("from_node", "to_node", "length_m", "diameter_mm", "heat_loss_w_per_m_k", _FLOW)
_NODE_COLUMNS = ("node", "supply_min_degc", "supply_max_degc", "return_min_degc", "return_max_degc")
_LOAD_COLUMNS = {"heat_load_kw": 1.0, "heat_load_mw": 1000.0}


class Band(NamedTuple):
    """The limits on a temperature."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class Node:
    """A source, a consumer or a junction."""

    name: str
    load_kw: float
    supply: Band
    back: Band
    """The limits on its return temperature."""
    flow: float = 0.0
    """The kg/s that it feeds into the supply pipes. A consumer's is negative, and a junction's is zero."""


@dataclass(frozen=True)
class Pipe:
    """A supply pipe. The return pipe beside it carries the same flow the other way."""

    start: str
    end: str
    flow: float
    volume_m3: float
    loss_kw_per_k: float


@dataclass(frozen=True)
class Pipework:
    """The checked nodes and pipes of one network."""

    nodes: list[Node]
    """Each comes after all that supply it."""
    pipes: list[Pipe]
    sources: list[Node]
    consumers: list[Node]
    sign: float
    """1 where the supply is warmer than the return, and -1 for chilled water."""

    @property
    def reach_k(self) -> float:
        """How far past its return limit a consumer can still drive the water. Beyond that it goes short."""
        return min(node.back.high - node.back.low for node in self.consumers) / 2

    def spent_c(self, node: Node) -> float:
        """The temperature of water that is of no more use to a node."""
        return node.back.low - self.reach_k if self.sign > 0 else node.back.high + self.reach_k


def read_pipework(pipes_path: Path, nodes_path: Path) -> Pipework:
    pipe_rows = read_table(pipes_path, _PIPE_COLUMNS)
    rows = by_name(read_table(nodes_path, _NODE_COLUMNS, [*_LOAD_COLUMNS, _FLOW, "note"]), "node")
    if len(pipe_rows) > MOST_PIPES or len(rows) > MOST_NODES:
        problem = f"the network is past the limit of {MOST_NODES} nodes and {MOST_PIPES} pipes"
        raise InputError(pipes_path, problem, "Lump its small branches together.")
    pipes = [_pipe(row, rows) for row in pipe_rows]
    _check_connected(rows, pipes)
    inflow: dict[str, float] = defaultdict(float)
    outflow: dict[str, float] = defaultdict(float)
    for pipe in pipes:
        outflow[pipe.start] += pipe.flow
        inflow[pipe.end] += pipe.flow
    nodes = [_node(rows[name], inflow[name], outflow[name]) for name in _downstream_order(rows, pipes)]
    nodes, pipes = _balanced(nodes, pipes)

    listed = sorted(nodes, key=lambda node: rows[node.name].line)
    sources, consumers = [node for node in listed if node.flow > 0], [node for node in listed if node.flow < 0]
    if len(sources) > MOST_SOURCES:
        raise InputError(nodes_path, f"there are more than {MOST_SOURCES} sources", "Lump the small ones together.")
    sign = 1.0 if sources[0].supply.middle > sources[0].back.middle else -1.0
    for node in (*sources, *consumers):
        if sign * (node.supply.middle - node.back.middle) <= 0:
            problem = f"node {quoted(node.name)} has its supply no {'warmer' if sign > 0 else 'colder'} than its return"
            raise rows[node.name].error(problem, "Mend its limits: a network either heats or cools.")
    return Pipework(nodes, pipes, sources, consumers, sign)


def _pipe(row: Row, nodes: dict[str, Row]) -> Pipe:
    start, end = row.name("from_node"), row.name("to_node")
    label = f"pipe {quoted(row.name('pipe'))}" if row.has("pipe") else f"the pipe from {quoted(start)} to {quoted(end)}"
    for name in (start, end):
        if name not in nodes:
            raise row.error(f"{label} names the unknown node {quoted(name)}", suggest(name, nodes))
    if start == end:
        raise row.error(f"{label} starts and ends at the same node", "Mend one of them.")
    flow, length = row.number(_FLOW, low=-1e5, high=1e5), row.number("length_m", low=0.1, high=1e6)
    volume = length * pi * (row.number("diameter_mm", low=5, high=5000) / 2000) ** 2
    if abs(flow) * LONGEST_DAYS * 86400 < 1000 * volume:
        problem = f"the water in {label} stands still, or takes more than {LONGEST_DAYS} days to pass"
        raise row.error(problem, "Mend its flow, or remove a pipe that is shut.")
    if flow < 0:
        start, end = end, start
    return Pipe(start, end, abs(flow), volume, length * row.number("heat_loss_w_per_m_k", low=0, high=100) / 1000)


def _check_connected(rows: dict[str, Row], pipes: list[Pipe]) -> None:
    neighbours = defaultdict(list)
    for pipe in pipes:
        neighbours[pipe.start].append(pipe.end)
        neighbours[pipe.end].append(pipe.start)
    reached, frontier = {pipes[0].start}, [pipes[0].start]
    while frontier:
        found = set(neighbours[frontier.pop()]) - reached
        reached |= found
        frontier.extend(found)
    for name, row in rows.items():
        if name not in reached:
            problem = f"node {quoted(name)} is on an island: no pipes join it to node {quoted(pipes[0].start)}"
            raise row.error(problem, "Add the missing pipe, or remove the node.")


def _downstream_order(rows: dict[str, Row], pipes: list[Pipe]) -> list[str]:
    graph: TopologicalSorter[str] = TopologicalSorter()
    for pipe in pipes:
        graph.add(pipe.end, pipe.start)
    try:
        return list(graph.static_order())
    except CycleError as error:
        ring = error.args[1]
        problem = f"the supply flows in a circle through nodes {', '.join(map(quoted, ring[:-1][:10]))}"
        raise rows[ring[0]].error(problem, "List each pipe once, in the direction of the supply.") from None


def _node(row: Row, inflow: float, outflow: float) -> Node:
    name, excess = row.name("node"), outflow - inflow
    rounding = IMBALANCE * max(inflow, outflow)
    own = abs(row.number(_FLOW, excess if abs(excess) > rounding else 0.0))
    if abs(own - abs(excess)) > rounding:
        problem = f"the flows at node {quoted(name)} do not balance: pipes bring {inflow:g} kg/s and take {outflow:g}"
        raise row.error(f"{problem}, and its own flow is {own:g}", f"Mend a pipe's flow, or write {abs(excess):g}.")
    load = sum(factor * row.number(column, 0.0, low=0, high=1e7 / factor) for column, factor in _LOAD_COLUMNS.items())
    if load and not own:
        raise row.error(f"node {quoted(name)} has a load, but draws no water", "Give it a flow, or move the load.")
    if own and excess > 0 and not re.fullmatch(r"[A-Za-z0-9_-]+", name):
        raise row.error(f"source {quoted(name)} cannot name a setpoint", "Use only letters, digits, _ and -.")
    return Node(name, load, _band(row, "supply"), _band(row, "return"), own if excess > 0 else -own)


def _band(row: Row, side: str) -> Band:
    band = Band(*(row.number(f"{side}_{end}_degc", low=-50, high=250) for end in ("min", "max")))
    if band.high - band.low < 0.1:
        problem = f"at node {quoted(row.name('node'))}, {side}_max_degc is not above {side}_min_degc"
        raise row.error(problem, "Leave at least 0.1 K between them.")
    return band


def _balanced(nodes: list[Node], pipes: list[Pipe]) -> tuple[list[Node], list[Pipe]]:
    """Keeps the consumers' flows and scales the others, or the rounding would make or destroy heat."""
    into = defaultdict(list)
    for pipe in pipes:
        into[pipe.end].append(pipe)
    outflow: dict[str, float] = defaultdict(float)
    exact_nodes, exact_pipes = [], []
    for node in reversed(nodes):
        feed, draw = max(node.flow, 0.0), max(-node.flow, 0.0)
        factor = (outflow[node.name] + draw) / (feed + sum(pipe.flow for pipe in into[node.name]))
        exact_nodes.append(replace(node, flow=factor * feed - draw))
        for pipe in into[node.name]:
            exact_pipes.append(replace(pipe, flow=factor * pipe.flow))
            outflow[pipe.start] += factor * pipe.flow
    return exact_nodes[::-1], exact_pipes[::-1]

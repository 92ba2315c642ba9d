"""Water that moves down each pipe as a plug, cools towards the ground, and mixes where pipes meet.

Every front keeps its place to the millisecond, so the answer does not depend on the length of a tick. What the sources
send and the consumers take is only known once the plant has balanced, so a tick is carried out with those left open:
each temperature is a row of weights on 1, on each source's supply temperature and on each consumer's drop.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import exp

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.networks.heat.tables import Node, Pipework


@dataclass(frozen=True, slots=True)
class Stream:
    """Temperatures that are constant between edges, in milliseconds from 0."""

    edges: Ints
    values: Floats

    @classmethod
    def even(cls, value: Floats, length: int) -> "Stream":
        return cls(np.array([0, length]), value[None])

    def mean(self) -> Floats:
        return (self.edges[1:] - self.edges[:-1]) @ self.values / self.edges[-1]

    def between(self, start: int, end: int) -> "Stream":
        first, last = self.edges.searchsorted(start, "right") - 1, self.edges.searchsorted(end)
        edges = self.edges[first : last + 1] - start
        edges[0], edges[-1] = 0, end - start
        return Stream(edges, self.values[first:last])

    def then(self, later: "Stream") -> "Stream":
        edges = np.concatenate([self.edges, self.edges[-1] + later.edges[1:]])
        return Stream(edges, np.concatenate([self.values, later.values]))


def _mix(streams: list[tuple[float, Stream]]) -> Stream:
    if len(streams) == 1:
        return streams[0][1]
    edges = np.unique(np.concatenate([stream.edges for _, stream in streams]))
    parts = [flow * stream.values[stream.edges.searchsorted(edges[:-1], "right") - 1] for flow, stream in streams]
    return Stream(edges, np.sum(parts, axis=0) / sum(flow for flow, _ in streams))


@dataclass(eq=False)
class _Pipe:
    outlet: str
    flow: float
    delay: int
    kept: float
    water: Stream
    """By the order in which it will leave, at the temperature that it entered with."""


@dataclass
class Passage:
    """One tick, with its unknowns still open."""

    supply: Floats
    """The mean supply temperature at each source, then at each consumer."""
    back: Floats
    """The mean return temperature, likewise."""
    loss: Floats
    """The kW that go to the ground."""
    water: dict[_Pipe, Stream]


class PlugFlow:
    """The water in a network's supply and return pipes."""

    def __init__(self, pipework: Pipework, heat_capacity: float, density: float) -> None:
        self._pipework, self._heat_capacity = pipework, heat_capacity
        self._stations = [node.name for node in (*pipework.sources, *pipework.consumers)]
        self._unknowns = np.eye(1 + len(self._stations))
        self._supply: dict[str, list[_Pipe]] = defaultdict(list)
        self._return: dict[str, list[_Pipe]] = defaultdict(list)
        for pipe in pipework.pipes:
            delay = max(round(1000 * density * pipe.volume_m3 / pipe.flow), 1)
            kept, empty = exp(-pipe.loss_kw_per_k / (heat_capacity * pipe.flow)), Stream.even(np.zeros(1), delay)
            self._supply[pipe.start].append(_Pipe(pipe.end, pipe.flow, delay, kept, empty))
            self._return[pipe.end].append(_Pipe(pipe.start, pipe.flow, delay, kept, empty))

    def passage(self, seconds: float, ground: float, settled: bool = False) -> Passage:
        """With `settled`, the pipes are full of what enters them, as after a long time at rest."""
        pipework, length, one = self._pipework, round(1000 * seconds), self._unknowns[0]
        own = dict(zip(self._stations, self._unknowns[1:], strict=True))
        tick = _Tick(length, ground * one, settled)
        sent = {node.name: Stream.even(own[node.name], length) for node in pipework.sources}
        supply = tick.carry(pipework.nodes, self._supply, sent)
        used = {n.name: Stream(supply[n.name].edges, supply[n.name].values - own[n.name]) for n in pipework.consumers}
        back = tick.carry(pipework.nodes[::-1], self._return, used)
        means = (np.array([side[name].mean() for name in self._stations]) for side in (supply | sent, back | used))
        return Passage(next(means), next(means), self._heat_capacity * tick.loss, tick.water)

    def commit(self, passage: Passage, unknowns: Floats) -> None:
        for pipe, water in passage.water.items():
            pipe.water = Stream(water.edges, water.values @ unknowns[:, None])

    def due(self, seconds: float, ground: float) -> dict[str, Stream]:
        """By node, the lead over the ground that the water now in the return pipes will add to all that passes."""
        pipework, length = self._pipework, round(1000 * seconds)
        tick = _Tick(length, np.zeros(1), offset=-ground)
        nothing = dict.fromkeys((node.name for node in pipework.consumers), Stream.even(np.zeros(1), length))
        return tick.carry(pipework.nodes[::-1], self._return, nothing)


class _Tick:
    def __init__(self, length: int, ground: Floats, settled: bool = False, offset: float = 0.0) -> None:
        self._length, self._ground, self._settled, self._offset = length, ground, settled, offset
        self._one = np.eye(1, len(ground))
        self.loss = np.zeros(len(ground))
        self.water: dict[_Pipe, Stream] = {}

    def carry(self, nodes: list[Node], leaving: dict[str, list[_Pipe]], fed: dict[str, Stream]) -> dict[str, Stream]:
        """Goes downstream on one side, and gives the mixed water at each node."""
        arriving: dict[str, list[tuple[float, Stream]]] = defaultdict(list)
        mixed = {}
        for node in nodes:
            if node.name in fed:
                arriving[node.name].append((abs(node.flow), fed[node.name]))
            mixed[node.name] = stream = _mix(arriving[node.name])
            for pipe in leaving[node.name]:
                arriving[pipe.outlet].append((pipe.flow, self._push(pipe, stream)))
        return mixed

    def _push(self, pipe: _Pipe, inflow: Stream) -> Stream:
        if self._settled:
            held = Stream.even(inflow.mean(), pipe.delay)
        else:
            held = Stream(pipe.water.edges, (pipe.water.values + self._offset) * self._one)
        whole = held.then(inflow)
        self.water[pipe] = whole.between(self._length, self._length + pipe.delay)
        out = whole.between(0, self._length)
        self.loss += pipe.flow * (1 - pipe.kept) * (out.mean() - self._ground)
        return Stream(out.edges, self._ground + pipe.kept * (out.values - self._ground))

"""The controller's view of the pipes: every temperature as a weighted sum of a few causes.

At constant flow, losses and mixing (Pan's eq. 8-9) are linear. So the water at a consumer is a blend of routes from the
sources, each with a flow, a delay and a loss, and it goes back along the same routes. No junction needs a variable.

Li's eq. A5 carries past inlet temperatures for every pipe. Here they are carried for every source: its supply water is
split into parcels by how long ago it left, and its return water by how soon it will be back. Where a parcel lasts one
interval, that loses nothing. A longer one is mixed after each interval, which keeps its heat but blurs a front.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, exp

import numpy as np

from twin.base.arrays import Floats
from twin.base.errors import KeyProblem
from twin.networks.heat.tables import Pipework

MOST_ROUTES = 5000
THIN = 0.01
"""A share of a source's water that is not worth a state of its own."""


@dataclass(frozen=True, slots=True)
class Route:
    """One way from a source to a consumer, with its flow, delay and heat loss."""

    source: int
    consumer: int
    flow: float
    seconds: float
    kept: float
    """The share of the water's temperature difference from the ground that is left at the other end."""


@dataclass(frozen=True, slots=True)
class Parcel:
    """The water that is from `start` to `end` seconds away from its source, on either side."""

    source: int
    number: int
    start: float
    end: float
    kg: float
    kept: float


def trace_routes(pipework: Pipework, heat_capacity: float, density: float) -> list[Route]:
    """A density of zero gives routes with no delay."""
    sources = {node.name: place for place, node in enumerate(pipework.sources)}
    consumers = {node.name: place for place, node in enumerate(pipework.consumers)}
    leaving = defaultdict(list)
    for pipe in pipework.pipes:
        leaving[pipe.start].append(pipe)
    # By node, then by source and delay: the flow, and the flow weighted by what it has kept.
    blends: dict[str, dict[tuple[int, float], Floats]] = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
    routes: list[Route] = []
    for node in pipework.nodes:
        blend = blends[node.name]
        if node.name in sources:
            blend[sources[node.name], 0.0] += node.flow
        if len(routes) + len(blend) > MOST_ROUTES:
            problem = f"the water takes more than the limit of {MOST_ROUTES} routes"
            raise KeyProblem("file", problem, "Remove loops that carry little.")
        total = sum(flow for flow, _ in blend.values())
        for (source, seconds), (flow, kept) in blend.items():
            if node.name in consumers:
                routes.append(Route(source, consumers[node.name], -node.flow * flow / total, seconds, kept / flow))
            for pipe in leaving[node.name]:
                later = seconds + density * pipe.volume_m3 / pipe.flow
                left = kept * exp(-pipe.loss_kw_per_k / (heat_capacity * pipe.flow))
                blends[pipe.end][source, later] += np.array([flow, left]) * pipe.flow / total
    return routes


def split_parcels(routes: list[Route], interval: float, most: int) -> list[Parcel]:
    """Parcels of whole intervals, but for each source's last, which takes in the thin tail of its slowest routes."""
    parcels = []
    for source in sorted({route.source for route in routes if route.seconds}):
        flows, delays, kept = np.array([(r.flow, r.seconds, r.kept) for r in routes if r.source == source]).T
        ages = np.linspace(0, delays.max(), 200)
        within = np.minimum.outer(ages, delays) @ flows
        intervals = ceil(np.interp((1 - THIN) * within[-1], within, ages) / interval)
        each = max(round(intervals / most), 1)
        starts = [place * each * interval for place in range(min(ceil(intervals / each), most))]
        for number, (start, end) in enumerate(pairwise([*starts, float(delays.max())]), 1):
            kg = flows * np.maximum(np.minimum(end, delays) - start, 0.0)
            parcels.append(Parcel(source, number, start, end, float(kg.sum()), float(kg @ kept / kg.sum())))
    return parcels


class Weights:
    """Temperatures over one interval, each a row of weights on the causes.

    The causes are, in order: each source's supply temperature, each supply parcel as it was sent, each return parcel as
    it will arrive, the ground, and each consumer's drop in temperature.
    """

    def __init__(self, pipework: Pipework, routes: list[Route], parcels: list[Parcel], seconds: float) -> None:
        self._parcels, self._seconds = parcels, seconds
        sources, consumers = len(pipework.sources), len(pipework.consumers)
        self._first_sent, self._first_due = sources, sources + len(parcels)
        self._ground = sources + 2 * len(parcels)
        self._width = self._ground + 1 + consumers
        self._to = [[route for route in routes if route.consumer == place] for place in range(consumers)]
        self._from = [[route for route in routes if route.source == place] for place in range(sources)]
        self._draws = [-node.flow for node in pipework.consumers]

        self.settled = np.zeros((consumers, self._width))
        """What each consumer will get once the water that is sent now has reached it."""
        for route in routes:
            weights = np.array([route.kept, 1 - route.kept]) * route.flow / self._draws[route.consumer]
            self.settled[route.consumer, [route.source, self._ground]] += weights
        self.arriving = np.array([self._arriving(place, 0, seconds) for place in range(consumers)]) / seconds
        """The mean supply temperature at each consumer."""
        self.leaving = np.array([self._leaving(place, 0, seconds) for place in range(consumers)]) / seconds
        """The mean return temperature at each consumer."""
        self.leaving_last = np.array([self._leaving(place, seconds - 1, seconds) for place in range(consumers)])
        """The same in the interval's last second."""
        self.mixed = np.array([len(own) > 1 for own in self._to])
        self.returning = np.array(
            [self._returning(place, 0, seconds) / (seconds * node.flow) for place, node in enumerate(pipework.sources)]
        )
        """The mean return temperature at each source."""
        sent = [self._still_out(parcel) / parcel.kg for parcel in parcels]
        due = [self._returning(p.source, seconds + p.start, seconds + p.end) / p.kg for p in parcels]
        self.carried = np.array(sent + due).reshape(-1, self._width)
        """The supply parcels and then the return parcels, at the interval's end."""

    # Each of the following is an integral over time, so that parts of an interval simply add up.

    def _in_parcels(self, first: int, source: int, start: float, end: float) -> Floats:
        row = np.zeros(self._width)
        for place, parcel in enumerate(self._parcels):
            if parcel.source == source:
                row[first + place] = max(min(end, parcel.end) - max(start, parcel.start), 0.0)
        return row

    def _sent(self, source: int, youngest: float, oldest: float) -> Floats:
        """Supply water by its age at the interval's start. What is yet to be sent has a negative age."""
        row = self._in_parcels(self._first_sent, source, youngest, oldest)
        row[source] = max(min(oldest, 0.0) - youngest, 0.0)
        return row

    def _cooled(self, row: Floats, route: Route, seconds: float) -> Floats:
        row = route.kept * row
        row[self._ground] += (1 - route.kept) * seconds
        return row

    def _arriving(self, consumer: int, start: float, end: float) -> Floats:
        row = np.zeros(self._width)
        for route in self._to[consumer]:
            sent = self._sent(route.source, route.seconds - end, route.seconds - start)
            row += route.flow / self._draws[consumer] * self._cooled(sent, route, end - start)
        return row

    def _leaving(self, consumer: int, start: float, end: float) -> Floats:
        row = self._arriving(consumer, start, end)
        row[self._ground + 1 + consumer] -= end - start
        return row

    def _returning(self, source: int, start: float, end: float) -> Floats:
        """In kg: the water that is back between two instants, and has left its consumer by the interval's end."""
        row = np.zeros(self._width)
        for route in self._from[source]:
            row += route.flow * self._in_parcels(self._first_due, source, start, min(end, route.seconds))
            first, last = max(start - route.seconds, 0.0), min(end - route.seconds, self._seconds)
            if first < last:
                row += route.flow * self._cooled(self._leaving(route.consumer, first, last), route, last - first)
        return row

    def _still_out(self, parcel: Parcel) -> Floats:
        """In kg: the water that has moved up into a supply parcel by the interval's end."""
        row = np.zeros(self._width)
        for route in self._from[parcel.source]:
            oldest = min(parcel.end, route.seconds)
            row += route.flow * self._sent(parcel.source, parcel.start - self._seconds, oldest - self._seconds)
        return row

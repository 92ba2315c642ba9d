"""A gas network's data, whichever file it came from. Pressures are absolute, in bar, and flows are in kW."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, pi

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.errors import InputError, quoted

MOST_LINKS = 1000
BAR = 1e5
"""In pascals."""
_JOULES_PER_KWH = 3.6e6


@dataclass(frozen=True)
class Gas:
    """The properties of the gas."""

    kwh_per_kg: float
    sound_speed: float
    """At constant temperature, in m/s: the square root of pressure over density."""
    heat_capacity_ratio: float = 1.3

    def kw(self, kg_per_s: float) -> float:
        return kg_per_s * self.kwh_per_kg * 3600

    def resistance(self, length_m: float, diameter_m: float, friction: float) -> float:
        """The drop in squared pressure over the squared flow, for Darcy's friction factor."""
        area = pi * diameter_m**2 / 4
        return friction * length_m / diameter_m * (self.sound_speed / area / BAR / self.kw(1)) ** 2

    def compression_share(self, ratio: float) -> float:
        """The work of adiabatic compression, as a share of the gas's heating value."""
        exponent = 1 - 1 / self.heat_capacity_ratio
        return float(self.sound_speed**2 * (ratio**exponent - 1) / exponent / (self.kwh_per_kg * _JOULES_PER_KWH))


@dataclass(frozen=True)
class Junction:
    """A node, with its pressure limits and fixed load."""

    name: str
    place: str
    """The file and line that it came from."""
    min_bar: float = 0.0
    max_bar: float = inf
    load_kw: float = 0.0
    """What the file itself takes out here, less what it feeds in."""


@dataclass(frozen=True)
class Link:
    """A pipe, compressor or open valve: `(ratio·p_start)² - p_end² = resistance·flow·|flow|`."""

    name: str
    start: str
    end: str
    resistance: float = 0.0
    min_kw: float = -inf
    max_kw: float = inf
    ratio: float = 1.0
    ratio_range: tuple[float, float] | None = None
    """Set for a compressor."""


@dataclass(frozen=True)
class GasSystem:
    """The junctions and links of a gas network, shared by the controller and the plant."""

    gas: Gas
    junctions: tuple[Junction, ...]
    links: tuple[Link, ...]
    supply: str
    """The junction whose pressure is held."""
    supply_bar: float = 0.0
    """Zero until it is known."""
    compressor_efficiency: float = 1.0

    @cached_property
    def places(self) -> dict[str, int]:
        return {junction.name: place for place, junction in enumerate(self.junctions)}

    @cached_property
    def starts(self) -> Ints:
        return np.array([self.places[link.start] for link in self.links])

    @cached_property
    def ends(self) -> Ints:
        return np.array([self.places[link.end] for link in self.links])

    @cached_property
    def resistances(self) -> Floats:
        """Compressors and valves get a trace of it, or parallel ones could share their flow in any way."""
        given = np.array([link.resistance for link in self.links])
        return np.maximum(given, 1e-6 * min(given[given > 0], default=1e-12))

    @cached_property
    def ratios(self) -> Floats:
        return np.array([link.ratio for link in self.links])

    @cached_property
    def fuel_shares(self) -> Floats:
        """What each link burns at its start, for each kW that it carries."""
        return np.array([self.gas.compression_share(link.ratio) for link in self.links]) / self.compressor_efficiency

    @cached_property
    def loads_kw(self) -> Floats:
        return np.array([junction.load_kw for junction in self.junctions])

    @cached_property
    def pressure_limits(self) -> Floats:
        """The lower ones, then the upper ones."""
        return np.array([(junction.min_bar, junction.max_bar) for junction in self.junctions]).T

    @cached_property
    def flow_limits(self) -> Floats:
        """The lower ones, then the upper ones. Gas may not flow back through a compressor that is running."""
        return np.array([(max(k.min_kw, 0.0) if k.ratio > 1 else k.min_kw, k.max_kw) for k in self.links]).T

    def check_connected(self) -> None:
        neighbours: dict[str, list[str]] = {name: [] for name in self.places}
        for link in self.links:
            neighbours[link.start].append(link.end)
            neighbours[link.end].append(link.start)
        reached, frontier = {self.supply}, [self.supply]
        while frontier:
            fresh = set(neighbours[frontier.pop()]) - reached
            reached |= fresh
            frontier += fresh
        for junction in self.junctions:
            if junction.name not in reached:
                problem = (
                    f"node {quoted(junction.name)} is on an island, cut off from the supply at {quoted(self.supply)}"
                )
                raise InputError(junction.place, problem, "Add a pipe that joins it, or remove it.")

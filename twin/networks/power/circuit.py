"""A power network's buses and lines, as the controller and the plant both know them.

Everything is per unit on a base of 1 kVA, so a power is in kW and kvar as it stands.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray

from twin.base.arrays import Floats, Ints
from twin.base.errors import quoted, suggest
from twin.networks.formats.tables import Row

Complexes = NDArray[np.complex128]

MOST_BUSES = 5000
LEAST_IMPEDANCE = 1e-11
"""A closed switch gets this much reactance: 1.6 micro-ohms at 12.66 kV."""


@dataclass(frozen=True)
class Bus:
    """A node, with its fixed load and voltage limits."""

    name: str
    row: Row
    load: complex = 0j
    generation: complex = 0j
    shunt: complex = 0j
    """An admittance: its real part takes kW, and its imaginary part gives kvar, at 1 pu."""
    min_pu: float = 0.9
    max_pu: float = 1.1
    held_pu: float | None = None
    """The voltage of a slack bus."""


@dataclass(frozen=True)
class Line:
    """A closed line or transformer, in MATPOWER's model: an ideal tap at the start, then a pi section."""

    name: str
    row: Row
    start: str
    end: str
    impedance: complex
    charging: float = 0.0
    tap: complex = 1 + 0j
    limit_kva: float = inf


@dataclass(frozen=True, eq=False)
class Circuit:
    """The buses and lines, also as arrays by bus and by line."""

    buses: list[Bus]
    lines: list[Line]

    @cached_property
    def index(self) -> dict[str, int]:
        return {bus.name: place for place, bus in enumerate(self.buses)}

    @cached_property
    def slack(self) -> Ints:
        """Several slack buses are outgoing feeders of one substation, behind one meter."""
        return np.flatnonzero([bus.held_pu is not None for bus in self.buses])

    @cached_property
    def free(self) -> Ints:
        return np.flatnonzero([bus.held_pu is None for bus in self.buses])

    @cached_property
    def held(self) -> Floats:
        return np.array([self.buses[place].held_pu for place in self.slack])

    @cached_property
    def ends(self) -> Ints:
        """The buses at which lines start, and those at which they end."""
        return np.array([(self.index[line.start], self.index[line.end]) for line in self.lines]).T

    @cached_property
    def load(self) -> Complexes:
        return np.array([bus.load for bus in self.buses], dtype=complex)

    @cached_property
    def generation(self) -> Complexes:
        return np.array([bus.generation for bus in self.buses], dtype=complex)

    @cached_property
    def shunt(self) -> Complexes:
        return np.array([bus.shunt for bus in self.buses], dtype=complex)

    @cached_property
    def band(self) -> Floats:
        """The lowest voltages allowed, and the highest."""
        return np.array([(bus.min_pu, bus.max_pu) for bus in self.buses]).T

    @cached_property
    def impedance(self) -> Complexes:
        impedance = np.array([line.impedance for line in self.lines], dtype=complex)
        return np.where(abs(impedance) < LEAST_IMPEDANCE, 1j * LEAST_IMPEDANCE, impedance)

    @cached_property
    def charging(self) -> Floats:
        return np.array([line.charging for line in self.lines])

    @cached_property
    def tap(self) -> Complexes:
        return np.array([line.tap for line in self.lines], dtype=complex)

    @cached_property
    def limit_kva(self) -> Floats:
        return np.array([line.limit_kva for line in self.lines])

    @cached_property
    def load_kw(self) -> float:
        return float(self.load.real.sum())

    @cached_property
    def generation_kw(self) -> float:
        return float(self.generation.real.sum())

    def first_loop(self) -> Line | None:
        """The first line that closes a loop, if any does. Refuses unknown buses and islands on the way."""
        if len(self.buses) > MOST_BUSES:
            raise self.buses[MOST_BUSES].row.error(f"this is beyond the limit of {MOST_BUSES} buses", "Use fewer.")
        for line in self.lines:
            for bus in (line.start, line.end):
                if bus not in self.index:
                    problem = f"line {quoted(line.name)} ends at the unknown bus {quoted(bus)}"
                    raise line.row.error(problem, suggest(bus, self.index))
            if line.start == line.end:
                raise line.row.error(f"line {quoted(line.name)} joins a bus to itself", "Mend one end, or remove it.")
        leaders = [place if bus.held_pu is None else int(self.slack[0]) for place, bus in enumerate(self.buses)]

        def leader(place: int) -> int:
            while leaders[place] != place:
                leaders[place] = leaders[leaders[place]]
                place = leaders[place]
            return place

        loop = None
        for line in self.lines:
            one, other = leader(self.index[line.start]), leader(self.index[line.end])
            leaders[one] = other
            if one == other:
                loop = loop or line
        if island := [bus for place, bus in enumerate(self.buses) if leader(place) != leader(int(self.slack[0]))]:
            names = ", ".join(quoted(bus.name) for bus in island[:10]) + ", ..." * (len(island) > 10)
            problem = f"bus {names} is an island" if len(island) == 1 else f"buses {names} are an island"
            raise island[0].row.error(f"{problem}, with no path to the slack bus", "Add or close a line to it.")
        return loop

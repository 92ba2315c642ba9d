"""A heat network's keys, and the pipework and routes that its tables describe."""

import re
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field, PrivateAttr

from twin.base.calendar import Calendar
from twin.base.errors import KeyProblem, quoted
from twin.base.schema import NonNegative, Positive, Ratio, Temperature
from twin.modeling.parts import LOAD_PENALTY
from twin.networks.base import Network
from twin.networks.heat.routes import Parcel, Route, split_parcels, trace_routes
from twin.networks.heat.tables import Node, Pipework, read_pipework

Celsius = Annotated[float, Field(ge=-50, le=250)]
USUAL_GROUND_C = 10.0


class HeatSpec(Network):
    """What the site file and the network's own tables say. The program is written from this."""

    file: str
    """The CSV table of pipes."""
    nodes_file: str | None = None
    """The CSV table of nodes. Left out, it is `file` with `pipes` in its name changed to `nodes`."""
    load_scale: Ratio = Ratio.model_validate(1)
    """Multiplies the loads in the table of nodes, which need no device."""
    shed_cost: NonNegative | None = None
    """The cost of a kWh of those loads that is not served. Left out, it is 40 times the
    [highest price](devices.md#penalties)."""
    ground_c: Temperature = Temperature.model_validate(USUAL_GROUND_C)
    """The temperature around the pipes."""
    delay: bool = True
    """Whether the controller allows for the time that water spends in the pipes, and so can store heat in them. If not,
    it takes every interval as a steady state, and the network has no states. The plant always has the delay."""
    parcels: Annotated[int, Field(ge=1, le=48)] = 4
    """With `delay`, the most states for each source on each side. Fronts are blurred if this many intervals do not
    cover the longest way from a source to a consumer."""
    limit_cost: Positive | None = None
    """The penalty for breaking a temperature limit, per kWh that would bring the circulating water back
    within it. It is not billed. Left out, it is 4 times the highest price."""
    initial_c: Celsius | None = None
    """What the sources have been sending when a run starts. Left out, it is the middle of their limits."""
    initial_return_c: Celsius | None = None
    """What the consumers have been returning when a run starts. Left out, it is the middle of their limits."""
    safe_c: Celsius | None = None
    """The supply temperature when there is no valid setpoint. Left out, it is the middle of each source's limits."""
    heat_capacity_kj_per_kg_k: Annotated[float, Field(ge=1, le=10)] = 4.19
    """That of the water or brine."""
    density_kg_per_m3: Annotated[float, Field(ge=500, le=2000)] = 1000.0
    """That of the water or brine."""

    default_penalties: ClassVar = {"shed_cost": LOAD_PENALTY, "limit_cost": 1.0}

    _pipework: Pipework = PrivateAttr()
    _routes: list[Route] = PrivateAttr()
    _water: list[Parcel] = PrivateAttr()

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        super().prepare(folder, calendar)
        pipes = folder / self.file
        if self.nodes_file is None and "pipes" not in pipes.name:
            raise KeyProblem("nodes_file", "this key is missing, and 'file' has no 'pipes' in its name", "Add it.")
        beside = pipes.parent / re.sub("pipes(?!.*pipes)", "nodes", pipes.name)
        self._pipework = read_pipework(pipes, beside if self.nodes_file is None else folder / self.nodes_file)
        density = self.density_kg_per_m3 if self.delay else 0.0
        self._routes = trace_routes(self._pipework, self.heat_capacity_kj_per_kg_k, density)
        self._water = split_parcels(self._routes, calendar.seconds, self.parcels)
        for node in self._pipework.sources:
            if self.safe_c is not None and not node.supply.low <= self.safe_c <= node.supply.high:
                hint = f"Use {node.supply.low:g} to {node.supply.high:g}."
                raise KeyProblem("safe_c", f"it is outside the limits of source {quoted(node.name)}", hint)
        if self.ground_c.series is None and not -50 <= self.ground_c.add <= 60:
            raise KeyProblem("ground_c", "this is not the temperature of any ground", "Use -50 to 60, in °C.")

    @property
    def pipework(self) -> Pipework:
        return self._pipework

    @property
    def routes(self) -> list[Route]:
        return self._routes

    @property
    def load_kw(self) -> float:
        return sum(node.load_kw for node in self._pipework.nodes)

    def nodes(self) -> list[str]:
        return [node.name for node in self._pipework.nodes]

    def setpoint_field(self, source: Node) -> str:
        return f"supply_{source.name}_c"

    def water(self, side: str) -> dict[str, Parcel]:
        """By state, the parcels that have been `sent`, or those that are `due` back."""
        return {f"{side}_{self._pipework.sources[p.source].name}_{p.number}_c": p for p in self._water}

    def first_supply_c(self, source: Node) -> float:
        return source.supply.middle if self.initial_c is None else self.initial_c

    def first_return_c(self) -> float:
        consumers = self._pipework.consumers
        middle = sum(node.flow * node.back.middle for node in consumers) / sum(node.flow for node in consumers)
        return middle if self.initial_return_c is None else self.initial_return_c

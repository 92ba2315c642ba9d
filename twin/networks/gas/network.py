"""The network type `gas`: its keys, where devices may sit on it, and its share of the program."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field, PrivateAttr

from twin.base.arrays import Floats, at_least
from twin.base.calendar import Calendar
from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.schema import LARGEST, Conditions, Efficiency, Ratio
from twin.devices.base import Device, Node
from twin.networks.base import Network
from twin.networks.gas.limits import Limits
from twin.networks.gas.ranges import Ranges
from twin.networks.gas.response import Response
from twin.networks.gas.settings import with_settings
from twin.networks.gas.system import Gas, GasSystem
from twin.networks.gas.tables import MOST_BAR, MOST_RATIO, read_gas_tables

if TYPE_CHECKING:
    from twin.modeling.block import Block

_SCALES = (0.0, 2.0)
"""The range that the linear pieces cover, where `load_scale` follows a series."""
_SOUND_SPEED = 360.0


class GasNetwork(Network):
    """Pipes and compressors in steady state, with the pressure held at one node. The controller keeps pressures and
    flows within their limits by Weymouth's equation in linear pieces, and the plant solves it exactly. Pressures are
    absolute. See [gas networks](gas-networks.md)."""

    file: str
    """A GasModels `.m` file, or a CSV table of pipes and compressors. Up to 1,000 of them."""
    nodes_file: str | None = None
    """Beside a table of pipes, a CSV table of nodes with their pressure limits and fixed loads."""
    supply_node: Node | None = None
    """Where the pressure is held, and where a grid sits that names no node. Left out, it is the `.m` file's slack
    junction or else its first dispatchable receipt, or the first node of the tables."""
    supply_bar: Annotated[float, Field(ge=0.1, le=MOST_BAR)] | None = None
    """The pressure held there. Left out, it is chosen within the `.m` file's limits, or is that node's `max_bar`."""
    compressors: dict[str, Annotated[float, Field(ge=1, le=MOST_RATIO)]] = Field(default_factory=dict)
    """Pressure ratios by compressor, as `{ 22 = 1.3 }`. Those of a `.m` file that are left out are chosen to keep its
    own flows within its limits."""
    compressor_efficiency: Efficiency = 0.3
    """The work of compression for each kWh of gas that a compressor burns."""
    heating_value_kwh_per_kg: Annotated[float, Field(ge=0.1, le=50)] = 13.1
    """Turns the devices' kW into the pipes' kg/s."""
    sound_speed_m_per_s: Annotated[float, Field(ge=100, le=2000)] | None = None
    """The square root of the gas's pressure over its density. Left out, it is the `.m` file's, or 360."""
    load_scale: Ratio = Ratio.model_validate(1.0)
    """Multiplies the files' own loads and feeds, which need no device. Below 0 it counts as 0."""
    segments: Annotated[int, Field(ge=1, le=100)] = 12
    """The most linear pieces for each direction of a pipe."""

    _system: GasSystem = PrivateAttr()
    _response: Response = PrivateAttr()
    _ranges: Ranges = PrivateAttr()

    @property
    def system(self) -> GasSystem:
        return self._system

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        super().prepare(folder, calendar)
        is_case = self.file.lower().endswith(".m")
        system = self._read_case(folder) if is_case else self._read_tables(folder)
        compressors = {link.name for link in system.links if link.ratio_range}
        for name in sorted(self.compressors.keys() - compressors):
            raise KeyProblem("compressors", f"there is no compressor {quoted(name)}", suggest(name, compressors))
        links = (replace(k, ratio=self.compressors.get(k.name, k.ratio)) if k.ratio_range else k for k in system.links)
        system = replace(system, links=tuple(links), compressor_efficiency=self.compressor_efficiency)
        if self.supply_node not in (None, system.supply):
            if self.supply_node not in system.places:
                problem = f"there is no node {quoted(self.supply_node)}"
                raise KeyProblem("supply_node", problem, suggest(self.supply_node, system.places))
            system = replace(system, supply=str(self.supply_node), supply_bar=0.0)
        system.check_connected()

        held = self.supply_bar or system.supply_bar
        system = replace(system, supply_bar=held or system.junctions[system.places[system.supply]].max_bar)
        if not 0 < system.supply_bar < inf:
            hint = f"Give the absolute pressure at node {quoted(system.supply)}."
            raise KeyProblem("supply_bar", "this key is missing", hint)
        if is_case:
            system = with_settings(system, self._usual_scale, not held, compressors - self.compressors.keys())
        self._system = system

    def _read_case(self, folder: Path) -> GasSystem:
        from twin.networks.gas.case import read_gas_case

        if self.nodes_file is not None:
            raise KeyProblem("nodes_file", "a .m file has its own nodes", "Remove it.")
        return read_gas_case(folder / self.file, self.heating_value_kwh_per_kg, self.sound_speed_m_per_s)

    def _read_tables(self, folder: Path) -> GasSystem:
        gas = Gas(self.heating_value_kwh_per_kg, self.sound_speed_m_per_s or _SOUND_SPEED)
        junctions, links = read_gas_tables(
            folder / self.file, folder / self.nodes_file if self.nodes_file else None, gas
        )
        return GasSystem(gas, tuple(junctions), tuple(links), junctions[0].name)

    @property
    def _usual_scale(self) -> float:
        return 1.0 if self.load_scale.series else max(self.load_scale.add, 0.0)

    def scale(self, now: Conditions) -> Any:
        return at_least(self.load_scale(now), 0.0)

    def nodes(self) -> list[str]:
        return list(self._system.places)

    def default_node(self, device: Device) -> str | None:
        return self._system.supply if device.as_meter() else None

    def rating_kw(self) -> float:
        return self._usual_scale * float(np.maximum(self._system.loads_kw, 0.0).sum())

    def equipment_digest(self) -> str:
        system = self._system
        junctions = [replace(junction, place="") for junction in system.junctions]
        return hashlib.sha256(repr(replace(system, junctions=tuple(junctions))).encode()).hexdigest()

    def connect(self, name: str, devices: Mapping[str, Device]) -> None:
        super().connect(name, devices)
        system = self._system
        reach = np.zeros((2, len(system.junctions)))
        for device in devices.values():
            reach[:, system.places[self.place(device)]] += _reach(device, self.carrier)
        own = self._usual_scale * system.loads_kw
        response = Response.around(system, own + _typical(reach, system.places[system.supply], self.rating_kw()))
        if not self.load_scale.series:
            needed = float(own.sum() + system.fuel_shares @ np.maximum(response.flows(own), 0.0))
            self._check_balance(name, needed, *reach.sum(axis=1))
        scales = _SCALES if self.load_scale.series else (self._usual_scale,) * 2
        self._response, self._ranges = response, Ranges.of(system, response, reach, scales)

    def _check_balance(self, name: str, needed: float, can_feed: float, can_take: float) -> None:
        if not -can_take - 1e-3 <= needed <= can_feed + 1e-3:
            way, can = ("feed in", can_feed) if needed > 0 else ("take out", can_take)
            problem = f"the fixed flows of {quoted(self.file)} do not balance: with the compressors' fuel, devices "
            problem += f"would have to {way} {abs(needed):,.0f} kW, and can {way} {can:,.0f} kW"
            hint = (
                f"Mend the loads, lower 'load_scale', or raise the {'import' if needed > 0 else 'export'}_kw of a grid."
            )
            raise KeyProblem(("networks", name), problem, hint)

    def build(self, block: "Block") -> None:
        system = self._system
        withdrawn: dict[int, Any] = defaultdict(float)
        for connection in self.connections(block):
            withdrawn[system.places[connection.node]] -= connection.power
        scale, square = self._usual_scale, self._usual_scale**2
        if self.load_scale.series:
            scale, square = block.input("scale", self.scale), block.input("square", lambda now: self.scale(now) ** 2)
        limits = Limits(block, system, self._response, self._ranges, withdrawn, scale, square, self.segments)
        fuel = limits.combined_flow(system.fuel_shares)
        taken = sum(withdrawn.values()) + scale * float(system.loads_kw.sum()) + fuel
        block.balance(self.carrier, block.slack("shortage") - block.slack("surplus") - taken)
        limits.limit_pressures()
        limits.limit_flows()


def _reach(device: Device, carrier: str) -> tuple[float, float]:
    """The most that a device can feed into a carrier, and take out of it."""
    fed = taken = 0.0
    for field, gains in device.flows().items():
        control = device.controls().get(field)
        ends = [gains.get(carrier, 0.0) * end for end in ((control.lower, control.upper) if control else (0, LARGEST))]
        fed, taken = fed + max(0.0, *ends), taken - min(0.0, *ends)
    return fed, taken


def _typical(reach_kw: Floats, supply: int, own_load_kw: float) -> Floats:
    """A withdrawal by devices at each node. Only its proportions matter, and only in loops."""
    away = np.arange(reach_kw.shape[1]) != supply
    fed, taken = reach_kw * away
    each = min(float(reach_kw[0].sum()), own_load_kw or inf) / max(int(np.count_nonzero(fed + taken)), 1)
    return np.where(taken > 0, np.minimum(taken, each), -np.minimum(fed, each))

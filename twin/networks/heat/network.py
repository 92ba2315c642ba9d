"""The network type `heat`: where devices may sit on it, and its setpoints and states."""

import hashlib
from collections.abc import Mapping
from typing import TYPE_CHECKING

from twin.base.errors import KeyProblem, quoted
from twin.base.schema import LARGEST
from twin.devices.base import Device
from twin.modeling.parts import Control, State
from twin.networks.heat.spec import USUAL_GROUND_C, HeatSpec

if TYPE_CHECKING:
    from twin.modeling.block import Block


class HeatNetwork(HeatSpec):
    """Hot or chilled water in supply and return pipes, at constant flow. Each source has a setpoint `supply_NODE_c`.
    The tables and the model are described in [heat-networks.md](heat-networks.md)."""

    def default_node(self, device: Device) -> str | None:
        sources = self._pipework.sources
        return sources[0].name if len(sources) == 1 and self.carrier in device.supplies() else None

    def connect(self, name: str, devices: Mapping[str, Device]) -> None:
        super().connect(name, devices)
        flows = {node.name: node.flow for node in self._pipework.nodes}
        for device_name, device in devices.items():
            node, keys = self.place(device), ("devices", device_name, "node")
            if not flows[node]:
                problem = f"node {quoted(node)} of network {quoted(name)} is a junction, with no flow of its own"
                raise KeyProblem(keys, problem, "Name a source or a consumer.")
            if flows[node] < 0 and device.as_meter():
                raise KeyProblem(keys, f"node {quoted(node)} is a consumer", "Put a grid at one of the sources.")
        supplied = {self.place(device) for device in devices.values() if self.carrier in device.supplies()}
        for source in self._pipework.sources:
            if source.name not in supplied:
                problem = f"node {quoted(source.name)} feeds water in, but no device there gives {quoted(self.carrier)}"
                raise KeyProblem(("networks", name), problem, "Put one at that node, or mend the flows.")

    def controls(self) -> dict[str, Control]:
        controls = {
            self.setpoint_field(node): Control(*node.supply, node.supply.middle if self.safe_c is None else self.safe_c)
            for node in self._pipework.sources
        }
        return controls | ({"shed_kw": Control(0, LARGEST)} if self.load_kw else {})

    def states(self) -> dict[str, State]:
        ground = USUAL_GROUND_C if self.ground_c.series else self.ground_c.add
        states = {}
        for side in ("sent", "due"):
            for field, parcel in self.water(side).items():
                source = self._pipework.sources[parcel.source]
                band, initial = source.supply, self.first_supply_c(source)
                if side == "due":
                    band, initial = source.back, ground + parcel.kept * (self.first_return_c() - ground)
                # The pipes turn over in hours, so nothing that they hold matters beyond the horizon.
                fastest = (band.high - band.low) / self.calendar.hours
                states[field] = State(
                    *band, initial, (-50, 250), fastest, measured=False, terminal_value=0.0, segments=3
                )
        return states

    def rating_kw(self) -> float:
        return self.load_kw

    def shed_costs(self, price_scale: float) -> list[float]:
        return super().shed_costs(price_scale) if self.load_kw else []

    def equipment_digest(self) -> str:
        return hashlib.sha256(repr(self._pipework).encode()).hexdigest()

    def build(self, block: "Block") -> None:
        from twin.networks.heat.program import HeatProgram

        HeatProgram(self, block).write()

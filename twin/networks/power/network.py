"""The network type `power`: where devices may sit on it, and what it adds to the site."""

import hashlib
from collections.abc import Mapping
from typing import TYPE_CHECKING

from twin.base.errors import KeyProblem, quoted
from twin.base.schema import LARGEST
from twin.devices.base import Device
from twin.modeling.parts import Control
from twin.networks.power.spec import PowerSpec

if TYPE_CHECKING:
    from twin.modeling.block import Block


class PowerNetwork(PowerSpec):
    """Buses and lines, with losses and with limits on voltage and loading. The first grid on its carrier sits at the
    slack bus. See [power networks](power-networks.md)."""

    def default_node(self, device: Device) -> str | None:
        return self._circuit.buses[self._circuit.slack[0]].name if device.as_meter() else None

    def connect(self, name: str, devices: Mapping[str, Device]) -> None:
        super().connect(name, devices)
        for grid in [key for key, device in devices.items() if device.as_meter()][:1]:
            if self._circuit.index[self.place(devices[grid])] not in self._circuit.slack:
                problem = f"the first grid sits at the slack bus, which is {quoted(self.default_node(devices[grid]))}"
                raise KeyProblem(("devices", grid, "node"), problem, f"Remove it, or set networks.{name}.slack.")

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: -1.0}, "loss_kw": {self.carrier: -1.0}}

    def controls(self) -> dict[str, Control]:
        return {"shed_kw": Control(0, LARGEST)} if self._circuit.load_kw > 0 else {}

    def shed_costs(self, price_scale: float) -> list[float]:
        return super().shed_costs(price_scale) if self.controls() else []

    def equipment_digest(self) -> str:
        c = self._circuit
        facts = (c.slack, c.held, c.load, c.generation, c.shunt, c.band, c.ends, c.impedance, c.charging, c.tap)
        return hashlib.sha256(repr([self.nodes(), *(a.tolist() for a in (*facts, c.limit_kva))]).encode()).hexdigest()

    def build(self, block: "Block") -> None:
        from twin.networks.power.program import build_power

        build_power(self, block)

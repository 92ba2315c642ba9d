"""The network type `b-matrix`: where devices may sit on it, and what it adds to the site."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from twin.base.errors import KeyProblem, quoted
from twin.devices.base import Device
from twin.networks.power.b_matrix_spec import REFERENCE, BMatrixSpec

if TYPE_CHECKING:
    from twin.modeling.block import Block


class BMatrixNetwork(BMatrixSpec):
    """Transmission losses as a quadratic in what the devices feed in at each bus, with no lines and no limits. A device
    that names no node sits at `reference`, and causes none. See
    [power networks](power-networks.md#losses-by-a-b-matrix)."""

    def default_node(self, device: Device) -> str:
        return REFERENCE

    def connect(self, name: str, devices: Mapping[str, Device]) -> None:
        super().connect(name, devices)
        if all(self.place(device) == REFERENCE for device in devices.values()):
            hint = f"Give the generators theirs, as node = {{ {self.carrier} = {quoted(self.buses[0])} }}."
            raise KeyProblem(("networks", name, "buses"), "no device names one of them as its node", hint)

    def flows(self) -> dict[str, dict[str, float]]:
        return {"loss_kw": {self.carrier: -1.0}}

    def build(self, block: "Block") -> None:
        from twin.networks.power.b_matrix_program import build_losses

        build_losses(self, block)

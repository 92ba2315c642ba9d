"""What every network type provides. A new type subclasses `Network`, and is listed in `twin.networks.TYPES`."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pydantic import PrivateAttr

from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.schema import Name
from twin.devices.base import Device
from twin.modeling.parts import Part

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression


@dataclass(frozen=True)
class Connection:
    """A device at its node, with what it gives to the network in kW and kvar."""

    device: Device
    node: str
    power: "Expression"
    reactive: "Expression"


class Network(Part):
    """Takes the place of its carrier's single balance. It is built after the devices, from their `connections`."""

    carrier: Name
    """What it carries. A carrier has at most one network."""

    _devices: Mapping[str, Device] = PrivateAttr()

    @abstractmethod
    def nodes(self) -> list[str]: ...

    def default_node(self, device: Device) -> str | None:
        """Where a device sits that names no node, if it may."""
        return None

    def place(self, device: Device) -> str:
        node = device.node_on(self.carrier) or self.default_node(device)
        assert node is not None, "connect has checked it"
        return node

    def connections(self, block: "Block") -> list[Connection]:
        """All that the devices give to its carrier, which it must balance."""
        ports = [(self._devices[port.name], port) for port in block.ports(self.carrier)]
        return [Connection(device, self.place(device), port.power, port.reactive) for device, port in ports]

    def connect(self, name: str, devices: Mapping[str, Device]) -> None:
        """Takes and checks the devices on its carrier, once it is prepared. A problem's keys start at the top."""
        self._devices = devices
        nodes = set(self.nodes())
        for device_name, device in devices.items():
            node, keys = device.node_on(self.carrier) or self.default_node(device), ("devices", device_name, "node")
            if node is None:
                hint = f"Add one such as node = {{ {self.carrier} = {quoted(self.nodes()[0])} }}."
                raise KeyProblem(keys, f"it is on network {quoted(name)}, and names no node", hint)
            if node not in nodes:
                raise KeyProblem(keys, f"network {quoted(name)} has no node {quoted(node)}", suggest(node, nodes))

"""What every network type provides. A new type subclasses `Network`, and is listed in `twin.networks.TYPES`."""

from abc import abstractmethod
from collections.abc import Mapping

from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.schema import Name
from twin.devices.base import Device
from twin.modeling.parts import Part


class Network(Part):
    """Takes the place of its carrier's single balance. Its `build` runs after the devices', and reads `block.ports`."""

    carrier: Name
    """What it carries. A carrier has at most one network."""

    @abstractmethod
    def nodes(self) -> list[str]: ...

    def default_node(self, device: Device) -> str | None:
        """Where a device sits that names no node, if it may."""
        return None

    def place(self, device: Device) -> str:
        node = device.node_on(self.carrier) or self.default_node(device)
        assert node is not None, "check_devices has let it pass"
        return node

    def check_devices(self, name: str, devices: Mapping[str, Device]) -> None:
        """Takes the devices on its carrier, once it is prepared. A problem's keys start at the top of the file."""
        nodes = set(self.nodes())
        for device_name, device in devices.items():
            node, keys = device.node_on(self.carrier) or self.default_node(device), ("devices", device_name, "node")
            if node is None:
                hint = f"Add one such as node = {{ {self.carrier} = {quoted(self.nodes()[0])} }}."
                raise KeyProblem(keys, f"it is on network {quoted(name)}, and names no node", hint)
            if node not in nodes:
                raise KeyProblem(keys, f"network {quoted(name)} has no node {quoted(node)}", suggest(node, nodes))

"""The network type `heat-mains`: a main from each source to the loads, at variable flow (Liu's eq. 8, 39 and 43-46)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from twin.base.errors import KeyProblem, quoted
from twin.base.schema import Name, NonNegative, Positive, Table
from twin.devices.base import Device
from twin.modeling.parts import Control
from twin.networks.base import Network
from twin.networks.heat.spec import USUAL_GROUND_C, Celsius

if TYPE_CHECKING:
    from twin.modeling.block import Block

LOADS = "loads"
"""The node at which every main ends."""


class Main(Table):
    """The pipe from one source to the loads."""

    length_m: Positive
    """How long it is."""
    heat_loss_w_per_m_k: NonNegative
    """What its supply water loses, for each kelvin above the ground."""
    max_flow_kg_per_s: Positive
    """The most that its pump moves."""
    min_flow_kg_per_s: NonNegative = 0.0
    """The least that its pump moves."""
    supply_min_c: Celsius
    """The coldest water that its source may send."""
    supply_max_c: Celsius
    """The hottest."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for low, high in (("min_flow_kg_per_s", "max_flow_kg_per_s"), ("supply_min_c", "supply_max_c")):
            if getattr(self, low) > getattr(self, high):
                raise KeyProblem(low, f"it is above {high!r}", f"Use at most {getattr(self, high):g}.")
        return self

    @property
    def loss_kw_per_k(self) -> float:
        return self.length_m * self.heat_loss_w_per_m_k / 1000


class HeatMains(Network):
    """Hot water at variable flow and with no delay, in one main from each source to the node `loads`, where every
    device sits that names no node. Each source has a setpoint `supply_NODE_c`. See
    [heat networks](heat-networks.md#variable-flow)."""

    mains: Annotated[dict[Name, Main], Field(min_length=1, max_length=100)]
    """Up to 100 mains, each by the name of its source's node."""
    return_c: Celsius
    """The temperature at which the water comes back."""
    ground_c: Annotated[float, Field(ge=-50, le=60)] = USUAL_GROUND_C
    """The temperature around the pipes."""
    heat_capacity_kj_per_kg_k: Annotated[float, Field(ge=1, le=10)] = 4.19
    """That of the water."""

    @model_validator(mode="after")
    def _carries_heat(self) -> Self:
        for node, main in self.mains.items():
            if node == LOADS:
                raise KeyProblem(("mains", node), "the mains end at this node", "Give the source another name.")
            if main.supply_min_c <= (warmest := max(self.return_c, self.ground_c)):
                problem = "it is no warmer than the return water or the ground"
                raise KeyProblem(("mains", node, "supply_min_c"), problem, f"Use more than {warmest:g}.")
        return self

    def nodes(self) -> list[str]:
        return [*self.mains, LOADS]

    def default_node(self, device: Device) -> str:
        return LOADS

    def connect(self, name: str, devices: Mapping[str, Device]) -> None:
        super().connect(name, devices)
        supplied = {self.place(device) for device in devices.values() if self.carrier in device.supplies()}
        for node in (node for node in self.mains if node not in supplied):
            problem = f"no device at node {quoted(node)} gives {quoted(self.carrier)}"
            raise KeyProblem(("networks", name, "mains", node), problem, "Put one there, or remove this main.")

    def flows(self) -> dict[str, dict[str, float]]:
        return {"loss_kw": {self.carrier: -1.0}}

    def controls(self) -> dict[str, Control]:
        return {
            f"supply_{node}_c": Control(main.supply_min_c, main.supply_max_c, main.supply_min_c)
            for node, main in self.mains.items()
        }

    def build(self, block: "Block") -> None:
        """The flow is no variable: its limits bound the heat at each temperature, which is linear (eq. 44 and 45).

        So a source sends its coldest water until the flow is at its most. From there each further kW needs warmer
        water, and loses the share that gives the penalty factor of eq. 49.
        """
        connections, losses = self.connections(block), []
        for node, main in self.mains.items():
            supply = block.variable(f"supply_{node}_c", main.supply_min_c, main.supply_max_c)
            block.report(f"supply_{node}_c", supply)
            block.avoid(supply)
            given = sum(each.power for each in connections if each.node == node)
            kw_per_flow = self.heat_capacity_kj_per_kg_k * (supply - self.return_c)
            most = block.require(given - block.slack(f"over {node}") <= main.max_flow_kg_per_s * kw_per_flow)
            block.label(most, f"is at its highest flow from {node}")
            block.require(given + block.slack(f"under {node}") >= main.min_flow_kg_per_s * kw_per_flow)
            losses.append(main.loss_kw_per_k * (supply - self.ground_c))
        mismatch = block.slack("surplus") - block.slack("shortage")
        block.balance(self.carrier, sum(each.power for each in connections) - sum(losses) - mismatch)
        block.report("loss_kw", sum(losses))

"""A network as the plant runs it."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

from simulators.plant.devices.base import DeviceSimulator
from twin.networks.base import Network

Spec = TypeVar("Spec", bound=Network)


@dataclass(frozen=True, slots=True)
class Attached:
    """A device at its node of a network."""

    name: str
    simulator: DeviceSimulator[Any]
    node: str


class NetworkSimulator(DeviceSimulator[Spec]):
    """In its carrier's balance it is one more device, whose flow is its own loads, its losses and what it stores.

    The plant balances the carriers and calls `couple` in turn, until that flow stands still. Then `run` lets time pass.
    """

    attached: list[Attached]

    @abstractmethod
    def couple(self) -> None:
        """Tries the physics on the attached devices as they stand, and updates its own flow. No state changes."""

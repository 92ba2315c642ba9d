"""What it takes to speak to one real device, whatever the protocol."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from twin.base.errors import RunError


class DeviceError(RunError):
    """A device did not do what was asked: its link is cut, it refuses, it is silent, or its reply is garbled."""


class Port(ABC):
    """Values are by series or `DEVICE.FIELD`, in the site's units. Each call ends within the device's timeouts."""

    @abstractmethod
    async def read(self) -> dict[str, float]:
        """NaN where the device says that it has no value."""

    @abstractmethod
    async def inspect(self, key: str) -> tuple[str, float]:
        """One measurement as the device gives it, for a person to read, and its value."""

    @abstractmethod
    async def write(self, orders: Mapping[str, float], time: int | None) -> None:
        """The heartbeat follows only once the orders are taken, so a device that refuses them goes safe by itself.
        A device with a clock then runs until `time`."""

    @abstractmethod
    async def make_safe(self, orders: Mapping[str, float], release: bool = False) -> None:
        """Tries every order, even if one fails. With `release` it then gives up control of the device."""

    @abstractmethod
    async def close(self) -> None: ...

"""A real device on its own MQTT topics."""

import asyncio
import time
from collections.abc import Mapping
from math import inf, nan

from twin.base.errors import quoted
from twin.drivers.devices import MqttDevice
from twin.drivers.port import DeviceError, Port
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Rejected


class MqttPort(Port):
    """Keeps one device's latest messages, and publishes its setpoints."""

    def __init__(self, device: MqttDevice, commands: bool) -> None:
        """If it `commands`, and one message holds all safe setpoints, that is its last will, which covers a kill."""
        self._device, self._topics = device, device.topics
        safe = self._topics.write(device.orders({}))
        will = safe[0] if commands and len(safe) == 1 else None
        self._link = Link(device.address, self._topics.inputs, self._on_message, self._connected, will)
        self._running = asyncio.create_task(self._link.run())
        self._opened = time.monotonic()
        self._sources = {key: device.read[field].topic for field, key in device.reads.items()}
        self._latest: dict[str, tuple[float, bytes, float]] = {}
        """When each measurement came, the start of its message, and its value."""
        self._beat = 0

    async def read(self) -> dict[str, float]:
        return {key: (await self.inspect(key))[1] for key in self._sources}

    async def inspect(self, key: str) -> tuple[str, float]:
        seconds = self._device.timeout_s
        while key not in self._latest and time.monotonic() < self._opened + seconds and not self._running.done():
            await asyncio.sleep(0.02)  # the device cannot be polled, so wait for its first message
        if self._running.done():
            raise DeviceError(str(self._running.exception()).rstrip("."))
        if not self._link.is_up:
            raise DeviceError("no connection to the broker")
        received, payload, value = self._latest.get(key, (-inf, b"", nan))
        if time.monotonic() - received > seconds:
            raise DeviceError(f"nothing came on {self._sources[key]} for {seconds:g} s")
        return quoted(payload.decode(errors="replace")), value

    async def write(self, orders: Mapping[str, float], time: int | None) -> None:
        await self._send(*self._topics.write(orders))
        if self._device.heartbeat:
            self._beat += 1
            await self._send(Outgoing(self._device.heartbeat, str(self._beat)))

    async def make_safe(self, orders: Mapping[str, float], release: bool = False) -> None:
        await self._send(*self._topics.write(orders))

    async def close(self) -> None:
        while not self._running.done():  # the client's own timeouts can swallow a cancellation
            self._running.cancel()
            await asyncio.wait([self._running], timeout=1)

    async def _send(self, *messages: Outgoing) -> None:
        if not await self._link.send(*messages):
            raise DeviceError("the broker did not take the setpoints")

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained or topic not in self._topics.inputs:
            return  # a retained message does not show that the device is alive
        try:
            values = {sample.key: sample.value for sample in self._topics.read(topic, payload)}
        except Rejected:
            values = self._topics.unreadable(topic)
        self._latest |= {key: (time.monotonic(), payload[:100], value) for key, value in values.items()}

    async def _connected(self) -> None:
        """The next poll renews the setpoints."""

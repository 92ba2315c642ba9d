"""Joins Modbus devices to the daemon's topics: measurements go to `telemetry`, and `setpoints` go to the devices."""

import asyncio
import json
import logging
import time
from collections.abc import Callable, Sequence
from math import isnan, nan

from twin.base.arguments import argument
from twin.base.calendar import stamp
from twin.drivers.devices import ExternalDevice
from twin.drivers.supervisor import DeviceSupervisor, supervising, supervisors_for
from twin.messaging.broker import Broker
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Rejected, Setpoints
from twin.messaging.topics import Topics
from twin.site.model import Site

log = logging.getLogger(__name__)

MOST_EARLY = 5.0
"""Seconds by which the daemon's clock may be ahead of this host's."""
POLLS_TO_RESUME = 5
"""A device that is back gets its setpoint again this often, so one that refuses it does not flap at every poll."""
RESUMPTIONS_IN_FLASH = 1
"""Each loss costs two writes, so a device without `renew` that is lost more often waits for the next setpoints."""


def grace_seconds(site: Site) -> float:
    """For how long an expired setpoint waits for the next. Without that, each interval would begin with a stop."""
    return site.service.deadline + 2.0


class Gateway:
    """Polls the devices and publishes their readings, and writes each setpoint to them for as long as it is valid."""

    def __init__(self, devices: Sequence[ExternalDevice], broker: Broker, commands: bool = True) -> None:
        self.supervisors: list[DeviceSupervisor] = []
        self._devices, self._commands, self._site = devices, commands, devices[0].site
        self._topics = Topics(self._site.name)
        self._link = Link(broker, [self._topics.setpoints], self._on_message, self._connected)
        self._setpoints: Setpoints | None = None
        self._expiry: asyncio.TimerHandle | None = None
        self._last_warning = ""
        self._earlier_losses: dict[DeviceSupervisor, int] = {}
        """Those of each device before the present setpoints came."""

    async def run(self, ready: Callable[[], None] = lambda: None) -> None:
        """Until it is cancelled, or the broker refuses it. Either way the devices are left safe."""
        self.supervisors = supervisors_for(self._devices, self._commands)
        tasks = [asyncio.create_task(work) for work in (self._link.run(), self._report())]
        try:
            async with supervising(self.supervisors):
                for supervisor in self.supervisors:
                    supervisor.start()
                ready()
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
        finally:
            for task in tasks:
                task.cancel()

    async def _report(self) -> None:
        seconds = min(device.poll_s for device in self._devices)
        while True:
            self._command()
            for _ in range(POLLS_TO_RESUME):
                await asyncio.sleep(seconds)
                await self._link.send(Outgoing(self._topics.telemetry, self._telemetry()))
                for supervisor in self.supervisors:
                    supervisor.time = int(time.time())

    def _telemetry(self) -> str:
        """A lost device's values are null, so that the daemon stops trusting the last ones at once."""
        values = {key: each.readings.get(key, nan) for each in self.supervisors for key in each.device.reads.values()}
        return json.dumps(
            {"time": stamp(time.time()), "values": {k: None if isnan(v) else v for k, v in values.items()}}
        )

    def _command(self) -> None:
        for supervisor in self.supervisors:
            losses = supervisor.losses - self._earlier_losses.get(supervisor, 0)
            is_spared = losses > RESUMPTIONS_IN_FLASH and not getattr(supervisor.device, "renew", True)
            supervisor.command(self._setpoints.values if self._setpoints and not is_spared else {})

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained or topic != self._topics.setpoints:
            return
        try:
            setpoints, now = Setpoints.decode(payload), time.time()
        except Rejected as rejection:
            self._warn_once(f"ignored a setpoints message: {rejection}")
            return
        if not setpoints.time - MOST_EARLY <= now < setpoints.valid_until:
            hint = f"Check both clocks, and that {argument('clock')} is wall."
            self._warn_once(f"ignored setpoints that are not for now. {hint}")
        elif self._setpoints is None or setpoints.time >= self._setpoints.time:
            if self._expiry is not None:
                self._expiry.cancel()
            # A timer, so that a step of the host's clock cannot keep a setpoint alive.
            lifetime = min(setpoints.valid_until - now, self._site.interval + MOST_EARLY) + grace_seconds(self._site)
            self._expiry = asyncio.get_running_loop().call_later(lifetime, self._expire)
            self._setpoints, self._last_warning = setpoints, ""
            self._earlier_losses = {supervisor: supervisor.losses for supervisor in self.supervisors}
            self._command()

    def _expire(self) -> None:
        if self._commands:
            log.warning("the setpoints have expired, so the devices go safe")
        self._setpoints = None
        self._command()

    def _warn_once(self, text: str) -> None:
        if text != self._last_warning:
            log.warning("%s", text)
        self._last_warning = text

    async def _connected(self) -> None:
        """The daemon does not repeat its setpoints for a new subscriber, so the devices wait for the next."""

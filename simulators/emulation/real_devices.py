"""The real devices of a run. The plant sends them their setpoints and uses their measurements."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import partial

from simulators.plant.plant import Plant
from twin.base.keys import Key
from twin.drivers.devices import ExternalDevice
from twin.drivers.gateway import grace_seconds
from twin.drivers.port import DeviceError
from twin.drivers.supervisor import DeviceSupervisor, supervising, supervisors_for
from twin.messaging.messages import Setpoints
from twin.site.model import Site

log = logging.getLogger(__name__)

START_SECONDS = 5.0
"""For how long a device may be starting up."""
SAMPLES_KEPT = 100_000
Sample = tuple[float, Mapping[str, float]]


class RealDevices:
    """Hardware in the loop: the devices that stand in the plant in place of their simulators."""

    def __init__(self, devices: Sequence[ExternalDevice] = (), speed: float | None = None) -> None:
        """Without a `speed` it is in lock step. Without devices it does nothing."""
        self.devices = devices
        self.supervisors: list[DeviceSupervisor] = []
        self.losses: dict[str, list[tuple[int, str]]] = {device.name: [] for device in devices}
        """By device, each tick in which it did not answer, and why."""
        self.start_levels: dict[str, float] = {}
        self._speed = speed
        self._samples = {device.name: deque[Sample](maxlen=SAMPLES_KEPT) for device in devices}
        self._troubles: dict[str, str] = {}
        """The first of each device in this tick."""
        self._still_lost: set[str] = set()
        """The devices that ended the last tick in trouble."""
        self._grace = 0.0
        self._expiry: asyncio.TimerHandle | None = None

    @asynccontextmanager
    async def connected(self, plant: Plant) -> AsyncIterator[None]:
        """The plant starts from the levels that the devices report. Each has answered before any is commanded."""
        self.supervisors = supervisors_for(self.devices)
        self._grace = min(grace_seconds(plant.site), plant.seconds / (self._speed or 1.0) / 2)
        if self._speed not in (None, 1) and not all(getattr(device, "clock", None) for device in self.devices):
            log.warning("the plant runs at %g times real time, and a device without a 'clock' does not", self._speed)
        async with supervising(self.supervisors):
            for failure in await asyncio.gather(*map(self._await_first_answer, self.supervisors)):
                if failure:
                    raise DeviceError(failure)
            for supervisor in self.supervisors:
                for supervisor.time in (0, plant.time):  # zero has an emulator start over
                    await supervisor.exchange()
                if supervisor.trouble:
                    raise DeviceError(f"{supervisor.device.name} at {supervisor.device.where}: {supervisor.trouble}")
                supervisor.start()
                self.start_levels |= {key: v for key, v in supervisor.readings.items() if key in plant.site.states}
            plant.adopt(self.start_levels)
            yield

    def as_found(self, site: Site) -> Site:
        """The site, starting from the levels at which its real devices were."""
        return site.starting_from({**site.start_levels, **self.start_levels}) if self.start_levels else site

    def update_setpoints(self, setpoints: Setpoints | None) -> None:
        """Takes the setpoints in force, whenever they may have changed. At a pace they go out at once."""
        if self._speed is None or not self.supervisors:
            return
        if setpoints is not None:
            self._command(setpoints)
        elif self._expiry is None:
            self._expiry = asyncio.get_running_loop().call_later(self._grace, self._command, None)

    async def poll(self) -> None:
        """Every device at once, without waiting for its turn."""
        await asyncio.gather(*(supervisor.exchange() for supervisor in self.supervisors))

    async def measure(self, plant: Plant, setpoints: Setpoints | None) -> None:
        """Ends the tick for the devices, and tells the plant's simulators what they did in it."""
        if not self.supervisors:
            return
        if self._speed is None:  # at a pace the plant does not wait for a lost device: its polls find it again
            await asyncio.gather(*(supervisor.exchange() for supervisor in self.supervisors if supervisor.trouble))
        self._command(setpoints)
        for supervisor in self.supervisors:
            supervisor.time = plant.time + plant.seconds
        await asyncio.gather(*(supervisor.exchange() for supervisor in self.supervisors if not supervisor.trouble))
        for supervisor in self.supervisors:
            name, values = supervisor.device.name, self._of_tick(supervisor, plant)
            plant.simulators[name].measured = {Key(key).field: value for key, value in values.items()}
            if trouble := self._troubles.pop(name, supervisor.trouble):
                self.losses[name].append((plant.time, trouble))
        self._still_lost = {supervisor.device.name for supervisor in self.supervisors if supervisor.trouble}

    def _command(self, setpoints: Setpoints | None) -> None:
        if self._expiry is not None:
            self._expiry.cancel()
            self._expiry = None
        for supervisor in self.supervisors:
            supervisor.command(setpoints.values if setpoints else {})

    def _of_tick(self, supervisor: DeviceSupervisor, plant: Plant) -> dict[str, float]:
        """Levels as they are now, and powers as the mean of the tick's polls. A device with a clock gives the mean."""
        samples, values = self._samples[supervisor.device.name], dict(supervisor.readings)
        if values and samples and self._speed and not getattr(supervisor.device, "clock", None):
            seconds = plant.seconds / self._speed
            for key in values.keys() - plant.site.states.keys():
                values[key] = _mean(samples, key, seconds)
        samples.clear()
        return values

    async def _await_first_answer(self, supervisor: DeviceSupervisor) -> str | None:
        device, deadline = supervisor.device, time.monotonic() + START_SECONDS
        supervisor.on_readings, supervisor.on_trouble = (
            partial(self._take_readings, device),
            partial(self._note_trouble, device),
        )
        while True:
            try:
                await supervisor.look()
                return None
            except DeviceError as error:
                if time.monotonic() > deadline:
                    return f"{device.name} at {device.where}: {error}. Nothing was sent to it. Try 'dispatchd probe'."
            await asyncio.sleep(0.1)

    def _note_trouble(self, device: ExternalDevice, trouble: str) -> None:
        # In lock step no time passes between ticks, so a failed retry there loses nothing of the next one.
        if self._speed is not None or device.name not in self._still_lost:
            self._troubles.setdefault(device.name, trouble)

    def _take_readings(self, device: ExternalDevice, readings: Mapping[str, float]) -> None:
        self._samples[device.name].append((time.monotonic(), readings))


def _mean(samples: Sequence[Sample], key: str, seconds: float) -> float:
    """Over the `seconds` up to the last sample. Each stands for the time since the one before."""
    total, since = 0.0, samples[-1][0] - seconds
    for instant, readings in samples:
        if instant > since:
            total, since = total + readings[key] * (instant - since), instant
    return total / seconds

"""Faults of a device: in how it follows its orders, or in what it can do."""

from collections import deque
from collections.abc import Sequence
from math import expm1
from typing import Annotated

from pydantic import Field, PrivateAttr

from simulators.bench.faults.base import Fault, require_among
from simulators.bench.timing import Period
from simulators.plant.plant import Plant
from twin.base.errors import KeyProblem
from twin.base.schema import Duration, Positive, Ratio
from twin.devices.base import Deratable, Device
from twin.messaging.messages import Readings
from twin.site.archive import Archive

Orders = dict[str, float]
Share = Annotated[float, Field(gt=0, lt=1)]
_SWITCHES = ("on", "thermostat")


class DeviceFault(Fault):
    """Changes the orders that one device acts on, or its keys in the plant."""

    device: str

    def respond(self, orders: Orders, instant: int, seconds: int) -> Orders:
        """What the device acts on. It is given the orders of every tick, also outside its own time."""
        return orders

    def impair(self, spec: Device) -> Device:
        return spec


class _Sluggish(DeviceFault):
    """A device that follows its orders late, or not at all."""

    _last: Orders | None = PrivateAttr(default=None)

    def check(self, period: Period) -> None:
        commanded = {key.part for key in period.site.controls}
        require_among("device", self.device, commanded, "a device with a setpoint")

    def respond(self, orders: Orders, instant: int, seconds: int) -> Orders:
        self._last = self.follow(self._last or orders, orders, seconds) if self.acts_at(instant) else orders
        return self._last

    def follow(self, last: Orders, orders: Orders, seconds: int) -> Orders:
        return last


class Ignored(_Sluggish):
    """It goes on with its last order."""


class Lag(_Sluggish):
    """It follows its orders with a first-order lag."""

    time_constant: Duration

    _reached: Orders | None = PrivateAttr(default=None)

    def follow(self, last: Orders, orders: Orders, seconds: int) -> Orders:
        """The mean over the tick of a first-order response."""
        ticks, start = seconds / self.time_constant, self._reached or last
        closed = -expm1(-ticks)
        gaps = {field: 0.0 if field in _SWITCHES else start[field] - order for field, order in orders.items()}
        self._reached = {field: order + gaps[field] * (1 - closed) for field, order in orders.items()}
        return {field: order + gaps[field] * closed / ticks for field, order in orders.items()}


class DeadTime(_Sluggish):
    """It follows its orders after a fixed delay."""

    delay: Duration

    _queue: deque[tuple[int, Orders]] = PrivateAttr(default_factory=deque)

    def respond(self, orders: Orders, instant: int, seconds: int) -> Orders:
        self._queue.append((instant, orders))
        while len(self._queue) > 1 and self._queue[1][0] <= instant - self.delay:
            self._queue.popleft()
        return self._queue[0][1] if self.acts_at(instant) else orders


class Trip(DeviceFault):
    """It is out of service."""

    @property
    def working(self) -> float:
        return 0.0

    def check(self, period: Period) -> None:
        able = [name for name, device in period.site.devices.items() if isinstance(device, Deratable)]
        require_among("device", self.device, able, "a device that can be out of service")

    def impair(self, spec: Device) -> Device:
        assert isinstance(spec, Deratable)
        share = spec.available or Ratio.model_validate(1.0)
        lessened = share.model_copy(update={"times": share.times * self.working, "add": share.add * self.working})
        return spec.model_copy(update={"available": lessened})


class Derating(Trip):
    """Only a share of its rating works."""

    share: Share

    @property
    def working(self) -> float:
        return self.share


class GridOutage(Trip):
    """A trip of a grid connection."""

    def check(self, period: Period) -> None:
        require_among("device", self.device, period.site.meters, "a grid")
        super().check(period)


class Overload(DeviceFault):
    """A grid connection carries more than its limit, as a real one does until its fuse blows."""

    import_kw: Positive

    def check(self, period: Period) -> None:
        site = period.site
        grids = [name for name in site.meters if "import_kw" in type(site.devices[name]).model_fields]
        require_among("device", self.device, grids, "a grid")
        if self.import_kw <= (limit := site.meters[self.device].import_kw):
            raise KeyProblem("import_kw", "that is within the site's limit", f"Use more than {limit:g}.")

    def impair(self, spec: Device) -> Device:
        return spec.model_copy(update={"import_kw": self.import_kw})


class LessCapacity(DeviceFault):
    """A store holds only a share of what the site file says."""

    share: Share

    def check(self, period: Period) -> None:
        stores = period.site.stores
        require_among("device", self.device, stores, "a storage")
        if stores[self.device].key("capacity_kwh") not in type(period.site.devices[self.device]).model_fields:
            raise KeyProblem("device", "no key of its type holds its capacity", "Name another store.")
        if self.share <= (least := stores[self.device].min_kwh / stores[self.device].capacity_kwh):
            raise KeyProblem("share", "that leaves nothing above 'min_kwh'", f"Use more than {least:g}.")

    def impair(self, spec: Device) -> Device:
        store = spec.as_store()
        assert store is not None
        return spec.model_copy(update={store.key("capacity_kwh"): self.share * store.capacity_kwh})


class FaultyPlant(Plant):
    """A plant whose devices suffer a scenario's faults."""

    def __init__(self, archive: Archive, steps: range, seconds: int, faults: Sequence[Fault]) -> None:
        super().__init__(archive, steps, seconds)
        self._faults = [fault for fault in faults if isinstance(fault, DeviceFault)]

    def telemetry(self) -> Readings:
        """A device whose `available` follows a series reports its trip or derating there."""
        self._impair()
        values = dict(super().telemetry().values)
        for fault in self._faults:
            if isinstance(fault, Trip) and fault.acts_at(self.time):
                share = getattr(self.site.devices[fault.device], "available", None)
                if share is not None and share.series in values and share.times:
                    unit = self.site.series[share.series].measure
                    working = fault.working * (unit.to_standard(values[share.series], 1) * share.times + share.add)
                    values[share.series] = unit.from_standard((working - share.add) / share.times, 1)
        return Readings(self.time, values)

    def respond(self, name: str, orders: Orders) -> Orders:
        for fault in self._faults:
            if fault.device == name:
                orders = fault.respond(orders, self.time, self.seconds)
        return orders

    def _impair(self) -> None:
        for name in {fault.device for fault in self._faults if self.time in (fault.begin, fault.end)}:
            simulator, spec = self.simulators[name], self.site.devices.get(name)
            if spec is None:  # a network only follows or ignores its orders
                continue
            for fault in self._faults:
                spec = fault.impair(spec) if fault.device == name and fault.acts_at(self.time) else spec
            if (store := spec.as_store()) and store.capacity_kwh < simulator.spec.as_store().capacity_kwh:
                simulator.adopt({"energy_kwh": min(simulator.levels()["energy_kwh"], store.capacity_kwh)})
            simulator.spec = spec

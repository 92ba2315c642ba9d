"""A level of stored energy that an owner asks for: a car's target, or a store's reserve."""

import re
from typing import Any

from pydantic import SerializerFunctionWrapHandler, model_serializer

from twin.base.arrays import at_least, at_most
from twin.base.errors import KeyProblem
from twin.base.schema import LARGEST, Conditions, Value
from twin.base.units import UNITS, Quantity

_KEYS = {"ev": "target_kwh", "storage": "reserve_kwh"}


class Level(Value):
    """In kWh. A site file may also give it in per cent of the capacity."""

    quantity = Quantity.ENERGY

    @model_serializer(mode="wrap")
    def _as_written(self, as_table: SerializerFunctionWrapHandler) -> Any:
        # The fingerprints in saved slopes have a plain number.
        return self.add if self.series is None else as_table(self)

    def check(self, key: str, capacity_kwh: float) -> None:
        if self.series is None and not 0 <= self.add <= capacity_kwh:
            problem = "it is negative" if self.add < 0 else "it is above 'capacity_kwh'"
            raise KeyProblem(key, problem, f'Use 0 to {capacity_kwh:g}, in kWh, or a share such as "80%".')

    def within(self, capacity_kwh: float, now: Conditions) -> Any:
        return at_most(at_least(self(now), 0.0), capacity_kwh)

    def setting(self, default_kwh: float) -> dict[str, float]:
        """Its series, if it has one, with the value at which it is `default_kwh`."""
        return {self.series: (default_kwh - self.add) / self.times} if self.series and self.times else {}


def with_levels_in_kwh(tables: Any) -> Any:
    """A site file's tables, with each level that is a share scaled to its device, and each series of energy that a
    level follows marked as a `level`. Whatever is malformed is left for validation to refuse."""
    if not isinstance(tables, dict) or not all(isinstance(tables.get(key, {}), dict) for key in ("devices", "series")):
        return tables
    devices, series = dict(tables.get("devices", {})), dict(tables.get("series", {}))
    for name, device in devices.items():
        if not isinstance(device, dict) or (key := _KEYS.get(str(device.get("type")))) not in device:
            continue
        value, capacity = device[key], device.get("capacity_kwh")
        if not isinstance(capacity, int | float) or not 0 < capacity <= LARGEST:
            continue
        if isinstance(value, str) and (found := re.fullmatch(r"([0-9]{1,4}(?:\.[0-9]{1,9})?) ?%", value)):
            devices[name] = device | {key: float(found[1]) / 100 * capacity}
            continue
        value = {"series": value} if isinstance(value, str) else value
        followed = series.get(str(value.get("series"))) if isinstance(value, dict) else None
        if isinstance(followed, dict) and (unit := UNITS.get(str(followed.get("unit")))):
            if unit.is_energy:
                series[value["series"]] = {"level": True} | followed
            elif unit.quantity is Quantity.RATIO:
                devices[name] = device | {key: {"times": capacity} | value}
    return tables | {key: own for key, own in (("devices", devices), ("series", series)) if key in tables}

"""The usual overrides, each set by one bare value on `override/DEVICE/KIND`. They are Home Assistant's controls."""

from dataclasses import dataclass
from typing import Any, Literal

from twin.base.calendar import DAY, HOUR, stamp
from twin.base.errors import InputError, quoted
from twin.base.keys import Key
from twin.devices.timetable import Timetable
from twin.messaging.messages import number
from twin.site.model import Site

HOLD_SECONDS = HOUR
RESERVE_SECONDS = DAY


@dataclass(frozen=True)
class Preset:
    """A hold takes `ON` or `OFF`. A reserve and a target take per cent of the capacity, where 0 cancels."""

    device: str
    kind: Literal["hold", "reserve", "target"]
    capacity_kwh: float
    timetable: Timetable | None = None

    @property
    def name(self) -> str:
        """The id of its override."""
        return f"{self.device[:56]}-{self.kind}"

    def body(self, payload: bytes, now: float) -> dict[str, Any] | None:
        """The override that a message asks for, or None to cancel it."""
        text, place = payload[:100].decode(errors="replace").strip(), f"override {self.name}"
        if self.kind == "hold" and text.upper() not in ("ON", "OFF"):
            raise InputError(place, f"{quoted(text)} is not a state", "Send ON or OFF.")
        share = float(text.upper() == "ON") if self.kind == "hold" else number(text) / 100
        if not 0 <= share <= 1:
            raise InputError(place, f"{quoted(text)} is not a share of the capacity", "Send a number from 0 to 100.")
        if not share:
            return None
        if not now:
            raise InputError(place, "no telemetry has told the time yet", "Start the plant first.")
        if self.kind == "hold":
            return {"key": Key.of(self.device, "power_kw"), "min": 0, "max": 0, "until": stamp(now + HOLD_SECONDS)}
        level = {"key": Key.of(self.device, "energy_kwh"), "min": round(share * self.capacity_kwh, 6)}
        if self.timetable is None:
            return level | {"until": stamp(now + RESERVE_SECONDS)}
        calendar = self.timetable.calendar
        departure = calendar.start(self.timetable.around(calendar.step_at(now))[2])
        # A level is also bounded at the end of the interval that holds `until`, so this must end as the car leaves.
        return level | {"from": stamp(departure - calendar.seconds), "until": stamp(departure)}


def presets(site: Site) -> list[Preset]:
    found = list[Preset]()
    for name, device in site.devices.items():
        level = site.states.get(Key.of(name, "energy_kwh"))
        if level and level.measured and Key.of(name, "power_kw") in site.controls:
            timetable = getattr(device, "timetable", None)
            capacity = getattr(device, "capacity_kwh", level.upper)
            if isinstance(timetable, Timetable):
                found += [Preset(name, "hold", capacity), Preset(name, "target", capacity, timetable)]
            elif name in site.stores:
                found += [Preset(name, "hold", capacity), Preset(name, "reserve", capacity)]
    return found

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from numbers import Real

from controller.core.cycle import Controller as Core
from controller.policies.base import Policy
from twin.base.calendar import FIRST_YEAR, LAST_YEAR, stamp
from twin.base.errors import InputError, quoted, suggest
from twin.messaging.messages import Readings, Rejected, number
from twin.site.archive import Archive


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What the `setpoints` topic would carry."""

    time: datetime
    valid_until: datetime
    mode: str
    """`optimal`, `degraded` or `fallback`."""
    setpoints: Mapping[str, float]
    """By `DEVICE.FIELD`."""
    notes: tuple[str, ...]
    """Each reading that was not believed, and why the mode is not `optimal`."""


class Controller:
    """The daemon's decision core, from `Site.controller`. It remembers what it has seen, and has no clock."""

    def __init__(self, archive: Archive, policy: Policy, correct_every: int | None) -> None:
        self._rejected: list[Rejected] = []
        self._core = Core(archive, policy, correct_every=correct_every, reject=self._rejected.append)

    def decide(self, time: datetime, telemetry: Mapping[str, float | None]) -> Decision:
        """Takes series in their own unit, and `DEVICE.FIELD`s. It first does any planning and training that is due."""
        readings = Readings(self._instant(time), {key: self._reading(key, value) for key, value in telemetry.items()})
        self._rejected.clear()
        answer = self._core.step(readings)
        start, end = (datetime.fromtimestamp(instant, UTC) for instant in (answer.time, answer.valid_until))
        notes = (*map(str, self._rejected), *answer.notes)
        return Decision(time=start, valid_until=end, mode=answer.mode.value, setpoints=dict(answer.values), notes=notes)

    def _instant(self, time: datetime) -> float:
        if not isinstance(time, datetime) or not FIRST_YEAR < time.year < LAST_YEAR or time.tzinfo is None:
            hint = f"Give a datetime with a tzinfo, between {FIRST_YEAR} and {LAST_YEAR}."
            raise InputError("time", f"{quoted(time)} is not an instant", hint)
        if (last := self._core.last) and time.timestamp() < last.setpoints.time:
            problem = f"it is before the last decision, at {stamp(last.setpoints.time)}"
            raise InputError("time", problem, "Make a new controller to start again.")
        return time.timestamp()

    def _reading(self, key: str, value: float | None) -> float:
        site = self._core.site
        if key not in site.series and key not in site.fields:
            problem = f"{quoted(key)} is neither a series nor a device's field"
            raise InputError("telemetry", problem, suggest(key, [*site.series, *site.fields]))
        # numpy's numbers and a database's decimals are no floats, but mean the same.
        return number(float(value) if isinstance(value, Real | Decimal) else value)

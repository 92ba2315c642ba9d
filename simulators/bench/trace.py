"""What happened on the bench, as the expectations judge it. Every value is the plant's own, not a sensor's."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from simulators.backtest.record import Record
from simulators.plant.plant import SAFE_MODE
from twin.messaging.messages import Setpoints


@dataclass(frozen=True, slots=True)
class Tick:
    """One step of the plant."""

    time: int
    setpoints: Setpoints | None
    """Those in force."""
    values: Mapping[str, float]
    """By `DEVICE.FIELD`: states at its start, and powers over it."""

    @property
    def mode(self) -> str:
        return self.setpoints.mode if self.setpoints else SAFE_MODE


@dataclass
class Trace:
    """All that was recorded in one run of a scenario."""

    record: Record
    ticks: list[Tick] = field(default_factory=list)
    latencies: list[float] = field(default_factory=list)
    """Real seconds from an interval's first telemetry to its setpoints, for all but the first."""
    jitter: list[float] = field(default_factory=list)
    """Real seconds by which each tick ended late, where the plant keeps its own pace."""
    failure: str | None = None
    """Why the run ended early."""
    reference: Record | None = None
    """The same run without faults."""
    losses: Mapping[str, list[tuple[int, str]]] = field(default_factory=dict)
    """By real device, each tick in which it did not answer, and why."""
    left_safe: Mapping[str, bool | None] = field(default_factory=dict)
    """By real device, whether it took its safe setpoints at the end, or None if it was never commanded."""

    @property
    def missed_deadlines(self) -> list[int]:
        """The intervals whose setpoints had not come when their first tick ended."""
        calendar = self.record.site.calendar
        firsts = (tick for tick in self.ticks if tick.time == calendar.start(calendar.step_at(tick.time)))
        return [tick.time for tick in firsts if tick.setpoints is None or tick.setpoints.time < tick.time]

"""What goes into a decision, and what comes out. Both are frozen, and the journal keeps them whole."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.notes import Note
from twin.messaging.messages import Setpoints

CostToGo = list[list[list[float]]]
"""The breakpoints and the slopes of `Pieces`, as lists."""


@dataclass(frozen=True, slots=True)
class Observation:
    """All that a decision takes from telemetry, in standard units."""

    time: int
    series: Mapping[str, float]
    """Those that were measured."""
    levels: Mapping[str, float]
    """Every state, measured or estimated."""
    notes: tuple[Note, ...] = ()
    """What was missing, and what stands in for it."""
    metered: Mapping[str, float] = field(default_factory=dict)
    """Inside an interval, each meter's mean power since it began."""
    readings: Mapping[str, float] = field(default_factory=dict)
    """Every `DEVICE.FIELD` that was measured. No decision uses it: it is the journal's evidence of the plant."""
    inferred: Mapping[str, float] = field(default_factory=dict)
    """Series as they follow from a grid's meter and the devices' own powers. They outrank `series`."""
    ignoring: Mapping[str, float] = field(default_factory=dict)
    """The power of each device that does not follow its setpoint."""
    means: Mapping[str, float] | None = None
    """In a correction, the series' means since the interval began."""
    trends: Mapping[str, float] = field(default_factory=dict)
    """Inside an interval, how much each measured state moves in a second under the standing decision."""
    cost_to_go: CostToGo | None = None
    """In a correction, that of the standing decision, if it still holds."""
    overrides: str = ""
    """A digest of those that are in force or to come."""


@dataclass(frozen=True, slots=True)
class Decision:
    """The setpoints for an observation, and what the model expects of them."""

    observation: Observation
    setpoints: Setpoints
    expected: Mapping[str, float]
    """Each state when the setpoints expire; each meter and the cost until then."""
    notes: tuple[Note, ...] = ()
    """The setpoints carry only their text."""
    cost_to_go: CostToGo | None = None
    """In a correction under a look-ahead, what it took the states at the interval's end to be worth."""

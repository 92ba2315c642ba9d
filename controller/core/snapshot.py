"""All that a controller remembers, as plain data. A reload, a restart and a replay each go on from one of these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from controller.core.decision import Decision
from controller.forecasting.history import Stretch
from controller.learning.slopes import Slopes
from twin.messaging.plan import Plan


class Stateful(Protocol):
    """A part of the controller that carries something small from one cycle to the next."""

    def get_state(self) -> Any:
        """A copy, as data that JSON can hold."""

    def set_state(self, state: Any) -> None:
        """The state may be from an earlier site file, so whatever no longer applies is passed over."""


@dataclass(frozen=True)
class Snapshot:
    """It names things by series and key, so it also fits a site file that has changed."""

    history: Sequence[Stretch] = ()
    plans: Sequence[Plan] = ()
    slopes: Slopes | None = None
    last: Decision | None = None
    states: Mapping[str, Any] = field(default_factory=dict)
    """That of each `Stateful` part, by name."""
    heard: Mapping[str, int] = field(default_factory=dict)
    """When each live forecast was taken, by its digest. A journal holds the forecasts, so its checkpoint need not."""

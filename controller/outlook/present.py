"""Where an outlook starts from: all that a controller knows, as plain data that can go to another process."""

from dataclasses import dataclass, replace
from typing import Self

from controller.core.cycle import Controller
from controller.core.snapshot import Snapshot
from controller.forecasting.history import History
from twin.site.model import Site
from twin.site.overrides import digest_at
from twin.site.policy_options import PolicyOptions


@dataclass(frozen=True, eq=False)
class Present:
    site: Site
    options: PolicyOptions
    seed: int
    history: History
    memory: Snapshot
    """All but the history, which is far quicker to copy whole."""
    time: int
    """An instant within the standing decision. With no decision, the start of an interval, at the initial levels."""
    known_at: int
    """The step up to which the history reaches."""
    decides_inside: bool = False
    """Whether an override that begins or ends inside an interval gets a decision of its own, as on the wall clock."""
    training_s: float = 0.0
    """How long the site's last training took, if that is known."""
    planning_s: float = 0.0

    @classmethod
    def of(cls, controller: Controller, options: PolicyOptions, seed: int = 0, time: float = 0) -> Self:
        """Of a controller that has decided, and is between two cycles."""
        site, last = controller.site, controller.last
        assert last is not None
        time = int(min(max(time, last.setpoints.time), last.setpoints.valid_until - 1))
        step, states = site.calendar.step_at(time), controller.input_states() | controller.decision_states()
        memory = Snapshot((), list(controller.book.plans), controller.policy.slopes, last, states)
        return cls(site, options, seed, controller.history.as_of(step + 1), memory, time, step)

    @property
    def step(self) -> int:
        return self.site.calendar.step_at(self.time)

    @property
    def day_end(self) -> int:
        """The step after the present one and 24 hours more."""
        return self.step + 1 + self.site.calendar.per_day

    @property
    def is_overtaken(self) -> bool:
        """Whether a change of overrides is about to replace the standing decision."""
        last, digest = self.memory.last, digest_at(self.site.overrides, self.time)
        return self.decides_inside and last is not None and last.observation.overrides != digest

    def snapshot(self) -> Snapshot:
        return replace(self.memory, history=self.history.stretches())

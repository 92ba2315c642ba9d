"""One reading of the site file at work. All that it remembers is in its controller's snapshot."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from types import MappingProxyType
from typing import Any, Literal

from controller.core.cycle import Controller
from controller.core.decision import Decision, Observation
from controller.daemon.accounts import Accounts
from controller.daemon.journal import Journal
from controller.daemon.safe_exit import SafeExit
from controller.journal.tables import Precedent, Start
from controller.journal.writer import precedent_of
from controller.learning.slopesfile import load_slopes
from controller.policies import make_policy
from twin.base.calendar import stamp
from twin.messaging.mapping import SignalMapping
from twin.messaging.messages import Mode, Rejected, Setpoints
from twin.site.archive import Archive
from twin.site.overrides import Override
from twin.sitefile import load_site

log = logging.getLogger(__name__)

SHORTEST_QUIET = 10


@dataclass(frozen=True)
class Setup:
    """What the daemon was asked to run."""

    site_file: Path
    policy: str = "slopes"
    slopes_file: Path | None = None
    state: Path | None = None
    clock: Literal["wall", "telemetry"] = "wall"
    shadow: bool = False
    seed: int = 0
    planner: str | None = None

    def load(self) -> Archive:
        return Archive.load(load_site(self.site_file), self.seed)


class Session:
    """A controller, with the site's own topics and the journal that it writes to. A reload makes a new one."""

    def __init__(
        self,
        setup: Setup,
        archive: Archive,
        reject: Callable[[Rejected], None],
        overrides: Mapping[str, Override] = MappingProxyType({}),
    ) -> None:
        self.filed = archive
        """As the site file has it. `archive` and `site` also have the operators' overrides."""
        self.archive = self._with(overrides)
        self.overrides = overrides
        """The operators' that the controller has."""
        self.site = site = self.archive.site
        self._setup, self._reject = setup, reject
        self._options = options = site.policy(setup.policy, setup.planner)
        self._saved = load_slopes(setup.slopes_file, archive.site) if setup.slopes_file else None
        self.controller = self._build(self.archive)
        self.correct_every = options.correction
        self.topics = SignalMapping(site)
        self.journal: Journal | None = None
        self.safe_exit = SafeExit()
        self.accounts = Accounts()
        self.decision_seconds = 0.0
        self._unrecorded: tuple[Decision, Precedent | None] | None = None
        file, constant = str(site.path.absolute()), setup.clock == "telemetry"
        self._start = Start(file, site.text, setup.policy, setup.planner, setup.seed, constant, setup.shadow)

    @property
    def quiet_seconds(self) -> int:
        """For how long corrections say nothing again that has not changed."""
        return max(self.site.interval // 60, SHORTEST_QUIET)

    def resume(self, journal: Journal) -> None:
        """Goes on from where the journal ends."""
        self.journal = journal
        self.controller.restore(snapshot := journal.snapshot())
        self.safe_exit = SafeExit(snapshot.states.get("safe_exit", ()))
        if "accounts" in snapshot.states:
            self.accounts.set_state(snapshot.states["accounts"])
        if last := self.controller.last:
            self.accounts.catch_up(last, self.site, self.correct_every)
            log.info("going on from the journal, whose last decision was for %s", stamp(last.setpoints.time))

    def succeed(self, old: "Session") -> None:
        """Takes over from the session of an earlier reading of the site file."""
        self.controller.restore(old.controller.snapshot())
        self.accounts = old.accounts
        self.journal, self.safe_exit = old.journal, old.safe_exit
        if self.journal is not None:
            self.journal.site = self.site

    def draft(self, overrides: Mapping[str, Override]) -> Controller:
        """A controller with other overrides, for `hand_over`. It blocks, and may run beside a decision."""
        return self._build(self._with(overrides))

    def hand_over(self, controller: Controller, overrides: Mapping[str, Override]) -> None:
        controller.take_over(self.controller)
        self.controller, self.overrides, self.site = controller, overrides, controller.site
        self.archive = replace(self.filed, site=controller.site)

    def _with(self, overrides: Mapping[str, Override]) -> Archive:
        return replace(self.filed, site=self.filed.site.with_overrides(overrides)) if overrides else self.filed

    def _build(self, archive: Archive) -> Controller:
        policy = make_policy(self._options, archive, self._setup.seed, self._saved)
        constant, every = self._setup.clock == "telemetry", self._options.correction
        return Controller(archive, policy, piecewise_constant=constant, correct_every=every, reject=self._reject)

    def decide(self, observation: Observation, input_states: Mapping[str, Any]) -> Decision:
        """The decision that is to go out, already in the journal. It blocks, so the daemon calls it in a thread."""
        decision = self.solve(observation)
        self.record(input_states)
        return decision

    def solve(self, observation: Observation) -> Decision:
        """The same, with the journal left for `hold` or `record`."""
        precedent = precedent_of(self.controller) if self.journal else None
        dispatcher, deadline, started = self.controller.dispatcher, self.site.service.deadline, perf_counter()
        try:
            decision = dispatcher.decide(observation, deadline)
        except Exception as error:  # a fault of ours must not leave the plant without setpoints
            log.exception("the decision for %s failed", stamp(observation.time))
            decision = dispatcher.fall_back(observation, f"internal error: {type(error).__name__}")
        self.decision_seconds = perf_counter() - started
        if self.decision_seconds > deadline:
            decision = dispatcher.fall_back(observation, f"the solve missed its deadline of {deadline} s")
        if self.journal is not None:
            self._unrecorded = decision, precedent
        return decision

    def hold(self) -> bool:
        """Leaves the last decision for the journal's next write, if it is only a correction. False if it is more."""
        if self.journal is not None and self._unrecorded is not None:
            decision, precedent = self._unrecorded
            is_inside = precedent and decision.setpoints.valid_until - precedent.time <= self.site.interval
            if is_inside and self.journal.hold(decision, precedent, self.controller):
                self._unrecorded = None
        return self._unrecorded is None

    def record(self, input_states: Mapping[str, Any], durably: bool = False) -> None:
        """Writes all that the journal lacks. A decision is always written durably. It blocks."""
        if self.journal is None:
            return
        self.hold()
        unrecorded, self._unrecorded = self._unrecorded, None
        if unrecorded is None:
            self.journal.write_checkpoint(self.checkpoint(input_states), durably)
        else:
            self.journal.write(*unrecorded, self.controller, self._start, self.checkpoint(input_states), self.overrides)

    def checkpoint(self, input_states: Mapping[str, Any]) -> dict[str, Any]:
        """All the small state that a restart goes on from."""
        input_states = {**input_states, "accounts": self.accounts.get_state()}
        return {**input_states, **self.controller.decision_states(), "safe_exit": self.safe_exit.get_state()}

    def fitted(self, setpoints: Setpoints) -> Setpoints:
        """Setpoints that may be from an earlier site file, for this one's devices and within their limits."""
        controls, old = self.site.controls, setpoints.values
        values = self.controller.dispatcher.safe_setpoints()
        values |= {key: min(max(old[key], each.lower), each.upper) for key, each in controls.items() if key in old}
        if values == old:
            return setpoints
        mode = Mode.DEGRADED if setpoints.mode == Mode.OPTIMAL else setpoints.mode
        notes = (*setpoints.notes, "the site file has changed since this decision")
        return replace(setpoints, values=values, mode=mode, notes=notes)

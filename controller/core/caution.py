"""What is done when too little is known to trust the policy: no slopes, no prices, or a level unknown for hours."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from controller.core.decision import Decision, Observation
from controller.notes import Code, Note
from controller.policies.base import Policy, Problem
from controller.policies.warm import WarmSolver
from twin.base.arrays import Floats
from twin.base.calendar import HOUR
from twin.base.keys import Key, Role
from twin.lp.extensions import with_floors
from twin.lp.program import TOLERANCE, PreviousSetpoints, Step
from twin.site.model import Site

TRUSTED_HOURS = 3
"""How long the twin's estimate may stand in for a store's level."""
CAUTIOUS = Note(Code.CAUTIOUS, "until it knows more, no store feeds the grid")
_NO_POWER = 1e-8


class Caution:
    """Without slopes or prices a stored kWh seems to be worth nothing, and any policy would sell it. So one interval is
    solved in its place, in which stores only hold or cover the site's own load."""

    def __init__(self, site: Site) -> None:
        self.applies = True
        """False only to replay a decision that was made without it."""
        self._site, self._solver = site, WarmSolver()
        hinted = {name for part in site.parts.values() for name in part.forecast_hints()}
        self._prices = [name for name in site.price_scale.series if name not in hinted]
        self._levels = {Key.of(name, "energy_kwh") for name in site.stores}
        self._missing_since: dict[str, float] = {}
        self._meters = {Key.of(name, "power_kw"): meter.carrier for name, meter in site.meters.items()}
        self._feeds = {
            key: (carrier, gain)
            for key, control in site.controls.items()
            if key.role is Role.POWER and key not in self._meters and (key.part in site.stores or control.lower < 0)
            for carrier, gain in site.parts[key.part].flows().get(key.field, {}).items()
            if carrier in self._meters.values()
        }
        """The setpoints of stores and of cars that can discharge, with the metered carrier that each can feed."""

    def get_state(self) -> Any:
        return dict(self._missing_since)

    def set_state(self, state: Any) -> None:
        self._missing_since = {key: time for key, time in state.items() if key in self._levels}

    def commit(self, decision: Decision) -> None:
        seen, since = decision.observation, self._missing_since
        if seen.notes or since:
            self._missing_since = {key: since.get(key, seen.time) for key in self._missing(seen)}

    def unknown_prices(self, known: Mapping[str, float]) -> list[str]:
        return [name for name in self._prices if name not in known]

    def doubts(self, seen: Observation, prices: Mapping[str, float], caveat: Note | None) -> list[Note]:
        """Why the policy cannot be left to decide. `prices` has each that was ever heard of."""
        if not self.applies:
            return []
        doubts = [Note(Code.NO_PRICE, f"{name} has no known value", name) for name in self.unknown_prices(prices)]
        for key in self._missing(seen) if self._missing_since else ():
            if seen.time - self._missing_since.get(key, seen.time) >= TRUSTED_HOURS * HOUR:
                doubts.append(Note(Code.UNKNOWN_LEVEL, f"{key} has been unknown for {TRUSTED_HOURS} h or more", key))
        return [*doubts, caveat] if caveat and caveat.code is Code.NO_SLOPES else doubts

    def decide(self, policy: Policy, problem: Problem, doubts: list[Note]) -> Step:
        """A store whose level is unknown is held at rest. If that is the only doubt, the policy still runs the rest."""
        unknown = [doubt.subject for doubt in doubts if doubt.code is Code.UNKNOWN_LEVEL]
        if len(unknown) == len(doubts) and policy.suppresses_moves:
            answer = policy.decide(problem)
            stores = [Key.of(Key(str(key)).part, "power_kw") for key in unknown]
            if not self._feeds_grid(problem, answer, stores):
                return answer
        return self._cover_own_load(problem)

    def resting(self, previous: PreviousSetpoints, doubts: list[Note]) -> PreviousSetpoints:
        """Holds each store whose level is unknown at zero, which it then leaves only for a load or a limit."""
        stores = {Key(str(doubt.subject)).part for doubt in doubts if doubt.code is Code.UNKNOWN_LEVEL}
        if not stores:
            return previous
        rests = np.array([key.part in stores and key.role is Role.POWER for key in self._site.controls])
        held = rests if previous.held is None else rests | previous.held
        return PreviousSetpoints(np.where(rests, 0.0, previous.setpoints), held)

    def _missing(self, seen: Observation) -> list[str]:
        missing = (note.subject for note in seen.notes if note.code is Code.MISSING_SIGNAL)
        return [key for key in missing if key is not None and key in self._levels]

    def _cover_own_load(self, problem: Problem) -> Step:
        """Where a carrier exports without its stores, they do not discharge. Elsewhere it does not export."""
        feeds = {key: self._row(problem, key) * gain for key, (_, gain) in self._feeds.items()}
        held = self._solve(problem, [-row for row in feeds.values()])
        exporting = self._exporting(problem, held)
        floors = [-row for key, row in feeds.items() if self._feeds[key][0] in exporting]
        if len(floors) == len(feeds):
            return held
        fed = {carrier for carrier, _ in self._feeds.values()} - exporting
        floors += [self._row(problem, key) for key, carrier in self._meters.items() if carrier in fed]
        return self._solve(problem, floors)

    def _solve(self, problem: Problem, floors: list[Floats]) -> Step:
        return self._solver.solve(problem, None, None, partial(with_floors, rows=np.array(floors)) if floors else None)

    def _feeds_grid(self, problem: Problem, answer: Step, keys: list[Key]) -> bool:
        exporting, powers = (
            self._exporting(problem, answer),
            dict(zip(problem.stage.reported, answer.reports, strict=True)),
        )
        feeds = ((key, *self._feeds[key]) for key in keys if key in self._feeds)
        return any(carrier in exporting and gain * powers[key] > TOLERANCE for key, carrier, gain in feeds)

    def _exporting(self, problem: Problem, answer: Step) -> set[str]:
        powers = dict(zip(problem.stage.reported, answer.reports.tolist(), strict=True))
        return {carrier for key, carrier in self._meters.items() if powers.get(key, 0.0) < -_NO_POWER}

    @staticmethod
    def _row(problem: Problem, key: str) -> Floats:
        stage = problem.stage
        if key not in stage.reported:
            return np.zeros(stage.width)
        row: Floats = stage.reports[[stage.reported.index(key)]].toarray()[0]
        return row

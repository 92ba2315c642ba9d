"""Why a decision was made: the decision solved again, its duals, and the prices at which it would have changed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import log10

from controller.core.cycle import Controller
from controller.core.decision import Decision, Observation
from controller.journal.playback import Moment
from controller.learning.closed_form.reserve import Reserve
from controller.notes import Code
from controller.policies.slopes import TrainedPolicy
from twin.base.units import Quantity
from twin.lp.duals import Duals, duals
from twin.messaging.messages import Mode

PRICE_STEPS = 100_000
"""Thresholds are found to one part in this of the power of ten nearest the price scale: in euros, a cent per MWh."""
NOTICEABLE = 1e-3
"""A setpoint that moves by less has not changed."""

Changes = dict[str, tuple[float, float]]
"""By setpoint, its value before and after."""


@dataclass(frozen=True)
class Threshold:
    """The nearest price, in one direction, that gives other setpoints."""

    series: str
    rises: bool
    price: float
    changes: Changes
    """Empty if nothing changes even at `price`, which is then the furthest that was tried."""


@dataclass(frozen=True)
class Explanation:
    decision: Decision
    seen: Mapping[str, float]
    """Each series in use, as the decision took it."""
    duals: Duals | None
    """None for a fallback, and where a plan was followed whose program is gone."""
    thresholds: list[Threshold]
    changes: Changes
    """How it differs from the journal. Only a supposed value should make it so."""
    reserve: Reserve | None = None


def explain(moment: Moment, supposed: Mapping[str, float]) -> Explanation:
    """`supposed` replaces series and states, in standard units. The slopes stay as they were trained."""
    controller, recorded = moment.controller, moment.entry.decision
    observation = _supposing(controller, recorded.observation, supposed)
    site, conditions = controller.site, controller.dispatcher.conditions(observation)
    seen = {name: float(conditions.series[name]) for name in (*site.series_in_use, *site.planned)}
    if recorded.setpoints.mode == Mode.FALLBACK or not moment.is_whole:
        return Explanation(recorded, seen, None, [], {})
    decision = controller.dispatcher.decide(observation)
    if decision.setpoints.mode == Mode.FALLBACK:
        return Explanation(decision, seen, None, [], _changes(recorded, decision))
    origin = controller.dispatcher.solve(observation)[1].origin
    found = duals(*origin) if origin else None

    thresholds, unit = [], 10.0 ** round(log10(conditions.price_scale))
    unknown = {note.subject for note in decision.notes if note.code is Code.NO_PRICE}
    policy, step = controller.policy, site.calendar.step_at(observation.time)
    function = policy.value_function(controller.forecaster) if isinstance(policy, TrainedPolicy) else None
    reserve = function.reserve(step, conditions.series, decision.expected) if function else None

    for name in site.series_in_use if controller.policy.suppresses_moves else ():
        if name in unknown:
            continue
        if site.series[name].measure.quantity == Quantity.PRICE and site.series[name].known != "after":

            def changes_at(price: float, name: str = name) -> Changes:
                return _changes(
                    decision, controller.dispatcher.decide(_supposing(controller, observation, {name: price}))
                )

            thresholds += [Threshold(name, way > 0, *_nearest(changes_at, seen[name], way, unit)) for way in (1, -1)]
            _supposing(controller, observation, {name: seen[name]})
    return Explanation(decision, seen, found, thresholds, _changes(recorded, decision), reserve)


def _supposing(controller: Controller, observation: Observation, values: Mapping[str, float]) -> Observation:
    """The history hears of it too, since a forecast is corrected by the present error."""
    series = {name: value for name, value in values.items() if name in controller.site.series}
    controller.history.record(controller.site.calendar.step_at(observation.time), series)
    levels = {key: values.get(key, level) for key, level in observation.levels.items()}
    inferred = {name: series.get(name, value) for name, value in observation.inferred.items()}
    return replace(observation, series={**observation.series, **series}, inferred=inferred, levels=levels)


def _changes(one: Decision, other: Decision) -> Changes:
    pairs = {key: (value, other.setpoints.values[key]) for key, value in one.setpoints.values.items()}
    return {key: (before, after) for key, (before, after) in pairs.items() if abs(after - before) > NOTICEABLE}


def _nearest(changes_at: Callable[[float], Changes], price: float, way: int, unit: float) -> tuple[float, Changes]:
    """Bisects, since the prices at which one answer of a linear program stays best have no gap between them."""
    steps = PRICE_STEPS / unit
    same = round(price * steps - way / 2)
    other = way * round(max(unit, 10 * abs(price)) * steps)
    changes = changes_at(other / steps)
    while changes and abs(other - same) > 1:
        middle = (same + other) // 2
        if found := changes_at(middle / steps):
            other, changes = middle, found
        else:
            same = middle
    return other / steps, changes

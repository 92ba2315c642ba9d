"""Values the peak and the store together, from the end of the known prices to the end of the billing period."""

import numpy as np

from controller.forecasting.patterns import kinds_of_day
from controller.learning.closed_form.inputs import KINDS, StageInputs
from controller.learning.closed_form.recursion import Recursion
from controller.learning.closed_form.reduction import store_costs
from controller.learning.closed_form.table import RestOfPeriod
from twin.base.arrays import Floats
from twin.lp.stage import Stage
from twin.modeling.parts import State

DAYS_SERVED = 7
DAYS_SAMPLED = 28
"""The rest of a longer period is taken to be these four weeks over again."""
QUIET_CHANCE = 0.15
"""The chance that the rest of the period sets no new peak, as in holidays that no calendar tells of. The last weeks
alone would make a higher peak look certain, and the store would charge up to it for nothing."""
LIKELY_PEAKS, OTHER_PEAKS = 22, 4
"""Points of the grid across the likely peaks, and on each side of them."""


def solve_rest_of_period(
    stage: Stage,
    inputs: StageInputs,
    store: State,
    peak: State,
    levels: Floats,
    end: int,
    leftover: float,
    least_kw: float,
) -> RestOfPeriod:
    """From the midnight at step `end`. `leftover` is what a kWh more in the store adds to the cost after the period.
    The peak is already `least_kw`, so lower ones are left out."""
    calendar, billing = stage.site.calendar, peak.billing
    assert billing is not None
    imports = np.concatenate([inputs.idle_imports(each) for each in (inputs.usual_days, inputs.known_days)])
    peaks = _grid_of_peaks(imports, inputs.slots, peak, store.fastest, billing.period == "day")
    peaks = peaks[first_needed(peaks, least_kw) :]
    days_left = billing.days_left(end)
    served = min(days_left, DAYS_SERVED)
    sampled = min(days_left - served, DAYS_SAMPLED)
    midnights = np.array([calendar.day_start(end, days_on=day) for day in range(served + sampled)])
    kinds = kinds_of_day(calendar, midnights).tolist()
    costs, shape = store_costs(stage, inputs.usual_days[:, :, None], peaks), (*inputs.usual_days.shape[:2], len(peaks))
    recursion = Recursion(costs, inputs.chain.transitions, levels, shape)

    def through(days: list[int], final: Floats) -> list[Floats]:
        """The table at the start of each of these kinds of day, over all error states."""
        table, found = recursion.in_every_state(final), list[Floats]()
        for kind in reversed(days):
            for slot in reversed(range(inputs.slots)):
                table = recursion.before(kind * inputs.slots + slot, table)
            found.insert(0, table @ recursion.shares)
        return found

    charges, stock = billing.price * (peaks - peaks[0]), leftover * (levels - levels[0])[:, None]
    if sampled and (repeats := (days_left - served) / sampled) > 1:
        # Each sampled day stands for several, so it weighs that much more against the one charge.
        rest = repeats * through(kinds[served:], charges / repeats + stock)[0][len(levels) // 2]
        tables = through(kinds[:served], rest + stock)
    else:
        tables = through(kinds, charges + stock)[:served]
    instants = [calendar.start(step) for step in midnights[:served].tolist()]
    hedged = (1 - QUIET_CHANCE) * np.array(tables) + QUIET_CHANCE * (charges + stock)
    return RestOfPeriod(instants, peaks, hedged, float(imports.max()))


def first_needed(peaks: Floats, least_kw: float) -> int:
    """The place of the highest peak on the grid that is not above `least_kw`, with at least one more after it."""
    return int(np.clip(np.searchsorted(peaks, least_kw, side="right") - 1, 0, len(peaks) - 2))


def _grid_of_peaks(imports: Floats, slots: int, peak: State, store_kw: float, is_daily: bool) -> Floats:
    """Fine between what the store could make of a usual day and the worst that is expected, and coarse beyond."""
    days = np.median(imports[: KINDS * slots], axis=1).reshape(KINDS, slots)
    # A store only moves energy, so it cannot hold a peak far under the day's mean.
    reachable = np.maximum(days.max(axis=1) - store_kw, 0.8 * days.mean(axis=1))
    # The shares of the span only keep the grid's three parts apart. A huge connection must not stretch them.
    span = min(peak.upper - peak.lower, 10 * (float(imports.max()) - peak.lower + store_kw) + 1)
    high = min(max(float(imports.max()), peak.lower + 0.02 * span), peak.upper - 0.01 * span)
    low = float(reachable.min() if is_daily else reachable.max())
    low = min(max(low, peak.lower + 0.02 * (high - peak.lower)), high - 0.2 * (high - peak.lower))
    top = min(high + max(store_kw, 0.01 * span), peak.upper)
    return np.concatenate(
        [
            np.linspace(peak.lower, low, OTHER_PEAKS, endpoint=False),
            np.linspace(low, high, LIKELY_PEAKS, endpoint=False),
            high + (top - high) * np.linspace(0, 1, OTHER_PEAKS + 1) ** 2,
        ]
    )

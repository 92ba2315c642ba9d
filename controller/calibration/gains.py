"""How far a store's level moves for a kWh in and for a kWh out, and how fast it decays."""

from functools import partial
from math import log1p, sqrt

import numpy as np

from controller.calibration.powers import Power, PowerReadings, best_fit
from controller.calibration.samples import Flags
from controller.calibration.tracking import Motion, Spans, Track, track
from twin.base.arrays import Floats
from twin.modeling.capabilities import Store

IN, OUT, DECAY, DRAIN = range(4)
"""The parameters: the level's move for a kWh in and out, its decay in 100 h, and a drain in per cent of the rating."""
SURE = 1.8
"""In margins. A drain is much like a loss of efficiency, so allowing for one without need would blur that."""


def decay_of(store: Store) -> float:
    return -100 * log1p(-store.loss_per_hour)


def fit_gains(
    store: Store, levels: Floats, hours: Floats, meter: PowerReadings, moved: list[bool]
) -> tuple[Track, list[str]]:
    """The fit, and remarks on it. A way in which it has not `moved` keeps the site file's efficiency."""
    stated = np.array([store.charge_efficiency, 1 / store.discharge_efficiency, decay_of(store)])

    def motion(power: Power, values: Floats) -> Motion:
        into, out = np.where(moved, values[:DECAY], stated[:DECAY])
        charge, discharge = power.mean(-1), power.mean(1)
        drain = values[DRAIN] * store.rating_kw / 100 if len(values) > DRAIN else 0.0
        added, per_kw = into * charge - out * discharge - drain, np.where(charge > discharge, into, out)
        return Motion(hours * values[DECAY] / 100, hours * added, hours * per_kw, power.variance)

    def run(power: Power, usable: Flags, guess: Floats = stated) -> Track:
        return track(levels, usable, partial(motion, power), guess, store.capacity_kwh)

    # A meter that is read in an instant shows nothing of what went in before the store ran full or empty.
    stops = meter.falls_short & ~np.r_[False, meter.falls_short[:-1]]
    usable = meter.known & ~stops
    fit, power = best_fit(meter.candidates(), partial(run, usable=usable))
    if len((spans := Spans(levels, meter.known & stops)).first):
        errors, _, _, known = spans.residuals(motion(power, fit.parameters.values))
        unseen = -np.sign(meter.order[spans.first]) @ errors
        if unseen < 2.5 * sqrt((fit.deviation**2 + known).sum()):
            fit = run(power, usable := meter.known)

    if not all(moved):  # a level that stands still would be explained as a fast decay against a steady gain
        return fit, [fit.describe(power.source, "kWh")]
    drained = run(power, usable, np.r_[stated, 0.0])
    drain = drained.parameters.estimate(lambda values: values[DRAIN] * store.rating_kw / 100)
    if not drain.differs_from(0.0, least=max(SURE * drain.margin, 0.001 * store.rating_kw)):
        return fit, [fit.describe(power.source, "kWh")]
    remark = (
        f"It {'loses' if drain.value > 0 else 'gains'} a steady {abs(drain.value):.3g} ± {drain.margin:.2g} kW: "
        "standby use, or an offset of its meter. The fit allows for that, but the site file has no key for it."
    )
    return drained, [drained.describe(power.source, "kWh"), remark]

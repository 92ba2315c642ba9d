"""A building's thermal mass, heat loss and gains.

Twice the mass, loss and gains with twice the heat give the same temperatures. So the efficiency of one service is
taken from the site file, and the rest is measured against it.
"""

from functools import partial
from math import exp

import numpy as np

from controller.calibration.ceiling import extremes
from controller.calibration.findings import CannotTell, Finding, require_samples
from controller.calibration.powers import Power, PowerReadings, best_fit
from controller.calibration.samples import Samples
from controller.calibration.tracking import Motion, Track, track
from twin.base.arrays import Floats
from twin.devices.building import Building

MASS, LOSS, GAINS, COOLING = range(4)
"""The parameters: logarithms of a factor on the site file's figure, but for more gains, as kelvin across the walls."""
WIDEST = 0.25
"""The largest margin that is still worth stating, as a share of the value."""


def fit_building(samples: Samples, name: str, building: Building) -> Finding:
    levels, hours, now = samples.reading(f"{name}.temperature_c"), samples.hours, samples.conditions
    require_samples(int(np.isfinite(levels).sum()), f"{name}.temperature_c")
    outdoor, gains = building.outdoor(now) + 0 * hours, building.gains(now) + 0 * hours
    require_samples(int(np.isfinite(outdoor + gains).sum()), "the outdoor temperature and the gains")
    services, usable = building.services(), np.isfinite(outdoor + gains)
    meters = {field: PowerReadings(samples, f"{name}.{field}", rating) for field, (_, rating, _) in services.items()}
    for field, meter in meters.items():
        require_samples(int(meter.known.sum()), f"a measured {name}.{field}")
        usable &= meter.known
    running = [field for field, meter in meters.items() if (meter.ended[usable] > 0.1 * services[field][1]).sum() > 3]
    if not running:
        raise CannotTell("it was hardly heated or cooled, so nothing gives its constants a scale")

    def constant(place: int, stated: float, values: Floats) -> float:
        return stated * exp(min(max(values[place], -12), 12)) if place < len(values) else stated

    mass, loss = partial(constant, MASS, building.capacity_kwh_per_k), partial(constant, LOSS, building.loss_kw_per_k)
    cooling = partial(constant, COOLING, building.cooling_efficiency)

    def motion(powers: tuple[Power, ...], values: Floats) -> Motion:
        heats = {"heating_kw": building.heating_efficiency, "cooling_kw": -cooling(values)}
        driven = [(heats[field], power) for field, power in zip(running, powers, strict=True)]
        heat = sum(each * power.samples.mean(0) for each, power in driven)
        size = sum(each**2 for each, _ in driven)
        variance = sum(each**2 * power.variance for each, power in driven) / size
        decay = hours * loss(values) / mass(values)
        per_kw = -np.expm1(-decay) / loss(values)
        free = gains + values[GAINS] * building.loss_kw_per_k + loss(values) * outdoor
        return Motion(decay, per_kw * (heat + free), per_kw * size**0.5, variance)

    def run(powers: tuple[Power, ...]) -> Track:
        return track(levels, usable, partial(motion, powers), np.zeros(2 + len(running)), band=10.0)

    fit, powers = best_fit(zip(*(meters[field].candidates() for field in running), strict=False), run)
    lowest, highest = extremes(levels)
    if highest - lowest < max(6 * fit.noise, 0.2):
        raise CannotTell("its temperature hardly moved. Let it swing within its comfort band")
    finding, found = Finding(name), fit.parameters
    figures = {"capacity_kwh_per_k": mass, "loss_kw_per_k": loss}
    for key, figure in (figures | {"cooling_efficiency": cooling} if len(running) > 1 else figures).items():
        estimate = found.estimate(figure)
        finding.propose(key, getattr(building, key), estimate, WIDEST * estimate.value)
    steady = found.estimate(lambda values: building.gains.add + values[GAINS] * building.loss_kw_per_k)
    key, kelvin = "gains.add" if building.gains.series else "gains", loss(found.values)
    finding.propose(key, building.gains.add, steady, widest=5 * kelvin, least=0.1 * kelvin)
    # Over a week, more loss and more gains nearly cancel. Correcting only one would fit worse than neither.
    pair = {"loss_kw_per_k": found.estimate(loss), key: steady}
    if pair.keys() & finding.changes.keys():
        if all(each.estimate for each in finding.constants if each.key in pair):
            finding.changes |= {key: estimate.rounded for key, estimate in pair.items()}
        else:
            finding.changes = {key: value for key, value in finding.changes.items() if key not in pair}
            finding.remarks.append("Its loss and gains can be mended only together, so neither is proposed.")
    reference = running[0].replace("_kw", "_efficiency")
    finding.cannot_tell(
        "it scales all the others, which suppose that it is right", **{reference: getattr(building, reference)}
    )
    finding.remarks.append(fit.describe(powers[0].source, "K"))
    return finding

"""A battery's own charge controller, which lowers the power as the level rises."""

from math import exp, log

from twin.devices.ev import Ev
from twin.devices.storage import Storage


def tapered(spec: Storage | Ev, level: float, power: float, hours: float) -> float:
    """The mean of what it takes, from `level` on, when it is offered `power` for `hours`."""
    if spec.taper is None or power <= 0:
        return power
    points = [(spec.capacity_kwh * share, spec.charge_kw * limit) for share, limit in spec.taper]
    start, left = level, hours * spec.charge_efficiency  # in this time each kW stores one kWh
    previous = points[0][0], spec.charge_kw
    for end, lowest in points:
        begin, highest = previous
        previous = end, lowest
        if level >= end:
            continue
        fall = (highest - lowest) / (end - begin) if end > begin else 0.0
        # The offer holds as far as the limit comes down to it, and from there the power decays exponentially.
        steady = power if fall else min(power, highest)
        knee = min(begin + (highest - power) / fall, end) if fall else end
        if level < knee:
            if level + steady * left <= knee:
                return (level + steady * left - start) / (hours * spec.charge_efficiency)
            level, left = knee, left - (knee - level) / steady
        if level < end:
            limit = lowest + fall * (end - level)
            if (last := limit * exp(-fall * left)) >= lowest:
                return (level + (limit - last) / fall - start) / (hours * spec.charge_efficiency)
            level, left = end, left - log(limit / lowest) / fall
    return (level + min(power, points[-1][1]) * left - start) / (hours * spec.charge_efficiency)

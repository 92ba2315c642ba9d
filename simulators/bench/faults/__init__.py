"""Every fault, by the `type` that a scenario gives it."""

from simulators.bench.faults import devices, links, registers, sensors, world
from simulators.bench.faults.base import Fault

GROUPS: dict[str, dict[str, type[Fault]]] = {
    "sensors": {
        "noise": sensors.Noise,
        "late": sensors.Late,
        "bias": sensors.Bias,
        "drift": sensors.Drift,
        "stuck": sensors.Stuck,
        "dropout": sensors.Dropout,
        "wrong-sign": sensors.WrongSign,
        "wrong-unit": sensors.WrongUnit,
        "words": sensors.Words,
        "missing-register": registers.MissingRegister,
    },
    "devices": {
        "lag": devices.Lag,
        "dead-time": devices.DeadTime,
        "derating": devices.Derating,
        "trip": devices.Trip,
        "ignored-setpoint": devices.Ignored,
        "less-capacity": devices.LessCapacity,
        "overload": devices.Overload,
    },
    "links": {
        "delay": links.Delay,
        "loss": links.Loss,
        "repeats": links.Repeats,
        "reordering": links.Reordering,
        "broker-restart": links.BrokerRestart,
        "clock-skew": links.ClockSkew,
    },
    "world": {
        "load-step": world.LoadStep,
        "price-spike": world.PriceSpike,
        "wrong-forecast": world.WrongForecast,
        "late-forecast": world.LateForecast,
        "grid-outage": devices.GridOutage,
    },
}
TYPES = {name: fault for group in GROUPS.values() for name, fault in group.items()}

"""Reactive power as a simulated device gives it."""

from collections.abc import Mapping

from simulators.plant.devices.base import within
from twin.devices.reactive import Reactive


def reactive_output(spec: Reactive, setpoints: Mapping[str, float], working: float) -> float:
    """As near to the setpoint as the working share of its range allows."""
    least, most = spec.reactive_range()
    return within(setpoints.get("reactive_kvar", 0.0), working * least, working * most)


def reactive_field(spec: Reactive, kvar: float) -> dict[str, float]:
    return {"reactive_kvar": kvar} if spec.max_kvar or spec.min_kvar else {}

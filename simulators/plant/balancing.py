"""Makes every carrier balance after the machines have gone to their setpoints."""

from collections.abc import Mapping, Sequence
from typing import Any

from simulators.plant.devices.base import BalancingPriority, DeviceSimulator

NEGLIGIBLE_KW = 1e-8
MAX_PASSES = 200
_ROUNDS = [priority for priority in BalancingPriority if priority >= BalancingPriority.GRID]


def balance(on_carrier: Mapping[str, Sequence[DeviceSimulator[Any]]]) -> dict[str, float]:
    """Moves machines until nothing more helps, and gives each carrier's remaining surplus.

    A converter that mends one carrier upsets another, so every carrier tries the gentle resorts before any tries a
    harsher one.
    """
    for harshest in _ROUNDS:
        for _ in range(sum(map(len, on_carrier.values()))):
            if not (circling := _settle(on_carrier, harshest)):
                break
            # Converters in a ring are handing a mismatch round. The least of them only carries what circulates.
            min(circling, key=lambda simulator: simulator.power).move(0.0, BalancingPriority.EASE_CONVERTER)
        left = {carrier: _surplus(carrier, simulators) for carrier, simulators in on_carrier.items()}
        if all(abs(surplus) <= NEGLIGIBLE_KW for surplus in left.values()):
            break
    return left


def _settle(
    on_carrier: Mapping[str, Sequence[DeviceSimulator[Any]]], harshest: BalancingPriority
) -> list[DeviceSimulator[Any]]:
    """Mends each carrier in turn until all are at rest, or else gives the converters that are still moving."""
    moved: list[DeviceSimulator[Any]] = []
    for _ in range(MAX_PASSES):
        moved = [
            simulator
            for carrier, simulators in on_carrier.items()
            for simulator in _mend(carrier, simulators, harshest)
        ]
        if not moved:
            break
    return [simulator for simulator in moved if len(simulator.ports) > 1 and simulator.power > 0]


def _surplus(carrier: str, simulators: Sequence[DeviceSimulator[Any]]) -> float:
    return sum(simulator.flow(carrier) for simulator in simulators)


def _mend(
    carrier: str, simulators: Sequence[DeviceSimulator[Any]], harshest: BalancingPriority
) -> list[DeviceSimulator[Any]]:
    """Gives the machines that it moved."""
    surplus = _surplus(carrier, simulators)
    if abs(surplus) <= NEGLIGIBLE_KW:
        return []
    simulated = (simulator for simulator in simulators if simulator.measured is None)
    offers = [(offer, simulator) for simulator in simulated if (offer := simulator.offer(carrier, surplus < 0))]
    moved: list[DeviceSimulator[Any]] = []
    may_force = True
    for offer, simulator in sorted(offers, key=lambda pair: (pair[0].priority, pair[0].order)):
        if offer.priority > harshest or not surplus or (offer.priority == BalancingPriority.FORCE and not may_force):
            break
        if (left := simulator.take_up(carrier, surplus, offer)) is not None:
            moved.append(simulator)
            surplus = left
            may_force = (
                offer.priority == BalancingPriority.FORCE
            )  # what has just moved may have another gentle offer to make
    return moved

"""Makes every carrier balance after the devices have gone to their setpoints."""

from collections.abc import Mapping, Sequence
from typing import Any

from simulators.plant.devices.base import BalancingPriority, DeviceSimulator

NEGLIGIBLE_KW = 1e-8
MAX_PASSES = 200
_ROUNDS = [priority for priority in BalancingPriority if priority >= BalancingPriority.GRID]


def balance(on_carrier: Mapping[str, Sequence[DeviceSimulator[Any]]]) -> dict[str, float]:
    """Moves devices until nothing more helps, and gives each carrier's remaining surplus.

    A converter that balances one carrier upsets another. So every carrier tries the measures of one priority before any
    goes on to the next.
    """
    for up_to in _ROUNDS:
        for _ in range(sum(map(len, on_carrier.values()))):
            if not (circling := _balance_all(on_carrier, up_to)):
                break
            # Converters in a ring pass the mismatch on for ever. Stopping the one with the least power ends that.
            min(circling, key=lambda simulator: abs(simulator.power)).move(0.0, BalancingPriority.EASE_CONVERTER)
        left = {carrier: _surplus(carrier, simulators) for carrier, simulators in on_carrier.items()}
        if all(abs(surplus) <= NEGLIGIBLE_KW for surplus in left.values()):
            break
    return left


def _balance_all(
    on_carrier: Mapping[str, Sequence[DeviceSimulator[Any]]], up_to: BalancingPriority
) -> list[DeviceSimulator[Any]]:
    """Balances each carrier in turn until all are at rest, or else gives the converters that are still moving."""
    moved: list[DeviceSimulator[Any]] = []
    for _ in range(MAX_PASSES):
        moved = [
            simulator
            for carrier, simulators in on_carrier.items()
            for simulator in _balance_carrier(carrier, simulators, up_to)
        ]
        if not moved:
            break
    return [simulator for simulator in moved if len(simulator.ports) > 1 and simulator.power]


def _surplus(carrier: str, simulators: Sequence[DeviceSimulator[Any]]) -> float:
    return sum(simulator.flow(carrier) for simulator in simulators)


def _balance_carrier(
    carrier: str, simulators: Sequence[DeviceSimulator[Any]], up_to: BalancingPriority
) -> list[DeviceSimulator[Any]]:
    """Gives the devices that it moved."""
    surplus = _surplus(carrier, simulators)
    if abs(surplus) <= NEGLIGIBLE_KW:
        return []
    simulated = (simulator for simulator in simulators if simulator.measured is None)
    offers = [(offer, simulator) for simulator in simulated if (offer := simulator.offer(carrier, surplus < 0))]
    moved: list[DeviceSimulator[Any]] = []
    may_force = True
    for offer, simulator in sorted(offers, key=lambda pair: (pair[0].priority, pair[0].order)):
        if offer.priority > up_to or not surplus or (offer.priority == BalancingPriority.FORCE and not may_force):
            break
        if (left := simulator.take_up(carrier, surplus, offer)) is not None:
            moved.append(simulator)
            surplus = left
            if offer.has_sequel and left:
                return moved + _balance_carrier(carrier, simulators, up_to)
            # A device that has just moved may have another offer, which must be tried before any unit is forced.
            may_force = offer.priority == BalancingPriority.FORCE
    return moved

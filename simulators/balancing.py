"""Makes every carrier balance after the machines have gone to their setpoints."""

from collections.abc import Mapping, Sequence
from typing import Any

from simulators.devices.base import Machine, Resort

NEGLIGIBLE_KW = 1e-8
MAX_PASSES = 200
_ROUNDS = [resort for resort in Resort if resort >= Resort.GRID]


def balance(on_carrier: Mapping[str, Sequence[Machine[Any]]]) -> dict[str, float]:
    """Moves machines until nothing more helps, and gives each carrier's remaining surplus.

    A converter that mends one carrier upsets another, so every carrier tries the gentle resorts before any tries a
    harsher one.
    """
    for harshest in _ROUNDS:
        for _ in range(sum(map(len, on_carrier.values()))):
            if not (circling := _settle(on_carrier, harshest)):
                break
            # Converters in a ring are handing a mismatch round. The least of them only carries what circulates.
            min(circling, key=lambda machine: machine.power).move(0.0, Resort.EASE_CONVERTER)
        left = {carrier: _surplus(carrier, machines) for carrier, machines in on_carrier.items()}
        if all(abs(surplus) <= NEGLIGIBLE_KW for surplus in left.values()):
            break
    return left


def _settle(on_carrier: Mapping[str, Sequence[Machine[Any]]], harshest: Resort) -> list[Machine[Any]]:
    """Mends each carrier in turn until all are at rest, or else gives the converters that are still moving."""
    moved: list[Machine[Any]] = []
    for _ in range(MAX_PASSES):
        moved = [machine for carrier, machines in on_carrier.items() for machine in _mend(carrier, machines, harshest)]
        if not moved:
            break
    return [machine for machine in moved if len(machine.ports) > 1 and machine.power > 0]


def _surplus(carrier: str, machines: Sequence[Machine[Any]]) -> float:
    return sum(machine.flow(carrier) for machine in machines)


def _mend(carrier: str, machines: Sequence[Machine[Any]], harshest: Resort) -> list[Machine[Any]]:
    """Gives the machines that it moved."""
    surplus = _surplus(carrier, machines)
    if abs(surplus) <= NEGLIGIBLE_KW:
        return []
    simulated = (machine for machine in machines if machine.measured is None)
    offers = [(offer, machine) for machine in simulated if (offer := machine.offer(carrier, surplus < 0))]
    moved: list[Machine[Any]] = []
    may_force = True
    for offer, machine in sorted(offers, key=lambda pair: (pair[0].resort, pair[0].order)):
        if offer.resort > harshest or not surplus or (offer.resort == Resort.FORCE and not may_force):
            break
        if (left := machine.take_up(carrier, surplus, offer)) is not None:
            moved.append(machine)
            surplus = left
            may_force = offer.resort == Resort.FORCE  # what has just moved may have another gentle offer to make
    return moved

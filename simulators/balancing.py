"""Makes every carrier balance after the machines have gone to their setpoints."""

from collections.abc import Mapping, Sequence
from typing import Any

from simulators.devices.base import Machine, Resort

NEGLIGIBLE_KW = 1e-8
MAX_PASSES = 200


def balance(on_carrier: Mapping[str, Sequence[Machine[Any]]]) -> dict[str, float]:
    """Moves machines until nothing more helps, and gives each carrier's remaining surplus.

    A converter that mends one carrier upsets another, so every carrier tries the gentle resorts before any tries a
    harsher one.
    """
    for harshest in Resort:
        for _ in range(MAX_PASSES):
            moved = [_mend(carrier, machines, harshest) for carrier, machines in on_carrier.items()]
            if not any(moved):
                break
        left = {carrier: _surplus(carrier, machines) for carrier, machines in on_carrier.items()}
        if all(abs(surplus) <= NEGLIGIBLE_KW for surplus in left.values()):
            break
    return left


def _surplus(carrier: str, machines: Sequence[Machine[Any]]) -> float:
    return sum(machine.ports[carrier] * machine.power for machine in machines)


def _mend(carrier: str, machines: Sequence[Machine[Any]], harshest: Resort) -> bool:
    surplus = _surplus(carrier, machines)
    if abs(surplus) <= NEGLIGIBLE_KW:
        return False
    offers = [(offer, machine) for machine in machines if (offer := machine.offer(carrier, surplus < 0))]
    moved = False
    for offer, machine in sorted(offers, key=lambda pair: (pair[0].resort, pair[0].order)):
        gain = machine.ports[carrier]
        full_effect = gain * (offer.limit - machine.power)
        if offer.resort > harshest or full_effect * surplus >= 0:
            continue
        if abs(full_effect) >= abs(surplus):
            machine.move(machine.power - surplus / gain, offer.resort)
            return True
        machine.move(offer.limit, offer.resort)
        surplus += full_effect
        moved = True
    return moved

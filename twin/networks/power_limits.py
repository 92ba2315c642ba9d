"""Voltage and line limits as rows over the injections, without those that cannot bind or that others imply."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from twin.arrays import Floats, Ints
from twin.networks.circuit import Complexes
from twin.networks.power_linear import LinearFlow
from twin.networks.power_losses import Injections
from twin.program import solver

SIDES = 24
"""Of the polygon inside a line's circle of apparent power. It gives away at most 0.9 %."""
_LOSS_ROOM = 0.15
"""A limit this near to binding without losses may bind with them."""
_MOST_TRIED = 2000


@dataclass(frozen=True)
class Limit:
    """`gains @ injections + per_loss * losses <= room`, in kW or kvar at the place where they help most."""

    element: str
    gains: Floats
    per_loss: float
    room: float


@dataclass(frozen=True)
class _Candidates:
    elements: list[str]
    gains: Floats
    """By limit and injection, and last for the losses."""
    room: Floats


def find_limits(
    flow: LinearFlow, injections: Injections, lost: Complexes | None, margin: float, can_shed: bool
) -> list[Limit]:
    """`lost` is where the losses are taken. A limit on which nothing that is controlled has any effect is left out."""
    circuit = flow.circuit
    losses = np.zeros(len(circuit.buses)) if lost is None else lost
    response, at_rest = flow.response(np.column_stack([injections.patterns, -losses])), flow.at_rest()
    families = [_line_limits(flow, response.lines, at_rest.lines[:, 0], injections, margin)]
    if flow.model != "dc":
        families += _voltage_limits(flow, response.buses.real, at_rest.buses[:, 0].real, margin)
    limits = []
    for family in families:
        strongest = abs(family.gains[:, : -1 if can_shed else -2]).max(axis=1, initial=0)
        helped = np.flatnonzero(strongest > 1e-6 * abs(family.gains[:, :-1]).max(initial=0))
        room = family.room - (lost is not None) * _LOSS_ROOM * abs(family.room)
        tolerance = 1e-6 if lost is None else max(margin / 4, 1e-4)
        for at in helped[_needed(family.gains[helped, :-1], room[helped], injections, tolerance)]:
            unit = abs(family.gains[at, :-1]).max()
            # Losses get no credit where they help, or the program would invent some.
            per_loss = max(family.gains[at, -1], 0.0) / unit
            limits.append(Limit(family.elements[at], family.gains[at, :-1] / unit, per_loss, family.room[at] / unit))
    return limits


def _voltage_limits(flow: LinearFlow, gains: Floats, at_rest: Floats, margin: float) -> list[_Candidates]:
    circuit, held = flow.circuit, flow.circuit.held.mean()
    families = []
    for sign, side, band in ((-1, "low", circuit.band[0]), (1, "high", circuit.band[1])):
        buses = circuit.free[(band[circuit.free] > 0) & np.isfinite(band[circuit.free])]
        voltage = band[buses] - sign * margin * abs(band[buses] - held)
        # A voltage is linear in its square. Taken as linear itself, it needs its limit moved by the difference.
        level = flow.level(voltage) if flow.model == "lindistflow" else held + (voltage**2 - held**2) / 2
        names = [f"bus {circuit.buses[bus].name} {side}" for bus in buses]
        families.append(_Candidates(names, sign * gains[buses], sign * (level - at_rest[buses])))
    return families


def _line_limits(
    flow: LinearFlow, gains: Complexes, at_rest: Complexes, injections: Injections, margin: float
) -> _Candidates:
    sides = 2 if flow.model == "dc" else SIDES
    limits = (1 - margin) * flow.circuit.limit_kva
    most = abs(gains[:, :-1]) @ np.maximum(injections.upper, -injections.lower) + abs(at_rest)
    lines = np.flatnonzero(most > (1 - 2 * _LOSS_ROOM) * limits)
    # The polygon has a corner where the power is all active.
    turns = np.array([1, -1]) if sides == 2 else np.exp(2j * np.pi * (np.arange(sides) + 0.5) / sides)
    inside = 1.0 if sides == 2 else np.cos(np.pi / sides)
    return _Candidates(
        [f"line {line}" for line in lines for _ in turns],
        (gains[lines, None] * turns[:, None]).real.reshape(-1, gains.shape[1]),
        (inside * limits[lines, None] - (at_rest[lines, None] * turns).real).ravel(),
    )


def _needed(gains: Floats, room: Floats, injections: Injections, tolerance: float) -> Ints:
    """The rows that keep all others within `tolerance` of their room, by Clarkson's method.

    Each row is pushed as far as the rows kept so far allow. If that breaks it, the row most broken there is kept.
    """
    lower, upper = injections.lower, injections.upper
    most = np.maximum(gains * lower, gains * upper).sum(axis=1)
    candidates = np.flatnonzero(most > room)
    # On the unit box and in shares of the room, so that one tolerance fits all.
    spans = np.maximum(np.maximum(upper, -lower), 1.0)
    sizes = np.maximum(abs(room), 1e-3 * abs(most - room))[candidates]
    rows, bounds = gains[candidates] * spans / sizes[:, None], room[candidates] / sizes
    count, nothing = len(spans), np.zeros(0)
    empty = sparse.csr_array((0, count))
    highs = solver.load(solver.Arrays(np.zeros(count), lower / spans, upper / spans, empty, nothing, nothing))
    middle, reach = (upper + lower) / 2 / spans, (upper - lower) / 2 / spans
    columns, kept, undecided = np.arange(count), list[int](), np.arange(len(candidates))
    while len(undecided) and len(kept) < _MOST_TRIED:
        highs.changeColsCost(count, columns, -rows[undecided[0]])
        highs.run()
        if highs.getModelStatus().value != solver.OPTIMAL:
            break  # the limits cannot all be kept, so none implies another
        if -highs.getObjectiveValue() <= bounds[undecided[0]] + tolerance:
            undecided = undecided[1:]
            continue
        others = rows[undecided]
        at = undecided[(others @ np.array(highs.getSolution().col_value) - bounds[undecided]).argmax()]
        kept.append(at)
        highs.addRow(-np.inf, bounds[at], count, columns, rows[at])
        # Its neighbours along a feeder are often below it all over the box, and need no solve of their own.
        others -= rows[at]
        undecided = undecided[others @ middle + abs(others) @ reach > bounds[undecided] - bounds[at] + tolerance]
    return candidates[np.union1d(undecided, kept).astype(np.int64)]

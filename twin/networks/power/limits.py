"""Voltage, angle and line limits as rows over the injections, without those that cannot bind or that others imply."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from twin.base.arrays import Floats, Ints
from twin.modeling import solver
from twin.networks.power.circuit import Circuit, Complexes
from twin.networks.power.linear import LinearFlow, Response
from twin.networks.power.losses import Injections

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
class _Family:
    """Limits of one kind. Each keeps the real part of `turn` times a bus's or a line's quantity below `bound`."""

    kind: str
    places: Ints
    turns: Complexes
    bounds: Floats

    def __getitem__(self, chosen: Ints) -> "_Family":
        return _Family(self.kind, self.places[chosen], self.turns[chosen], self.bounds[chosen])

    def name(self, at: int, circuit: Circuit) -> str:
        place = self.places[at]
        if self.kind == "line":
            return f"the rating of line {place + 1}, from {circuit.lines[place].start} to {circuit.lines[place].end}"
        return f"the {self.kind} of bus {circuit.buses[place].name}"

    def read(self, response: Response) -> Floats:
        return (self.turns[:, None] * (response.lines if self.kind == "line" else response.buses)[self.places]).real


def find_limits(
    flow: LinearFlow,
    injections: Injections,
    is_lossy: bool,
    margin: float,
    can_shed: bool,
    max_angle_deg: float | None = None,
) -> list[Limit]:
    """A limit on which nothing that is controlled has any effect is left out."""
    response, at_rest = flow.response(injections.patterns), flow.at_rest()
    families = [_line_limits(flow, abs(response.lines) @ injections.spans + abs(at_rest.lines[:, 0]), margin)]
    if flow.model != "dc":
        families += _voltage_limits(flow, margin)
    if max_angle_deg is not None:
        families.append(_angle_limits(flow.circuit, (1 - margin) * np.radians(max_angle_deg)))
    limits = []
    for family in families:
        gains, room = family.read(response), family.bounds - family.read(at_rest)[:, 0]
        strongest = abs(gains if can_shed else gains[:, :-1]).max(axis=1, initial=0)
        helped = np.flatnonzero(strongest > 1e-6 * abs(gains).max(initial=0))
        tolerance, near = (max(margin / 4, 1e-4), _LOSS_ROOM * abs(room)) if is_lossy else (1e-6, 0.0)
        kept = helped[_needed(gains[helped], (room - near)[helped], injections, tolerance)]
        family, gains, room = family[kept], gains[kept], room[kept]
        per_loss = np.zeros(len(kept))
        if is_lossy and len(kept):
            per_loss, room = _allow_for_losses(flow, family, injections, gains, room)
        for at, unit in enumerate(abs(gains).max(axis=1)):
            element = family.name(at, flow.circuit)
            limits.append(Limit(element, gains[at] / unit, per_loss[at] / unit, room[at] / unit))
    return limits


def _allow_for_losses(
    flow: LinearFlow, family: _Family, injections: Injections, gains: Floats, room: Floats
) -> tuple[Floats, Floats]:
    """How much of each limit a kW of losses uses up, and the room that is left.

    Losses are taken to arise where the bus loads cause them. A device causes them elsewhere, so each limit also sets
    aside the difference that the device with most effect on it would make by reaching it alone.
    """
    circuit, worst = flow.circuit, np.where(gains > 0, injections.upper, injections.lower)
    effects = (gains * worst)[:, :-1]
    reach, device = effects.max(axis=1, initial=0), np.column_stack([effects, 0 * room]).argmax(axis=1)
    power = worst[np.arange(len(room)), device] * np.clip(np.minimum(room, reach) / reach.clip(1e-12), 0, 1)
    dispatches = np.column_stack([injections.patterns[:, -1], injections.patterns[:, device] * power])
    lost = circuit.impedance[:, None] * abs(flow.response(dispatches).lines) ** 2
    # With half of each line's losses taken at either end, LinDistFlow is the exact branch flow model.
    taken = np.zeros(dispatches.shape, dtype=complex)
    for buses in circuit.ends:
        np.add.at(taken, buses, lost / 2)
    used, lost_kw = family.read(flow.response(-taken)), lost.real.sum(axis=0)
    # Losses get no credit where they help, or the program would overstate them.
    per_loss = used[:, 0].clip(0) / lost_kw[0] if lost_kw[0] > 0.01 * abs(lost[:, 0]).sum() else 0 * room
    return per_loss, room - (used[:, 1:].diagonal() - per_loss * lost_kw[1:]).clip(0)


def _voltage_limits(flow: LinearFlow, margin: float) -> list[_Family]:
    circuit, held = flow.circuit, flow.circuit.held.mean()
    families = []
    for sign, side, band in ((-1, "lowest", circuit.band[0]), (1, "highest", circuit.band[1])):
        buses = circuit.free[(band[circuit.free] > 0) & np.isfinite(band[circuit.free])]
        voltage = band[buses] - sign * margin * abs(band[buses] - held)
        # It is a voltage's square that is nearly linear, so `linear-ac` has its limits moved by the difference.
        level = flow.level(held) + (voltage**2 - held**2) / 2
        families.append(_Family(f"{side} voltage", buses, np.full(len(buses), sign, dtype=complex), sign * level))
    return families


def _angle_limits(circuit: Circuit, most: float) -> _Family:
    """Peng's eq. 39. A bus's angle is the imaginary part of its quantity, which a quarter turn makes the real one."""
    places = np.repeat(circuit.free, 2)
    return _Family("largest angle", places, np.tile([-1j, 1j], len(circuit.free)), np.full(len(places), most))


def _line_limits(flow: LinearFlow, most_kva: Floats, margin: float) -> _Family:
    limits = (1 - margin) * flow.circuit.limit_kva
    lines = np.flatnonzero(most_kva > (1 - 2 * _LOSS_ROOM) * limits)
    if flow.model == "dc":
        turns, inside = np.array([1, -1], dtype=complex), 1.0
    else:  # with a corner where the power is all active
        turns, inside = np.exp(2j * np.pi * (np.arange(SIDES) + 0.5) / SIDES), np.cos(np.pi / SIDES)
    places = np.repeat(lines, len(turns))
    return _Family("line", places, np.tile(turns, len(lines)), inside * limits[places])


def _needed(gains: Floats, room: Floats, injections: Injections, tolerance: float) -> Ints:
    """The rows that keep all others within `tolerance` of their room, by Clarkson's method.

    Each row is pushed as far as the rows kept so far allow. If that breaks it, the row most broken there is kept.
    """
    lower, upper = injections.lower, injections.upper
    most = np.maximum(gains * lower, gains * upper).sum(axis=1)
    candidates = np.flatnonzero(most > room)
    # On the unit box and in shares of the room, so that one tolerance fits all.
    spans = np.maximum(injections.spans, 1.0)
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

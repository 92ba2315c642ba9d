"""A power network's losses as a sum of a few convex curves, each along one direction of the injections.

Losses are nearly the sum of r·|S|² over the lines, a quadratic form. Its first direction is that in which the bus loads
grow, and there the curve follows an AC flow worked out beforehand. The others are the form's main axes at right angles
to it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear

from twin.base.arrays import Floats
from twin.networks.power.circuit import Circuit, Complexes
from twin.networks.power.linear import LinearFlow, factorise

MOST_DIRECTIONS = 8
_LOAD_PIECES, _OTHER_PIECES = 16, 8
_MOST_FOR_FLOOR = 100


@dataclass(frozen=True)
class Injections:
    """What can vary in a network: each device bus's active and reactive power, and the bus loads."""

    patterns: Complexes
    """By bus, one column for each. The last is the loads', for each kVA of them."""
    lower: Floats
    upper: Floats

    @property
    def spans(self) -> Floats:
        return np.maximum(self.upper, -self.lower)


@dataclass(frozen=True)
class Curve:
    """Losses at `points`, one of which is 0, of the coordinate `gains @ injections + offset`."""

    gains: Floats
    offset: float
    points: Floats
    losses: Floats

    @property
    def slopes(self) -> Floats:
        return np.diff(self.losses) / np.diff(self.points)

    def __call__(self, coordinates: Floats) -> Floats:
        """The outermost pieces have no end."""
        return np.max(self.losses[:-1] + self.slopes * (coordinates[:, None] - self.points[:-1]), axis=1)


class Losses:
    """Fits the convex loss curves of a circuit over the range of its injections."""

    def __init__(self, circuit: Circuit, injections: Injections) -> None:
        self._circuit, self._injections = circuit, injections
        flow = LinearFlow(circuit, "linear-ac")
        self._ray = injections.patterns[:, -1]
        if not self._ray[circuit.free].any():  # with no bus loads, the devices' buses stand in for them
            self._ray = -injections.patterns[:, :-1].real.sum(axis=1).astype(complex)
        along = flow.response(self._ray[:, None])
        self._capacity = float(along.capacity[0])
        self._form = self._weighted(flow.response(injections.patterns).lines)
        self._at_rest, self._along = self._weighted(flow.at_rest().lines)[:, 0], self._weighted(along.lines)[:, 0]

        size = float(self._along @ self._along)
        gains = self._along @ self._form / size if size else np.zeros(len(injections.lower))
        others = self._axes(self._form - np.outer(self._along, gains))
        points = self._points(gains, 0.0, self._capacity, _LOAD_PIECES)
        # Where the AC flow is not quite convex, the curve is.
        slopes = np.maximum.accumulate(np.diff(self._on_ray(points)) / np.diff(points))
        self.curves = [Curve(gains, 0.0, points, np.append(0.0, np.cumsum(slopes * np.diff(points)))), *others]
        self.steepest = float(slopes[-1])
        """The most that losses grow for each kVA of bus load."""

    def remainder(self) -> tuple[Floats, Floats]:
        """By bus load, what makes the curves add up to the AC flow's losses while no device gives or takes."""
        loads = self._loads(129)
        return loads, self._on_ray(loads) - sum(curve(curve.gains[-1] * loads + curve.offset) for curve in self.curves)

    def least(self, export_kw: float, at_slack: tuple[float, float]) -> tuple[Floats, Floats]:
        """By bus load, the least losses that any dispatch has while it exports this much."""
        circuit, injections, loads = self._circuit, self._injections, self._loads(17)
        if len(injections.lower) > _MOST_FOR_FLOOR:
            return loads, np.zeros(len(loads))
        # The devices at the slack bus are one more column, which causes no losses. The balance is a heavy last row.
        heavy = 100 * max(float(np.linalg.norm(self._form, axis=0).max()), 1e-6)
        active = injections.patterns.real.sum(axis=0)
        basis, triangle = np.linalg.qr(np.column_stack([self._form[:, :-1], np.zeros(len(self._form))]))
        matrix = np.vstack([triangle / heavy, np.append(active[:-1], 1.0)])
        bounds = np.append(injections.lower[:-1], at_slack[0]), np.append(injections.upper[:-1], at_slack[1]) + 1e-6
        best = []
        for load in loads:
            fixed = basis.T @ (self._at_rest + load * self._form[:, -1]) / heavy
            target = np.append(-fixed, export_kw - active[-1] * load - circuit.generation_kw)
            best.append([*lsq_linear(matrix, target, bounds, method="bvls").x[:-1], load])
        return loads, np.nan_to_num(ac_losses(circuit, injections.patterns @ np.array(best).T)).clip(0)

    def _loads(self, count: int) -> Floats:
        return np.unique(np.linspace(0, self._injections.upper[-1], count))

    def _weighted(self, flows: Complexes) -> Floats:
        """Line flows as real vectors whose squared length is the losses."""
        weighted = np.sqrt(self._circuit.impedance.real.clip(0))[:, None] * flows
        return np.vstack([weighted.real, weighted.imag])

    def _on_ray(self, loads: Floats) -> Floats:
        """The AC flow's losses. Where it has no answer, the quadratic form carries on from the last."""
        quadratic = ((self._at_rest[:, None] + np.outer(self._along, loads)) ** 2).sum(axis=0)
        excess = ac_losses(self._circuit, np.outer(self._ray, loads)) - quadratic
        known = np.isfinite(excess)
        return quadratic + np.interp(loads, loads[known], excess[known]) if known.any() else quadratic

    def _axes(self, form: Floats) -> list[Curve]:
        spans = self._injections.spans
        axes, sizes, _ = np.linalg.svd(form * spans, full_matrices=False)
        worth_a_curve = sizes > 1e-3 * np.linalg.norm(self._form * spans, axis=0).max()
        most = self._capacity * float(np.linalg.norm(self._along))
        curves = []
        for axis in axes.T[worth_a_curve][:MOST_DIRECTIONS]:
            unit = float(abs(axis @ form).max())  # so that the coordinate is of the size of a device's kW
            gains, offset = axis @ form / unit, float(axis @ self._at_rest) / unit
            points = self._points(gains, offset, most / unit, _OTHER_PIECES)
            curves.append(Curve(gains, offset, points, (unit * points) ** 2))
        return curves

    def _points(self, gains: Floats, offset: float, most: float, pieces: int) -> Floats:
        """Close together near zero and wider further out, as far as the coordinate can go either way."""
        extremes = (
            np.sort([gains * self._injections.lower, gains * self._injections.upper], axis=0).sum(axis=1) + offset
        )
        far = max(float(abs(extremes).max()), 1.0)
        back, forth = np.clip(extremes * [-1, 1], 1e-3 * far, None).clip(None, max(most, 1e-3 * far))
        counts = (int(np.ceil(pieces * np.sqrt(reach / max(back, forth)))) for reach in (back, forth))
        behind, ahead = (np.linspace(0, 1, count + 1) ** 1.5 for count in counts)
        return np.concatenate([-back * behind[:0:-1], forth * ahead])


def ac_losses(circuit: Circuit, injections: Complexes) -> Floats:
    """For each column of injections, by fixed-point iteration on the bus matrix. NaN where that does not settle."""
    (start, end), series, tap = circuit.ends, 1 / circuit.impedance, circuit.tap
    own = series + 0.5j * circuit.charging
    entries = np.concatenate([own / abs(tap) ** 2, -series / tap.conj(), -series / tap, own])
    places = np.concatenate([start, start, end, end]), np.concatenate([start, end, start, end])
    matrix = sparse.csr_array((entries, places)) + sparse.diags_array(circuit.shunt)
    factors, free = factorise(circuit, matrix), circuit.free
    voltages = np.zeros(injections.shape, dtype=complex)
    voltages[circuit.slack] = circuit.held[:, None]
    voltages[free] = unloaded = factors.solve(-(matrix @ voltages)[free])
    powers = (injections + circuit.generation[:, None])[free]
    with np.errstate(all="ignore"):
        for _ in range(40):
            before = voltages[free]
            voltages[free] = unloaded + factors.solve((powers / before).conj())
            if (settled := abs(voltages[free] - before).max(axis=0) < 1e-7).all():
                break
        in_lines = series.real @ abs(voltages[start] / tap[:, None] - voltages[end]) ** 2
        return np.where(settled, in_lines + circuit.shunt.real @ abs(voltages) ** 2, np.nan)

"""Convex piecewise-linear functions of one variable, many at a time."""

from dataclasses import dataclass

import numpy as np

from twin.base.arrays import Floats

SHORTEST = 1e-9


@dataclass(frozen=True)
class Curves:
    """Each starts at the point (`start`, `value`), and goes on in segments of rising slope.

    The leading axes of all four arrays broadcast together. The last has length 1, or is the segments.
    """

    start: Floats
    value: Floats
    lengths: Floats
    slopes: Floats

    @classmethod
    def linear(cls, lower: Floats | float, upper: Floats | float, slope: Floats | float) -> "Curves":
        start, end, slopes = (np.asarray(each, dtype=float)[..., None] for each in (lower, upper, slope))
        return _tidy(start, slopes * start, np.maximum(end - start, 0.0), slopes)

    @property
    def end(self) -> Floats:
        return self.start + self.lengths.sum(axis=-1, keepdims=True)

    def at(self, points: Floats) -> Floats:
        """Points lie along the last axis. Outside its domain, a curve stays level."""
        values, left = self.value + np.zeros_like(points), points - self.start
        for length, slope in self._segments():
            values = values + slope * np.minimum(np.maximum(left, 0.0), length)
            left = left - length
        return values

    def stretched(self, factor: float) -> "Curves":
        """The function of `factor` times this one's variable."""
        if factor > 0:
            return Curves(factor * self.start, self.value, factor * self.lengths, self.slopes / factor)
        last = self.value + (self.lengths * self.slopes).sum(axis=-1, keepdims=True)
        return Curves(factor * self.end, last, -factor * self.lengths[..., ::-1], self.slopes[..., ::-1] / factor)

    def merged(self, other: "Curves") -> "Curves":
        """The least cost of a sum of both variables: their merit order, or infimal convolution."""
        shape = np.broadcast_shapes(*(each.shape[:-1] for own in (self, other) for each in (own.lengths, own.slopes)))

        def joined(one: Floats, two: Floats) -> Floats:
            return np.concatenate([np.broadcast_to(each, (*shape, each.shape[-1])) for each in (one, two)], axis=-1)

        start, value = self.start + other.start, self.value + other.value
        if not self.lengths.shape[-1] or not other.lengths.shape[-1]:
            longer = self if self.lengths.shape[-1] else other
            return Curves(start, value, longer.lengths, longer.slopes)
        return _tidy(start, value, joined(self.lengths, other.lengths), joined(self.slopes, other.slopes))

    def plus(self, other: "Curves") -> "Curves":
        """The sum, where both are defined."""
        start = np.maximum(self.start, other.start)
        end = np.maximum(np.minimum(self.end, other.end), start)
        for line, curve in ((self, other), (other, self)):
            if line.lengths.shape[-1] == 1:  # the usual case, which needs no sorting
                ends = np.minimum(np.maximum(curve.start + np.cumsum(curve.lengths, axis=-1), start), end)
                lengths = np.diff(ends, prepend=np.broadcast_to(start, (*ends.shape[:-1], 1)))
                is_used = (lengths > SHORTEST).reshape(-1, lengths.shape[-1]).any(axis=0) if lengths.size else slice(0)
                slopes = (curve.slopes + line.slopes)[..., is_used]
                return Curves(start, self.at(start) + other.at(start), lengths[..., is_used], slopes)
        inner = [own.start + np.cumsum(own.lengths, axis=-1)[..., :-1] for own in (self, other)]
        knots = np.concatenate([np.clip(each, start, end) for each in (start, *inner, end)], axis=-1)
        knots.sort(axis=-1)
        middles = (knots[..., 1:] + knots[..., :-1]) / 2
        slopes = self._slopes_at(middles) + other._slopes_at(middles)
        return _tidy(start, self.at(start) + other.at(start), np.diff(knots), slopes)

    def least(self) -> Floats:
        return self.value + (self.lengths * np.minimum(self.slopes, 0.0)).sum(axis=-1, keepdims=True)

    def _slopes_at(self, points: Floats) -> Floats:
        slopes, knot = np.zeros_like(points), self.start
        for length, slope in self._segments():
            slopes = np.where((points >= knot) & (length > 0), slope, slopes)
            knot = knot + length
        return slopes

    def _segments(self) -> list[tuple[Floats, Floats]]:
        return [(self.lengths[..., at, None], self.slopes[..., at, None]) for at in range(self.lengths.shape[-1])]


def _tidy(start: Floats, value: Floats, lengths: Floats, slopes: Floats) -> Curves:
    """Sorts the segments by slope, and keeps no more of them than the longest curve needs."""
    lengths, slopes = np.broadcast_arrays(lengths, slopes)
    is_real = lengths > SHORTEST
    order = np.argsort(np.where(is_real, slopes, np.inf), axis=-1, kind="stable")[..., : is_real.sum(axis=-1).max()]
    lengths, slopes = (np.take_along_axis(np.where(is_real, each, 0.0), order, axis=-1) for each in (lengths, slopes))
    for at in range(lengths.shape[-1] - 1, 0, -1):
        if ((slopes[..., at] == slopes[..., at - 1]) | (lengths[..., at] == 0)).all():
            lengths[..., at - 1] += lengths[..., at]
            lengths, slopes = np.delete(lengths, at, axis=-1), np.delete(slopes, at, axis=-1)
    return Curves(start, value, lengths, slopes)

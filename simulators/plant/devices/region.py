"""Convex polygons in the plane. One may be as thin as a line or a point, which Qhull refuses."""

from collections.abc import Iterable, Sequence

Point = tuple[float, float]


def hull(points: Iterable[Point]) -> list[Point]:
    """The corners of the convex hull in order, by Andrew's monotone chain."""
    ordered = sorted(set(points))
    return _chain(ordered)[:-1] + _chain(ordered[::-1])[:-1] or ordered


def clip(polygon: Sequence[Point], axis: int, lower: float, upper: float) -> list[Point]:
    """The part of a polygon that lies between two bounds on one axis."""
    return _cut(_cut(polygon, axis, lower, -1), axis, upper, 1)


def extent(polygon: Sequence[Point], axis: int) -> tuple[float, float]:
    return min(point[axis] for point in polygon), max(point[axis] for point in polygon)


def _chain(points: Sequence[Point]) -> list[Point]:
    chain: list[Point] = []
    for point in points:
        while len(chain) > 1 and not _turns_left(chain[-2], chain[-1], point):
            chain.pop()
        chain.append(point)
    return chain


def _turns_left(a: Point, b: Point, c: Point) -> bool:
    return (b[0] - a[0]) * (c[1] - a[1]) > (b[1] - a[1]) * (c[0] - a[0])


def _cut(polygon: Sequence[Point], axis: int, bound: float, side: int) -> list[Point]:
    kept = []
    for start, end in zip(polygon, [*polygon[1:], *polygon[:1]], strict=True):
        before, after = side * (start[axis] - bound), side * (end[axis] - bound)
        if before <= 0:
            kept.append(start)
        if min(before, after) < 0 < max(before, after):
            other = start[1 - axis] + (end[1 - axis] - start[1 - axis]) * before / (before - after)
            kept.append((other, bound) if axis else (bound, other))
    return kept

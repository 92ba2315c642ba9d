"""What a controller's history gained between two decisions. With it, a journal needs none of the site's series files.

It is stored as a line of JSON that lists each stretch's layer, series, first step and length, and then their values.
"""

import json
from typing import NamedTuple

import numpy as np

from controller.forecasting.history import History, Layer
from controller.journal.tables import packed, unpacked
from twin.base.arrays import Floats


class Stretch(NamedTuple):
    layer: Layer
    series: str
    first: int
    values: Floats
    """NaN stands for no change."""


class Follower:
    """Keeps a copy of a history, to tell what is new in it."""

    def __init__(self, history: History) -> None:
        self._history, self._names = history, list(history.rows)
        self._told: dict[int, Floats] = {}
        history.touched.update(history.days)

    def news(self) -> list[Stretch]:
        history, stretches = self._history, []
        for day in sorted(history.touched & history.days.keys()):
            values = history.days[day]
            is_new = (values != self._told.get(day, np.nan)) & ~np.isnan(values)
            for layer, row in np.argwhere(is_new.any(axis=2)).tolist():
                low, high = np.flatnonzero(is_new[layer, row])[[0, -1]].tolist()
                first, span = day * values.shape[2] + low, values[layer, row, low : high + 1].copy()
                stretches.append(Stretch(Layer(layer), self._names[row], first, span))
            self._told[day] = values.copy()
        history.touched.clear()
        for day in self._told.keys() - history.days.keys():
            del self._told[day]
        return stretches


def encode_stretches(stretches: list[Stretch]) -> bytes:
    head = json.dumps([(*stretch[:3], len(stretch.values)) for stretch in stretches], separators=(",", ":"))
    return packed(b"".join([head.encode(), b"\n", *(stretch.values.astype("<f8").tobytes() for stretch in stretches)]))


def decode_stretches(blob: bytes) -> list[Stretch]:
    head, _, body = unpacked(blob).partition(b"\n")
    stretches, offset = [], 0
    for layer, series, first, count in json.loads(head):
        stretches.append(Stretch(Layer(layer), series, first, np.frombuffer(body, "<f8", count, offset)))
        offset += 8 * count
    return stretches

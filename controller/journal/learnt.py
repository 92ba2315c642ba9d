"""What a controller's history gained between two decisions. With it, a journal needs none of the site's series files.

It is stored as a line of JSON that lists each stretch's layer, series, first step, length and whether it arrived
live, and then their values.
"""

import json

import numpy as np

from controller.forecasting.history import History, Layer, Stretch
from controller.journal.tables import packed, unpacked
from twin.base.arrays import Flags, Floats


class Follower:
    """Keeps a copy of a history, to tell what is new in it."""

    def __init__(self, history: History) -> None:
        self._told: dict[int, tuple[Floats, Flags]] = {}
        self.follow(history)

    def follow(self, history: History) -> None:
        """It may be one that goes on from the last."""
        self._history = history
        history.touched.update(history.days)

    def news(self) -> list[Stretch]:
        history, stretches = self._history, list[Stretch]()
        for day in sorted(history.touched & history.days.keys()):
            values, live = history.days[day], history.live[day]
            told_values, told_live = self._told.get(day, (np.nan, False))
            stretches += history.stretches_in(day, ((values != told_values) | (live != told_live)) & ~np.isnan(values))
            self._told[day] = values.copy(), live.copy()
        history.touched.clear()
        for day in self._told.keys() - history.days.keys():
            del self._told[day]
        return stretches


def encode_stretches(stretches: list[Stretch]) -> bytes:
    head = json.dumps([(*each[:3], len(each.values), int(each.is_live)) for each in stretches], separators=(",", ":"))
    return packed(b"".join([head.encode(), b"\n", *(stretch.values.astype("<f8").tobytes() for stretch in stretches)]))


def decode_stretches(blob: bytes) -> list[Stretch]:
    head, _, body = unpacked(blob).partition(b"\n")
    stretches, offset = [], 0
    for layer, series, first, count, *origin in json.loads(head):
        is_live = bool(origin[0]) if origin else layer == Layer.ACTUAL  # format 1 did not say
        stretches.append(Stretch(Layer(layer), series, first, np.frombuffer(body, "<f8", count, offset), is_live))
        offset += 8 * count
    return stretches

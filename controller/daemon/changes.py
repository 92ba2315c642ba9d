"""Tells the parts of the daemon that show its state when that has changed."""

import logging
from collections.abc import Callable
from typing import Literal

log = logging.getLogger(__name__)

Kind = Literal["decision", "overrides", "outlook", "link"]


class Changes:
    """Callbacks run on the event loop, often on the control path, so they must be cheap."""

    def __init__(self) -> None:
        self._callbacks: list[Callable[[Kind], object]] = []

    def subscribe(self, callback: Callable[[Kind], object]) -> None:
        self._callbacks.append(callback)

    def tell(self, kind: Kind) -> None:
        for callback in self._callbacks:
            try:
                callback(kind)
            except Exception:  # a display must not end control
                log.exception("a change of the %s could not be shown", kind)

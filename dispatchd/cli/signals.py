"""Signals that arrive while a service is still loading, which takes a second or two."""

import os
import signal


def hold_signals() -> list[int]:
    """Until the event loop takes over, SIGTERM exits 0 and SIGHUP is noted in the list that this gives."""
    held: list[int] = []
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, lambda number, _: held.append(number))
    return held

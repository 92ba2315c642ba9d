"""Talks to systemd, if it started this process: the notify socket, and log lines that suit its journal."""

import logging
import os
import socket
import sys
import time
from contextlib import suppress

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}


def notify(*lines: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto("\n".join(lines).encode(), "\0" + address[1:] if address[0] == "@" else address)


class _JournalFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(f"<{_PRIORITIES.get(record.levelno, 6)}>{line}" for line in super().format(record).split("\n"))


def start_logging(verbose: bool) -> None:
    """The journal adds its own time stamps, and reads a priority from the start of each line."""
    handler = logging.StreamHandler()
    stream = os.fstat(sys.__stderr__.fileno()) if sys.__stderr__ else None
    if stream and os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
        handler.setFormatter(_JournalFormat())
    else:
        formatter = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        formatter.converter = time.gmtime
        handler.setFormatter(formatter)
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    for package in ("controller", "dispatchd", "simulators", "twin"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)

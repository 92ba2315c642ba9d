"""What counts against the product, apart from an exception."""

from time import process_time

QUICK_SECONDS = 2.0
SECONDS_PER_MB = 2.0


class Finding(Exception):
    """The product raised nothing, and still did wrong."""


def check_quick(began, size):
    """For work on `size` bytes. It counts CPU time, which a busy machine hardly changes."""
    if (spent := process_time() - began) > QUICK_SECONDS + SECONDS_PER_MB * size / 2**20:
        raise Finding(f"slow: {spent:.1f} CPU seconds for {size:,} bytes")

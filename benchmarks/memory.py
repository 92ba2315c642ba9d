"""How much memory a daemon takes."""

from collections import defaultdict

import psutil

MB = 2**20


def memory_mb(daemon: psutil.Process) -> float:
    """With its worker, and shared pages counted once. Unlike the proportional size, it does not shrink when other
    programs map a file."""
    own, mapped = 0, defaultdict[str, int](int)
    for process in (daemon, *daemon.children()):
        for region in process.memory_maps():
            if region.path.startswith("/"):
                own += region.anonymous
                mapped[region.path] = max(mapped[region.path], region.rss - region.anonymous)
            else:
                own += region.rss
    return (own + sum(mapped.values())) / MB

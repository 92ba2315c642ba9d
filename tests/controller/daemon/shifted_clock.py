"""Runs `dispatchd` with the host's clock moved by the seconds in the file $CLOCK_SHIFT, which a test may rewrite.

A file called `fault` beside it names a part of the daemon that is to fail.
"""

import os
import time
from pathlib import Path

SHIFT = Path(os.environ["CLOCK_SHIFT"])
FAULT = SHIFT.with_name("fault")


def may_fail(owner, method, part):
    sound = getattr(owner, method)

    def call(*arguments):
        if FAULT.exists() and FAULT.read_text() == part:
            raise ZeroDivisionError
        return sound(*arguments)

    setattr(owner, method, call)


def run():
    real_time = time.time
    time.time = lambda: real_time() + float(SHIFT.read_text())
    # Only now, since some modules import `time` by name.
    from controller.daemon import jobs, presence, session
    from dispatchd.cli import main

    may_fail(jobs.Jobs, "collect", "control loop")
    may_fail(presence.Presence, "claim", "link")
    may_fail(session.Setup, "load", "reading")
    may_fail(session.Session, "succeed", "handover")
    main()


run()

"""Runs `dispatchd` with the host's clock moved by the seconds in the file $CLOCK_SHIFT, which a test may rewrite."""

import os
import time
from pathlib import Path

from dispatchd.cli import main

real_time = time.time
time.time = lambda: real_time() + float(Path(os.environ["CLOCK_SHIFT"]).read_text())
main()

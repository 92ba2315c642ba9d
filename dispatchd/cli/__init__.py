"""The `dispatchd` command. Each command imports its work late, so that `--help` is quick."""

import io
import os
import sys

from dispatchd.cli.flags import flag
from twin.base.arguments import spelled_by
from twin.base.errors import InputError, RunError


def main() -> None:
    # The matrices here are small, so numpy's extra threads would only compete with the solver for cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As on stderr: a name that the terminal's encoding lacks must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    from dispatchd.cli.app import app

    try:
        with spelled_by(flag):
            app(prog_name="dispatchd")
    except (InputError, RunError, OSError) as error:
        print(f"dispatchd: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

"""The bench's own timing: how steadily the plant steps, and how fast it can run before a deadline is missed."""

import asyncio
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figures import Figure
from dispatchd.cli.bench import daemon_command
from dispatchd.cli.display import progress
from dispatchd.cli.stopping import stop_on_signals
from dispatchd.workflows.bench import Host, try_scenario
from simulators.bench.scenario import load_scenario
from simulators.bench.trace import Trace
from twin.site.archive import Archive

DEPOT = Path(__file__).parents[1] / "config/scenarios/sites/depot.toml"
SPEEDS = [900 * 2**doublings for doublings in range(8, -1, -1)]


def _trace(keys: str, interval: str = "1h") -> Trace:
    with TemporaryDirectory() as folder:
        Path(folder, "site.toml").write_text(DEPOT.read_text().replace('"1h"', f'"{interval}"'))
        Path(folder, "run.toml").write_text(f'format = 1\nsite = "site.toml"\nday = 2025-01-15\n{keys}')
        scenario = load_scenario(Path(folder, "run.toml"))
        host = Host(daemon_command, stop_on_signals, progress)
        trace, _ = asyncio.run(try_scenario(scenario, Archive.load(scenario.period.site), host))
    if trace.failure:
        raise RuntimeError(trace.failure)
    return trace


async def _bare_timer(count: int) -> list[float]:
    late = []
    for _ in range(count):
        due = time.monotonic() + 1
        await asyncio.sleep(1)
        late.append(time.monotonic() - due)
    return late


def pace() -> list[Figure]:
    jitter = 1000 * np.array(_trace('speed = 1\nduration = "1min"\nstep = "1s"\npolicy = "myopic"', "1min").jitter)
    bare = 1000 * float(np.median(asyncio.run(_bare_timer(10))))
    figures = [
        Figure.ratio("real time: the plant's median jitter, over a bare timer's", np.median(jitter), bare, "ms"),
        Figure.ratio("real time: its worst jitter, over its step", jitter.max(), 1000, "ms"),
    ]
    for policy in ("myopic", "slopes"):
        traces = ((speed, _trace(f'speed = {speed}\nstep = "15min"\npolicy = "{policy}"')) for speed in SPEEDS)
        fastest = next((speed for speed, trace in traces if not trace.missed_deadlines), 0)
        figures.append(Figure(f"{policy}: fastest speed with no missed deadline", fastest, "a day in steps of 15min"))
    return figures

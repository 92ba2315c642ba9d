"""`bench`: sets a scenario up, runs it, and gives the verdicts."""

import asyncio
import logging
import sys
import time
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from controller.journal.tables import FILE_NAME, as_one_file
from dispatchd.cli.comparison import Backtest
from dispatchd.cli.display import print_table, progress
from dispatchd.cli.stopping import cancel_once, stop_on_signals
from simulators.bench.device_verdicts import judge_devices
from simulators.bench.expectations import Cost, Verdict
from simulators.bench.junit import write_junit
from simulators.bench.run import Bench
from simulators.bench.scenario import Scenario, load_scenario
from simulators.bench.trace import Trace
from simulators.emulation.controllers import Served
from simulators.emulation.embedded_broker import embedded_broker
from simulators.report import Table
from simulators.report.results import write_results
from twin.base.errors import InputError, RunError
from twin.base.files import check_writable, replacing
from twin.drivers.device_file import Use
from twin.messaging.broker import Broker
from twin.site.archive import Archive

OWN_DAEMON_PATIENCE = 900
"""The bench sees at once if its own daemon dies, so it can wait out a long training."""
_RESULTS = {True: "pass", False: "FAIL", None: "skip"}


def run_bench(
    file: Path,
    broker: Broker | None,
    junit: Path | None,
    out: Path | None,
    seed: int | None,
    speed: float | None,
    external: Path | None = None,
) -> None:
    started = time.monotonic()
    scenario = load_scenario(file, seed=seed, speed=speed, external=external and str(external.absolute()))
    if broker and scenario.serve:
        raise InputError("--broker", "this scenario tests a PLC over Modbus", "Leave out --broker, or its 'serve'.")
    if junit is not None and junit.is_dir():
        raise InputError("--junit", f"{junit} is a folder", "Name a file.")
    for folder in filter(None, (out, junit and junit.parent)):
        check_writable(folder)
    period = scenario.period
    archive = Archive.load(period.site, scenario.seed)
    archive.period(period.steps)
    logging.getLogger("twin.messaging.link").setLevel(logging.WARNING if broker else logging.ERROR)

    print(f"{file.stem}: {scenario.description}".strip(": "))
    print(f"{period.site.name}, from {period.local(period.instants.start)}, {_pace(scenario)}\n", flush=True)
    trace, log = asyncio.run(try_scenario(scenario, archive, broker))
    if not trace.failure and (out or any(isinstance(each, Cost) for each in scenario.expect)):
        as_found = replace(archive, site=trace.record.site)
        reference = Backtest(as_found, period.steps, period.site.policy(scenario.policy), tick=period.tick)
        with progress("without faults", len(period.steps)) as advance:
            trace.reference = reference.run(advance)
    answers = Verdict("answers", "a controller answers", not trace.failure, trace.failure or "it did")
    verdicts = [
        answers,
        *judge_devices(scenario, trace),
        *(expectation.judge(trace) for expectation in scenario.expect),
    ]

    headers, rows = ["", "expectation", "found"], [[_RESULTS[v.passed], v.asked, v.found] for v in verdicts]
    print_table(headers, rows)
    notes = _timing(trace) if scenario.speed else []
    for note in notes:
        print(note)
    for path in filter(None, (junit, out and out / "junit.xml")):
        write_junit(path, file.stem, verdicts, time.monotonic() - started)
    if out is not None:
        table = Table("Expectations", headers, rows, strong=[at for at, v in enumerate(verdicts) if v.passed is False])
        _write(out, file.stem, trace, table, [scenario.description, *notes], log)
    if failed := sum(verdict.passed is False for verdict in verdicts):
        raise RunError(f"{failed} of {len(verdicts)} expectations failed.{_hint(scenario, broker, log, trace)}")
    print(f"All {len(verdicts)} expectations hold.{'' if out else ' --out DIR writes the report.'}")


async def try_scenario(scenario: Scenario, archive: Archive, broker: Broker | None = None) -> tuple[Trace, str]:
    """Without a broker it starts one and a daemon, whose log it also gives. A signal ends it in good order."""
    with TemporaryDirectory() as folder:
        state = Path(folder)
        async with AsyncExitStack() as stack:
            served = Served(scenario.devices(Use.SERVE), scenario.speed is None) if scenario.serve else None
            own = None if broker or served else await stack.enter_async_context(embedded_broker())
            where = own or served or broker
            assert where is not None
            bench, watched = Bench(scenario, archive, where), list[asyncio.Task[object]]()
            if own:
                daemon = await _start_daemon(scenario, own.address, state)
                stack.push_async_callback(_stop_daemon, daemon)
                watched.append(asyncio.create_task(daemon.wait()))
                bench.patience = OWN_DAEMON_PATIENCE
            advance = stack.enter_context(progress("bench", len(scenario.period.steps)))
            running = asyncio.create_task(bench.run(advance))
            stop_on_signals(running)
            await asyncio.wait([running, *watched], return_when=asyncio.FIRST_COMPLETED)
            cause = "the daemon ended" if not running.done() else "the bench was stopped"
            cancel_once(running)
            try:
                await running
            except asyncio.CancelledError:
                bench.trace.failure = f"{cause} at {scenario.period.local(bench.plant.time)}"
        if (state / FILE_NAME).exists():
            bench.trace.record.journal = as_one_file(state / FILE_NAME)
        return bench.close(), (state / "log").read_text(errors="replace") if own else ""


async def _start_daemon(scenario: Scenario, broker: Broker, state: Path) -> asyncio.subprocess.Process:
    """In a process of its own, so that its work cannot hold up the plant."""
    options = {
        "broker": f"mqtt://{broker.host}:{broker.port}",
        "policy": scenario.policy,
        "seed": scenario.seed,
        "clock": "wall" if scenario.on_wall_clock else "telemetry",
        "state": state,
        "metrics": "off",
    }
    command = ["run", str(scenario.period.site.path.absolute()), *(f"--{k}={value}" for k, value in options.items())]
    with (state / "log").open("w") as log:
        return await asyncio.create_subprocess_exec(sys.executable, "-P", "-m", "dispatchd.cli", *command, stderr=log)


async def _stop_daemon(daemon: asyncio.subprocess.Process) -> None:
    for stop in (daemon.terminate, daemon.kill):
        with suppress(ProcessLookupError, TimeoutError):
            stop()
            await asyncio.wait_for(daemon.wait(), 15)


def _pace(scenario: Scenario) -> str:
    if scenario.speed is None:
        return "in lock step"
    return "in real time" if scenario.speed == 1 else f"at {scenario.speed:,g} times real time"


def _timing(trace: Trace) -> list[str]:
    if not trace.jitter:
        return []
    median, worst = 1000 * np.quantile(trace.jitter, [0.5, 1])
    late = f"The plant's steps ended {median:.1f} ms late in the median, and {worst:.1f} ms at worst."
    return [f"{len(trace.missed_deadlines)} of {len(trace.record.times)} deadlines were missed. {late}"]


def _write(out: Path, name: str, trace: Trace, table: Table, notes: list[str], log: str) -> None:
    if log:
        with replacing(out / "daemon.log") as file:
            file.write(log)
    records = {"live": trace.record} | ({"without-faults": trace.reference} if trace.reference else {})
    write_results(out, records, title=f"Bench: {name}", notes=[note for note in notes if note], table=table)
    print(f"Results are in {out}")


def _hint(scenario: Scenario, broker: Broker | None, log: str, trace: Trace) -> str:
    if broker and not trace.ticks:
        command = f"dispatchd run {scenario.period.site.path}{'' if scenario.on_wall_clock else ' --clock telemetry'}"
        return f" Is a controller for this site on {broker}, such as '{command}', and not already past that time?"
    return "".join(f"\n  daemon: {line}" for line in log.splitlines()[-5:]) if trace.failure else ""

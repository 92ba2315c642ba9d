"""Runs a scenario's faults against a controller, and judges each expectation."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np

from controller.daemon.session import Setup
from controller.journal.tables import FILE_NAME, as_one_file
from dispatchd.workflows.callbacks import Progress, no_progress
from dispatchd.workflows.comparison import Backtest
from simulators.bench.device_verdicts import judge_devices
from simulators.bench.expectations import Cost, Verdict
from simulators.bench.run import Bench
from simulators.bench.scenario import Scenario
from simulators.bench.trace import Trace
from simulators.emulation.controllers import Plc
from simulators.emulation.embedded_broker import embedded_broker
from simulators.report import Table
from simulators.report.results import write_results
from twin.base.files import replacing
from twin.drivers.device_file import Use
from twin.messaging.broker import Broker
from twin.site.archive import Archive

OWN_DAEMON_PATIENCE = 900
"""The bench sees at once if its own daemon dies, so it can wait out a long training."""
_RESULTS = {True: "pass", False: "FAIL", None: "skip"}


@dataclass(frozen=True)
class Host:
    """What the bench needs from the program that runs it."""

    daemon_command: Callable[[Setup, Broker], Sequence[str]]
    """The command line that starts a daemon."""
    on_start: Callable[[asyncio.Task[Any]], None] = lambda _: None
    """Gets the run's task. Cancelling it stops the run, and leaves real devices safe."""
    progress: Progress = no_progress


@dataclass(frozen=True)
class Judgement:
    """How a controller did in a scenario."""

    scenario: Scenario
    trace: Trace
    verdicts: list[Verdict]
    log: str
    """The daemon's, if the bench started it."""

    @property
    def table(self) -> Table:
        rows = [[_RESULTS[each.passed], each.asked, each.found] for each in self.verdicts]
        failed = [at for at, each in enumerate(self.verdicts) if each.passed is False]
        return Table("Expectations", ["", "expectation", "found"], rows, strong=failed)

    @property
    def timing(self) -> list[str]:
        """How well the controller and the plant kept time, unless they ran in lock step."""
        trace = self.trace
        if not (self.scenario.speed and trace.jitter):
            return []
        median, worst = 1000 * np.quantile(trace.jitter, [0.5, 1])
        late = f"The plant's steps ended {median:.1f} ms late in the median, and {worst:.1f} ms at worst."
        return [f"{len(trace.missed_deadlines)} of {len(trace.record.times)} deadlines were missed. {late}"]

    def write(self, folder: Path, name: str) -> None:
        """Writes the results, the report and the daemon's log."""
        if self.log:
            with replacing(folder / "daemon.log") as file:
                file.write(self.log)
        trace, notes = self.trace, [note for note in (self.scenario.description, *self.timing) if note]
        records = {"live": trace.record} | ({"without-faults": trace.reference} if trace.reference else {})
        write_results(folder, records, title=f"Bench: {name}", notes=notes, table=self.table)


def judge_scenario(
    scenario: Scenario, archive: Archive, host: Host, broker: Broker | None = None, *, with_reference: bool = False
) -> Judgement:
    """The reference is the same period without faults. It is run anyway if an expectation is about cost."""
    period = scenario.period
    trace, log = asyncio.run(try_scenario(scenario, archive, host, broker))
    if not trace.failure and (with_reference or any(isinstance(each, Cost) for each in scenario.expect)):
        held = {each.name: each.as_held for each in scenario.scheduled_overrides}
        held = {name: each for name, each in held.items() if each.start < each.until}
        as_found = replace(archive, site=trace.record.site.with_overrides(held) if held else trace.record.site)
        reference = Backtest(as_found, period.steps, period.site.policy(scenario.policy), tick=period.tick)
        with host.progress("without faults", len(period.steps)) as advance:
            trace.reference = reference.run(advance)
    answers = Verdict("answers", "a controller answers", not trace.failure, trace.failure or "it did")
    verdicts = [
        answers,
        *judge_devices(scenario, trace),
        *(expectation.judge(trace) for expectation in scenario.expect),
    ]
    return Judgement(scenario, trace, verdicts, log)


async def try_scenario(
    scenario: Scenario, archive: Archive, host: Host, broker: Broker | None = None
) -> tuple[Trace, str]:
    """Without a broker it starts one and a daemon, whose log it also gives."""
    with TemporaryDirectory() as folder:
        state = Path(folder)
        async with AsyncExitStack() as stack:
            served = Plc(scenario.devices(Use.SERVE), scenario.speed is None) if scenario.serve else None
            own = None if broker or served else await stack.enter_async_context(embedded_broker())
            where = own or served or broker
            assert where is not None
            bench, watched = Bench(scenario, archive, where), list[asyncio.Task[object]]()
            if own:
                daemon = await _start_daemon(scenario, host, own.address, state)
                stack.push_async_callback(_stop_daemon, daemon)
                watched.append(asyncio.create_task(daemon.wait()))
                bench.patience = OWN_DAEMON_PATIENCE
            advance = stack.enter_context(host.progress("bench", len(scenario.period.steps)))
            running = asyncio.create_task(bench.run(advance))
            host.on_start(running)
            await asyncio.wait([running, *watched], return_when=asyncio.FIRST_COMPLETED)
            cause = "the daemon ended" if not running.done() else "the bench was stopped"
            if not running.cancelling():  # a second cancellation would cut short the devices' safe setpoints
                running.cancel()
            try:
                await running
            except asyncio.CancelledError:
                bench.trace.failure = f"{cause} at {scenario.period.local(bench.plant.time)}"
        if (state / FILE_NAME).exists():
            bench.trace.record.journal = as_one_file(state / FILE_NAME)
        return bench.close(), (state / "log").read_text(errors="replace") if own else ""


async def _start_daemon(scenario: Scenario, host: Host, broker: Broker, state: Path) -> asyncio.subprocess.Process:
    """In a process of its own, so that its work cannot hold up the plant."""
    clock: Literal["wall", "telemetry"] = "wall" if scenario.on_wall_clock else "telemetry"
    setup = Setup(
        scenario.controller_site_file.absolute(), scenario.policy, state=state, clock=clock, seed=scenario.seed
    )
    with (state / "log").open("w") as log:
        return await asyncio.create_subprocess_exec(*host.daemon_command(setup, broker), stderr=log)


async def _stop_daemon(daemon: asyncio.subprocess.Process) -> None:
    for stop in (daemon.terminate, daemon.kill):
        with suppress(ProcessLookupError, TimeoutError):
            stop()
            await asyncio.wait_for(daemon.wait(), 15)

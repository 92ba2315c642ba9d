"""`bench`: sets a scenario up, runs it, and gives the verdicts."""

import logging
import sys
import time
from pathlib import Path

from controller.daemon.session import Setup
from dispatchd.cli.display import print_table, progress
from dispatchd.cli.stopping import stop_on_signals
from dispatchd.workflows.bench import Host, judge_scenario
from simulators.bench.junit import write_junit
from simulators.bench.scenario import Scenario, load_scenario
from simulators.bench.trace import Trace
from twin.base.errors import InputError, RunError
from twin.base.files import check_writable
from twin.messaging.broker import Broker
from twin.site.archive import Archive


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
    archive = Archive.load(period.site, scenario.seed).with_feeds(period.steps)
    archive.period(period.steps)
    logging.getLogger("twin.messaging.link").setLevel(logging.WARNING if broker else logging.ERROR)

    print(f"{file.stem}: {scenario.description}".strip(": "))
    print(f"{period.site.name}, from {period.local(period.instants.start)}, {_pace(scenario)}\n", flush=True)
    host = Host(daemon_command, stop_on_signals, progress)
    judged = judge_scenario(scenario, archive, host, broker, with_reference=out is not None)

    table, verdicts = judged.table, judged.verdicts
    print_table(table.headers, table.rows)
    for note in judged.timing:
        print(note)
    for path in filter(None, (junit, out and out / "junit.xml")):
        write_junit(path, file.stem, verdicts, time.monotonic() - started)
    if out is not None:
        judged.write(out, file.stem)
        print(f"Results are in {out}")
    if failed := sum(verdict.passed is False for verdict in verdicts):
        hint = _hint(scenario, broker, judged.log, judged.trace)
        raise RunError(f"{failed} of {len(verdicts)} expectations failed.{hint}")
    print(f"All {len(verdicts)} expectations hold.{'' if out else ' --out DIR writes the report.'}")


def daemon_command(setup: Setup, broker: Broker) -> list[str]:
    """Starts the bench's own daemon, on the bench's own broker."""
    options = {
        "broker": f"mqtt://{broker.host}:{broker.port}",
        "policy": setup.policy,
        "seed": setup.seed,
        "clock": setup.clock,
        "state": setup.state,
        "metrics": "off",
    }
    flags = [f"--{name}={value}" for name, value in options.items()]
    return [sys.executable, "-P", "-m", "dispatchd.cli", "run", str(setup.site_file), *flags]


def _pace(scenario: Scenario) -> str:
    if scenario.speed is None:
        return "in lock step"
    return "in real time" if scenario.speed == 1 else f"at {scenario.speed:,g} times real time"


def _hint(scenario: Scenario, broker: Broker | None, log: str, trace: Trace) -> str:
    if broker and not trace.ticks:
        command = (
            f"dispatchd run {scenario.controller_site_file}{'' if scenario.on_wall_clock else ' --clock telemetry'}"
        )
        return f" Is a controller for this site on {broker}, such as '{command}', and not already past that time?"
    return "".join(f"\n  daemon: {line}" for line in log.splitlines()[-5:]) if trace.failure else ""

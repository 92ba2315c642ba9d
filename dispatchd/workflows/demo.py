"""Runs a broker, a plant and the daemon in one process, on a bundled site."""

import asyncio
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.daemon.service import Daemon
from controller.daemon.session import Setup
from controller.journal.tables import FILE_NAME, as_one_file
from dispatchd.workflows.callbacks import Progress, Remark, no_progress, no_remark
from dispatchd.workflows.comparison import Comparison
from dispatchd.workflows.periods import TYPICAL_DAY
from dispatchd.workflows.plant import beside_baseline, run_period
from simulators.backtest.record import Record
from simulators.emulation.embedded_broker import embedded_broker
from simulators.emulation.live import LivePlant
from simulators.plant.plant import Plant
from twin.base.files import check_writable
from twin.cases import case_folder
from twin.site.archive import Archive

DAYS = 3


def demo(
    case: str,
    policy: str,
    seed: int = 0,
    out: Path | None = None,
    progress: Progress = no_progress,
    remark: Remark = no_remark,
) -> Comparison:
    setup = Setup(case_folder(case) / "site.toml", policy, clock="telemetry", seed=seed)
    if out is not None:
        check_writable(out)
    archive = setup.load()
    steps = range(*(archive.site.calendar.midnight(TYPICAL_DAY + timedelta(days)) for days in (0, DAYS)))
    with TemporaryDirectory() as state:
        record = asyncio.run(_over_mqtt(replace(setup, state=Path(state)), archive, steps, progress, remark))
        record.journal = as_one_file(Path(state, FILE_NAME))
    results = beside_baseline(record, archive, steps)
    if out is not None:
        results.write(out)
    return results


async def _over_mqtt(setup: Setup, archive: Archive, steps: range, progress: Progress, remark: Remark) -> Record:
    async with embedded_broker() as server:
        broker = server.address
        daemon = Daemon(setup, broker)
        remark(f"A broker, a plant and the daemon are running on {broker}")
        serving = asyncio.create_task(daemon.run())
        running = asyncio.create_task(run_period(LivePlant(archive, broker), Plant(archive, steps), None, progress))
        try:
            await asyncio.wait([serving, running], return_when=asyncio.FIRST_COMPLETED)
        finally:
            running.cancel()
            daemon.stop()
            await serving
        record = await running
    record.training_s = daemon.metrics.registry.get_sample_value("dispatchd_training_seconds_sum") or 0.0
    record.note_slopes(daemon.session.controller.policy.slopes)
    return record

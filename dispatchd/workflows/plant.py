"""Runs the plant for a controller that it reaches over MQTT or Modbus."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from dispatchd.workflows.callbacks import Progress, no_progress
from dispatchd.workflows.comparison import Backtest, Comparison
from dispatchd.workflows.periods import day_from
from simulators.backtest.record import Record
from simulators.emulation.live import LivePlant
from simulators.plant.plant import Plant, Settlement
from twin.base.calendar import format_duration, stamp
from twin.site.archive import Archive

log = logging.getLogger(__name__)

LIVE = "live"


async def run_period(
    live: LivePlant, plant: Plant, speed: float | None = None, progress: Progress = no_progress
) -> Record:
    """With no `speed` it runs in lock step: each step waits for the controller's answer."""
    record = Record(plant.site)
    live.on_answer = record.decision_s.append
    with progress("plant", len(plant.steps)) as advance:

        def settled(settlement: Settlement) -> None:
            record.add(settlement)
            advance()

        async with live.connected(plant):
            record.site = live.real_devices.as_found(plant.site)
            await live.run(plant, speed, settled)
    record.end_run(plant.best_outcome())
    return record


def beside_baseline(record: Record, archive: Archive, steps: range, tick: int | None = None) -> Comparison:
    """Compares a live run with `myopic`, which starts from the levels that any real devices were found at."""
    baseline, step = Backtest(replace(archive, site=record.site), steps, tick=tick).run(), tick or archive.site.interval
    notes = [f"The plant ran in steps of {format_duration(step)}."] * (step < archive.site.interval)
    return Comparison({LIVE: record}, baseline, notes, step=step)


async def follow_wall_clock(live: LivePlant, archive: Archive, tick: int, ready: Callable[[], None]) -> None:
    """Runs a day at a time on the same device simulators, until it is cancelled. It calls `ready` once connected."""

    def settled(settlement: Settlement) -> None:
        log.info("%s %s, cost %.2f", stamp(settlement.time), settlement.mode, settlement.values["cost"])

    def plant_from(first: int) -> Plant:
        return Plant(archive, day_from(archive.site, first), tick)

    plant = plant_from(archive.site.calendar.step_at(time.time()))
    async with live.connected(plant):
        ready()
        while True:
            await live.follow_wall_clock(plant, settled)
            yesterday, plant = plant, plant_from(plant.steps.stop)
            plant.simulators, plant.positions = yesterday.simulators, yesterday.positions

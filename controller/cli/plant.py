import asyncio
import logging
import signal
import time
from contextlib import suppress
from pathlib import Path

from controller.cli.comparison import Backtest
from controller.cli.display import print_results, progress
from controller.cli.periods import parse_period, parse_step
from controller.daemon import systemd
from simulators.live import LivePlant
from simulators.plant import Plant, Settlement
from simulators.record import Record
from simulators.results import write_results
from twin.broker import Broker
from twin.calendar import stamp
from twin.errors import InputError
from twin.files import check_writable
from twin.series.archive import Archive
from twin.sitefile import load_site

log = logging.getLogger(__name__)

LIVE = "live"
WALL_CLOCK_TICK = 60


def run_plant(
    site_file: Path,
    broker: Broker,
    first: str | None,
    end: str | None,
    speed: float | None,
    step: str | None,
    forecasts: bool,
    timeout: int,
    seed: int,
    out: Path | None,
) -> None:
    systemd.start_logging(verbose=False)
    site = load_site(site_file)
    if speed is not None and not 1e-3 <= speed <= 1e9:
        raise InputError("--speed", f"{speed:g} is out of range", "Give 1 for real time, or more to go faster.")
    if first is None and end is None:
        if speed is not None or out is not None:
            raise InputError("--speed" if speed else "--out", "this option needs a period", "Add --from and --to.")
        archive = Archive.load(site, seed)
        tick = parse_step(site, step, WALL_CLOCK_TICK, site.calendar.per_day)
        asyncio.run(_follow_wall_clock(LivePlant(archive, broker, forecasts=forecasts), archive, tick))
        return
    steps = parse_period(site, first, end)
    tick = parse_step(site, step, site.interval, len(steps))
    if out is not None:
        check_writable(out)
    archive = Archive.load(site, seed)
    record = asyncio.run(run_period(LivePlant(archive, broker, timeout, forecasts), Plant(archive, steps, tick), speed))
    show_live(f"{site.name}, {first} to {end} over MQTT", record, Backtest(archive, steps, tick=tick).run(), out)


async def run_period(live: LivePlant, plant: Plant, speed: float | None = None) -> Record:
    record = Record(plant.site)
    live.on_answer = record.decision_s.append
    with progress("plant", len(plant.steps)) as advance:

        def settled(settlement: Settlement) -> None:
            record.add(settlement)
            advance()

        async with live.connected():
            await live.run(plant, speed, settled)
    record.end_run(plant.best_outcome())
    return record


def show_live(title: str, record: Record, baseline: Record, out: Path | None) -> None:
    if out is not None:
        write_results(out, {LIVE: record}, baseline)
    print_results(title, {LIVE: record}, baseline, out)


async def _follow_wall_clock(live: LivePlant, archive: Archive, tick: int) -> None:
    """Runs a day at a time on the same machines, until a signal ends it."""
    task, calendar = asyncio.current_task(), archive.site.calendar
    assert task is not None
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)

    def settled(settlement: Settlement) -> None:
        log.info("%s %s, cost %.2f", stamp(settlement.time), settlement.mode, settlement.values["cost"])

    def day_from(first: int) -> Plant:
        return Plant(archive, range(first, calendar.day_start(first, days_on=1)), tick)

    plant = day_from(calendar.step_at(time.time()))
    with suppress(asyncio.CancelledError):
        async with live.connected():
            systemd.notify("READY=1")
            while True:
                await live.follow_wall_clock(plant, settled)
                yesterday, plant = plant, day_from(plant.steps.stop)
                plant.machines, plant.positions = yesterday.machines, yesterday.positions

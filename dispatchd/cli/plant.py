import logging
import time
from dataclasses import replace
from pathlib import Path

from controller.daemon import systemd
from dispatchd.cli.comparison import Backtest
from dispatchd.cli.display import print_results, progress
from dispatchd.cli.periods import parse_period, parse_step
from dispatchd.cli.stopping import until_stopped
from simulators.backtest.record import Record
from simulators.emulation.controllers import Served
from simulators.emulation.live import LivePlant
from simulators.emulation.rig import Rig
from simulators.plant.plant import Plant, Settlement
from simulators.report.results import write_results
from twin.base.calendar import stamp
from twin.base.errors import InputError, RunError
from twin.base.files import check_writable
from twin.drivers.device_file import Use, load_devices
from twin.drivers.supervisor import require_left_safe
from twin.messaging.broker import Broker
from twin.site.archive import Archive
from twin.sitefile import load_site

log = logging.getLogger(__name__)

LIVE = "live"
WALL_CLOCK_TICK = 60


def run_plant(
    site_file: Path,
    broker: Broker | None,
    first: str | None,
    end: str | None,
    speed: float | None,
    step: str | None,
    forecasts: bool,
    timeout: int,
    seed: int,
    out: Path | None,
    external: Path | None = None,
    serve: Path | None = None,
) -> None:
    systemd.start_logging(verbose=False)
    site = load_site(site_file)
    if speed is not None and not 1e-3 <= speed <= 1e9:
        raise InputError("--speed", f"{speed:g} is out of range", "Give 1 for real time, or more to go faster.")
    if serve and broker:
        raise InputError("--serve", "the plant obeys one controller", "Leave out --broker, and unset DISPATCHD_BROKER.")
    on_wall_clock = first is None and end is None
    lock_step = speed is None and not on_wall_clock
    rig = Rig(load_devices(external, site, Use.LOOP, lock_step) if external else (), 1.0 if on_wall_clock else speed)
    controller = Served(load_devices(serve, site, Use.SERVE, lock_step), lock_step) if serve else broker
    if controller is None:
        raise InputError("--broker", "the plant has no controller", "Give --broker URL, or --serve FILE for a PLC.")
    if on_wall_clock:
        if speed is not None or out is not None:
            raise InputError("--speed" if speed else "--out", "this option needs a period", "Add --from and --to.")
        archive = Archive.load(site, seed)
        tick = parse_step(site, step, WALL_CLOCK_TICK, site.calendar.per_day)
        until_stopped(_follow_wall_clock(LivePlant(archive, controller, forecasts=forecasts, rig=rig), archive, tick))
        require_left_safe(rig.supervisors)
        return
    steps = parse_period(site, first, end)
    tick = parse_step(site, step, site.interval, len(steps))
    if out is not None:
        check_writable(out)
    archive = Archive.load(site, seed)
    plant = Plant(archive, steps, tick)
    record = until_stopped(run_period(LivePlant(archive, controller, timeout, forecasts, rig), plant, speed))
    if record is not None:
        baseline = Backtest(replace(archive, site=record.site), steps, tick=tick).run()
        show_live(f"{site.name}, {first} to {end} over {'Modbus' if serve else 'MQTT'}", record, baseline, out)
    require_left_safe(rig.supervisors)
    if record is None:
        raise RunError(f"the plant was stopped at {stamp(plant.time)}, so there are no results")


async def run_period(live: LivePlant, plant: Plant, speed: float | None = None) -> Record:
    record = Record(plant.site)
    live.on_answer = record.decision_s.append
    with progress("plant", len(plant.steps)) as advance:

        def settled(settlement: Settlement) -> None:
            record.add(settlement)
            advance()

        async with live.connected(plant):
            record.site = live.rig.as_found(plant.site)
            await live.run(plant, speed, settled)
    record.end_run(plant.best_outcome())
    return record


def show_live(title: str, record: Record, baseline: Record, out: Path | None) -> None:
    if out is not None:
        write_results(out, {LIVE: record}, baseline)
    print_results(title, {LIVE: record}, baseline, out)


async def _follow_wall_clock(live: LivePlant, archive: Archive, tick: int) -> None:
    """Runs a day at a time on the same machines, until it is cancelled."""
    calendar = archive.site.calendar

    def settled(settlement: Settlement) -> None:
        log.info("%s %s, cost %.2f", stamp(settlement.time), settlement.mode, settlement.values["cost"])

    def day_from(first: int) -> Plant:
        return Plant(archive, range(first, calendar.day_start(first, days_on=1)), tick)

    plant = day_from(calendar.step_at(time.time()))
    async with live.connected(plant):
        systemd.notify("READY=1")
        while True:
            await live.follow_wall_clock(plant, settled)
            yesterday, plant = plant, day_from(plant.steps.stop)
            plant.simulators, plant.positions = yesterday.simulators, yesterday.positions

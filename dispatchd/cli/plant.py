"""`plant`: the physical twin, for a controller in another process."""

from math import gcd
from pathlib import Path

from controller.daemon import systemd
from dispatchd.cli.display import progress
from dispatchd.cli.results import print_results
from dispatchd.cli.stopping import until_stopped
from dispatchd.workflows.periods import parse_period, parse_step
from dispatchd.workflows.plant import beside_baseline, follow_wall_clock, run_period
from dispatchd.workflows.resolution import DEFAULT_POLICY, default_step
from simulators.emulation.controllers import Plc
from simulators.emulation.live import LivePlant
from simulators.emulation.real_devices import RealDevices
from simulators.plant.plant import Plant
from twin.base.calendar import stamp
from twin.base.errors import InputError, RunError
from twin.base.files import check_writable
from twin.drivers.device_file import Use, load_devices
from twin.drivers.supervisor import require_left_safe
from twin.messaging.broker import Broker
from twin.site.archive import Archive
from twin.sitefile import load_site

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
    real_devices = RealDevices(
        load_devices(external, site, Use.LOOP, lock_step) if external else (), 1.0 if on_wall_clock else speed
    )
    controller = Plc(load_devices(serve, site, Use.SERVE, lock_step), lock_step) if serve else broker
    if controller is None:
        raise InputError("--broker", "the plant has no controller", "Give --broker URL, or --serve FILE for a PLC.")
    if on_wall_clock:
        if speed is not None or out is not None:
            raise InputError("--speed" if speed else "--out", "this option needs a period", "Add --from and --to.")
        archive = Archive.load(site, seed)
        usual = gcd(WALL_CLOCK_TICK, site.policy(DEFAULT_POLICY).correction or 0)
        tick = parse_step(site, step, usual, site.calendar.per_day)
        live = LivePlant(archive, controller, forecasts=forecasts, real_devices=real_devices)
        until_stopped(follow_wall_clock(live, archive, tick, lambda: systemd.notify("READY=1")))
        require_left_safe(real_devices.supervisors)
        return
    steps = parse_period(site, first, end)
    tick = parse_step(site, step, site.interval, len(steps))
    if out is not None:
        check_writable(out)
    archive = Archive.load(site, seed).with_feeds(steps)
    if step is None:
        tick = default_step(archive, steps)
    plant = Plant(archive, steps, tick)
    record = until_stopped(
        run_period(LivePlant(archive, controller, timeout, forecasts, real_devices), plant, speed, progress)
    )
    if record is not None:
        results = beside_baseline(record, archive, steps, tick)
        if out is not None:
            results.write(out)
        print_results(f"{site.name}, {first} to {end} over {'Modbus' if serve else 'MQTT'}", results, out)
    require_left_safe(real_devices.supervisors)
    if record is None:
        raise RunError(f"the plant was stopped at {stamp(plant.time)}, so there are no results")

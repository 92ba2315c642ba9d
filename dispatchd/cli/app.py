"""The commands and their options."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from dispatchd.cli import options as o
from twin.base.errors import InputError
from twin.cases import DEFAULT_CASE

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


class ClockName(StrEnum):
    wall = "wall"
    telemetry = "telemetry"


class Method(StrEnum):
    augmented = "augmented"
    double_lambda = "double-lambda"


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dispatchd {version('dispatchd')}")
        raise Exit


@app.callback()
def dispatchd(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Real-time dispatch for sites that mix electricity, heat, cooling and gas. Try 'dispatchd demo' first."""


@app.command()
def demo(
    address: Annotated[
        str | None, Argument(metavar="[HOST:PORT]", help="With --web, where to serve.", show_default="127.0.0.1:8464")
    ] = None,
    out: o.Out = None,
    policy: o.Policy = "slopes",
    case: o.Case = DEFAULT_CASE,
    seed: o.Seed = 0,
    web: Annotated[bool, Option("--web", help="Serve the live page, and keep running until Ctrl-C.")] = False,
    speed: Annotated[
        float | None, Option(metavar="X", help="With --web, how many times faster than real time.", show_default="60")
    ] = None,
) -> None:
    """Run a broker, a plant and the daemon on a bundled site, with no set-up."""
    if not web:
        if address is not None or speed is not None:
            raise InputError("--speed" if address is None else address, "only the page takes this", "Add --web.")
        from dispatchd.cli.demo import run_demo

        run_demo(case, policy, seed, out)
    elif out is not None:
        raise InputError("--out", "with --web the demo has no end, and so no results", "Give one or the other.")
    elif speed is not None and not 1 <= speed <= 1e6:
        raise InputError("--speed", f"{speed:g} is out of range", "Give 1 to 1000000.")
    else:
        from dispatchd.cli.watched_demo import run_watched_demo

        run_watched_demo(case, policy, seed, address, speed or 60)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")],
    case: Annotated[str | None, Option(metavar="NAME", help="A bundled site.", show_default=DEFAULT_CASE)] = None,
    prices: Annotated[list[Path] | None, Option(metavar="FILE", help="Your prices, as downloaded.")] = None,
    load: Annotated[list[Path] | None, Option(metavar="FILE", help="Your meter's export.")] = None,
    pv: Annotated[list[Path] | None, Option(metavar="FILE", help="Your solar power, if any.")] = None,
    timezone: Annotated[str | None, Option(metavar="ZONE", help="Of the site, and of stamps with no offset.")] = None,
    battery_kwh: Annotated[float | None, Option(metavar="KWH", help="The battery to try: its capacity.")] = None,
    battery_kw: Annotated[float | None, Option(metavar="KW", help="Its power.")] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="SERIES.KEY=VALUE", help="What a file does not say: load.unit=kWh.")
    ] = None,
) -> None:
    """Write a site to start from: a bundled one, or one around your own prices and load."""
    files = {role: paths for role, paths in (("prices", prices), ("load", load), ("pv", pv)) if paths}
    if not (files or timezone or settings or (battery_kwh, battery_kw) != (None, None)):
        from dispatchd.cli.init import init_from_case

        init_from_case(case or DEFAULT_CASE, folder)
    elif case is not None:
        raise InputError("--case", "a bundled site has its own data and devices", "Give --case, or your own files.")
    else:
        from dispatchd.cli.init import init_from_files

        init_from_files(folder, files, timezone, (battery_kwh, battery_kw), settings or [])


@app.command()
def check(site: o.SiteFile) -> None:
    """Validate a site file, and show what was understood."""
    from dispatchd.cli.check import run_check

    run_check(site)


@app.command()
def read(
    files: Annotated[list[str], Argument(metavar="FILE...", help="CSV or xlsx, as downloaded.", show_default=False)],
    column: Annotated[str | None, Option(metavar="NAME", help="The column of values, by name or number.")] = None,
    timezone: Annotated[str | None, Option(metavar="ZONE", help="The zone of stamps that state no offset.")] = None,
    where: Annotated[list[str] | None, Option(metavar="COLUMN=CELL", help="Keep only such rows.")] = None,
    time_column: Annotated[str | None, Option(metavar="NAME", help="The column of stamps.")] = None,
    stamps: Annotated[str | None, Option(metavar="start|end", help="What a stamp marks in its sample.")] = None,
    date_order: Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="The order of day, month and year.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: a point or a comma.")] = None,
    missing: Annotated[float | None, Option(metavar="NUMBER", help="A number that marks a missing value.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    counter: Annotated[bool, Option("--counter", help="Print the rises of a meter's readings.")] = False,
) -> None:
    """Print a series as time,value, oldest first, and say how its file was understood."""
    from dispatchd.cli.read import print_series

    times = {"timezone": timezone, "time_column": time_column, "stamps": stamps, "date_order": date_order}
    print_series(
        files, column, counter, times | {"where": where, "decimal": decimal, "missing": missing, "sheet": sheet}
    )


@app.command()
def train(
    site: o.SiteFile,
    out: Annotated[Path, Option(metavar="FILE", help="Where to save what is trained.")],
    day: Annotated[
        str | None, Option(metavar="DAY", help="The local day. Left out: today, or the data's last.")
    ] = None,
    policy: o.Policy = "slopes",
    planner: Annotated[str | None, Option(metavar="NAME", help="Train this neural planner instead.")] = None,
    seed: o.Seed = 0,
    workers: o.Workers = 1,
    cluster: o.Cluster = None,
) -> None:
    """Train slopes on what is known at the start of a day, and save them."""
    if planner is not None:
        from dispatchd.cli.train_planner import run_planner_training

        run_planner_training(site, day, planner, seed, out)
        return
    from dispatchd.cli.train import run_training

    run_training(site, day, policy, seed, out, workers, cluster)


@app.command()
def plan(
    site: o.SiteFile,
    day: Annotated[str | None, Option(metavar="DAY", help="The local day to plan, as 2024-03-11.")] = None,
    planner: o.Planner = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="A folder for plan.csv and summary.json.")] = None,
    policy: Annotated[str, Option(metavar="NAME", help="The policy that will carry the plan out.")] = "slopes",
    frontier: Annotated[bool, Option("--frontier", help="Also trace mean cost against CVaR.")] = False,
    seed: o.Seed = 0,
) -> None:
    """Plan a day's position and schedule, from what is known the day before."""
    from dispatchd.cli.plan import run_plan

    run_plan(site, day, planner, policy, frontier, seed, out)


@app.command()
def backtest(
    site: o.SiteFile,
    first: o.From = None,
    end: o.To = None,
    samples: Annotated[
        int | None, Option(min=1, max=100_000, metavar="N", help="Run N independent days drawn from the profiles.")
    ] = None,
    policy: Annotated[
        list[str] | None, Option(metavar="NAME", help="A policy to run. Repeat it for several.", show_default="slopes")
    ] = None,
    planner: o.Planner = None,
    out: o.Out = None,
    slopes: o.SlopesFile = None,
    step: o.Step = None,
    seed: o.Seed = 0,
    workers: o.Workers = 1,
    cluster: o.Cluster = None,
) -> None:
    """Run policies against the plant in one process, and compare their cost."""
    from dispatchd.cli.backtest import run_backtest

    run_backtest(site, first, end, samples, policy or ["slopes"], planner, slopes, step, seed, out, workers, cluster)


@app.command()
def override(
    site: o.SiteFile,
    broker: o.BrokerUrl,
    key: Annotated[
        str, Argument(metavar="[KEY]", help="A DEVICE.FIELD to bound. A device is its power, or with % its level.")
    ] = "",
    low: Annotated[str | None, Option("--min", metavar="X", help="At least this, as 4.2 or 80%.")] = None,
    high: Annotated[str | None, Option("--max", metavar="X", help="At most this.")] = None,
    at: Annotated[str | None, Option(metavar="X", help="Exactly this.")] = None,
    hold: Annotated[bool, Option("--hold", help="No power either way.")] = False,
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="Its local start. A level is reached by then.")
    ] = None,
    until: Annotated[str | None, Option(metavar="TIME", help="Its local end, as 18:00 or 2024-03-11T18:00.")] = None,
    duration: Annotated[str | None, Option("--for", metavar="DURATION", help="How long it lasts, as 2h.")] = None,
    name: Annotated[
        str | None, Option("--id", metavar="NAME", help="It replaces one of this name.", show_default="after the key")
    ] = None,
    note: Annotated[str, Option(metavar="TEXT", help="Why.")] = "",
    cancel: Annotated[str | None, Option(metavar="ID", help="Cancel this override.")] = None,
    timeout: Annotated[int, Option(min=1, max=3600, metavar="SECONDS", help="How long to wait for an answer.")] = 10,
    username: o.Username = None,
    password_file: o.PasswordFile = None,
    ca_file: o.CaFile = None,
    cert_file: o.CertFile = None,
    key_file: o.KeyFile = None,
) -> None:
    """Overrule a running daemon for a time, as in 'override site.toml battery --hold --for 2h'. With no KEY, list."""
    from dispatchd.cli.override import run_override
    from dispatchd.workflows.override import Wish
    from twin.messaging.broker import find_broker

    files = {"password_file": password_file, "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    wish = Wish(key, low, high, at, hold, start, until, duration, name, note)
    run_override(site, find_broker(broker, username, **files), wish, cancel, timeout)


@app.command()
def explain(
    source: o.Source,
    at: Annotated[str, Option(metavar="TIME", help="A local time, as 17:00 or 2024-03-11T17:00.")],
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Suppose another value of a series or state.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
    run: o.Run = None,
    site_folder: o.SiteFolder = None,
) -> None:
    """Say what one decision saw, what energy was worth, which limits bound, and what price would have changed it."""
    from dispatchd.cli.explain import run_explain
    from dispatchd.workflows.journals import Source

    run_explain(Source(source, run, site_folder), at, settings or [], as_json)


@app.command()
def replay(
    source: o.Source,
    policy: Annotated[list[str] | None, Option(metavar="NAME", help="What if this policy had run? Repeatable.")] = None,
    site: Annotated[Path | None, Option(metavar="FILE", help="What if this had been the site file?")] = None,
    planner: o.Planner = None,
    first: o.From = None,
    end: o.To = None,
    out: o.Out = None,
    run: o.Run = None,
    site_folder: o.SiteFolder = None,
) -> None:
    """Check that a journal's decisions come out the same, or run its days under another policy or site file."""
    from dispatchd.cli.replay import run_rerun, run_verification
    from dispatchd.workflows.journals import Source

    chosen = Source(source, run, site_folder, first, end)
    if policy or site or planner or out:
        run_rerun(chosen, policy or [], planner, site, out)
    else:
        run_verification(chosen)


@app.command()
def report(
    source: o.Source,
    out: Annotated[Path, Option(metavar="DIR", help="A folder for report.html and the figures behind it.")],
    first: o.From = None,
    end: o.To = None,
    run: o.Run = None,
    site_folder: o.SiteFolder = None,
) -> None:
    """Write the report of a daemon's journal."""
    from dispatchd.cli.replay import run_rerun
    from dispatchd.workflows.journals import Source

    run_rerun(Source(source, run, site_folder, first, end), [], None, None, out)


@app.command()
def calibrate(
    source: o.Source,
    site: Annotated[
        Path | None, Option(metavar="FILE", help="The site file to mend.", show_default="the journal's")
    ] = None,
    state_of_charge: Annotated[
        list[str] | None, Option(metavar="DEVICE", help="This store's kWh are a state of charge times a capacity.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a mended copy of the site file here.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
    first: o.From = None,
    end: o.To = None,
    run: o.Run = None,
    site_folder: o.SiteFolder = None,
) -> None:
    """Fit capacities, efficiencies, losses and buildings to a journal, and propose a change to the site file."""
    from dispatchd.cli.calibrate import run_calibration
    from dispatchd.workflows.journals import Source

    run_calibration(Source(source, run, site_folder, first, end), site, state_of_charge or [], out, as_json)


@app.command()
def coordinate(
    site: o.SiteFile,
    out: Annotated[Path | None, Option(metavar="DIR", help="A folder for summary.json and the dispatch.")] = None,
    day: Annotated[
        str | None, Option(metavar="DAY", help="The local day. Left out: a typical one, or the data's last.")
    ] = None,
    method: Annotated[Method, Option(help="How prices move. 'double-lambda' is Liu's.")] = Method.augmented,
    situation: Annotated[
        bool, Option("--situation", help="With double-lambda: run boilers and stores by the four-state rule.")
    ] = False,
    step_heat_prices: Annotated[
        bool, Option("--step-heat-prices", help="With double-lambda: move each heat price once a round, as Liu does.")
    ] = False,
    max_rounds: Annotated[int, Option(min=1, max=10_000, metavar="N", help="Give up after N rounds.")] = 500,
    split: Annotated[bool, Option("--split", help="Only write each operator's own site file to --out.")] = False,
    broker: Annotated[
        str | None, Option(metavar="URL", help="Be the one operator that SITE describes, and meet the others here.")
    ] = None,
    lead: Annotated[bool, Option("--lead", help="Be the power operator, who quotes the prices.")] = False,
    publish: Annotated[bool, Option("--publish", help="Send the agreed position to this site's daemon.")] = False,
    timeout: Annotated[
        int, Option(min=1, max=86400, metavar="SECONDS", help="How long to wait for another operator.")
    ] = 120,
    username: o.Username = None,
    password_file: o.PasswordFile = None,
    ca_file: o.CaFile = None,
    cert_file: o.CertFile = None,
    key_file: o.KeyFile = None,
) -> None:
    """Let power and heat operators settle a day's dispatch by exchanging prices."""
    from controller.coordination.power_side import Settings
    from dispatchd.cli.coordinate import run_all_operators, run_one_operator, run_split
    from dispatchd.workflows.coordinate import Remote
    from twin.messaging.broker import find_broker

    settings = Settings(method.value, max_rounds, "stepped" if step_heat_prices else "solved", situation)
    if (situation or step_heat_prices) and method == Method.augmented:
        flag = "--situation" if situation else "--step-heat-prices"
        raise InputError(flag, "this option is for the other method", "Add --method double-lambda.")
    if broker is None and (lead or publish):
        raise InputError("--lead" if lead else "--publish", "this option needs a broker", "Add --broker.")
    if split:
        if out is None or broker is not None:
            raise InputError("--split", "it only writes files", "Give --out, and no --broker.")
        run_split(site, out)
    elif broker is None:
        run_all_operators(site, day, settings, out)
    else:
        where = find_broker(
            broker, username, password_file=password_file, ca_file=ca_file, cert_file=cert_file, key_file=key_file
        )
        run_one_operator(site, day, settings, out, Remote(where, lead, timeout, publish))


@app.command()
def run(
    site: o.SiteFile,
    broker: o.BrokerUrl,
    policy: o.Policy = "slopes",
    planner: o.Planner = None,
    slopes: o.SlopesFile = None,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Keep a journal here, and go on from it after a restart.")
    ] = None,
    metrics: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT",
            envvar="DISPATCHD_METRICS",
            help="Where to serve /metrics and /healthz, or 'off'.",
            show_default="127.0.0.1:9464",
        ),
    ] = None,
    web: Annotated[
        str | None,
        Option(metavar="HOST:PORT", envvar="DISPATCHD_WEB", help="Where to serve the live page and the HTTP API."),
    ] = None,
    token_file: Annotated[Path | None, Option(metavar="FILE", help="Holds the token of the page and the API.")] = None,
    web_host: Annotated[
        list[str] | None, Option(metavar="NAME", help="A name by which browsers reach the page, such as a proxy's.")
    ] = None,
    clock: Annotated[
        ClockName, Option(help="Decide on this host's clock, or whenever telemetry says.")
    ] = ClockName.wall,
    shadow: Annotated[bool, Option("--shadow", help="Decide, record and price, but command nothing.")] = False,
    seed: o.Seed = 0,
    verbose: o.Verbose = False,
    username: o.Username = None,
    password_file: o.PasswordFile = None,
    ca_file: o.CaFile = None,
    cert_file: o.CertFile = None,
    key_file: o.KeyFile = None,
) -> None:
    """Run the daemon: read telemetry, decide, and publish setpoints."""
    from dispatchd.cli.signals import hold_signals

    held = hold_signals()
    from controller.daemon.session import Setup
    from dispatchd.cli.run import Page, run_daemon
    from twin.messaging.broker import find_broker

    where = find_broker(
        broker, username, password_file=password_file, ca_file=ca_file, cert_file=cert_file, key_file=key_file
    )
    setup = Setup(site, policy, slopes, state, clock.value, shadow, seed, planner)
    run_daemon(setup, where, metrics, Page(web, token_file, web_host or []), verbose, held)


@app.command()
def bench(
    scenario: Annotated[Path, Argument(metavar="SCENARIO", help="The scenario file.", show_default=False)],
    broker: Annotated[
        str | None, Option(metavar="URL", help="Start only the plant, and test the controller on this broker.")
    ] = None,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write the verdicts as JUnit XML.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="A folder for the report, the XML and the results.")] = None,
    speed: Annotated[
        float | None, Option(min=1e-3, max=1e9, metavar="X", help="Run X times faster than real time.")
    ] = None,
    seed: Annotated[int | None, Option(min=0, max=2**32, metavar="N", help="Replaces the scenario's.")] = None,
    external: o.External = None,
    username: o.Username = None,
    password_file: o.PasswordFile = None,
    ca_file: o.CaFile = None,
    cert_file: o.CertFile = None,
    key_file: o.KeyFile = None,
) -> None:
    """Run a scenario's faults against a controller, and say whether it met each expectation."""
    from dispatchd.cli.bench import run_bench
    from twin.messaging.broker import find_broker

    files = {"password_file": password_file, "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    where = None if broker is None else find_broker(broker, username, **files)
    run_bench(scenario, where, junit, out, seed, speed, external)


@app.command()
def plant(
    site: o.SiteFile,
    broker: Annotated[
        str | None, Option(metavar="URL", envvar="DISPATCHD_BROKER", help="mqtt://HOST:PORT or mqtts://HOST:PORT.")
    ] = None,
    first: o.From = None,
    end: o.To = None,
    speed: Annotated[
        float | None, Option(metavar="X", help="Run X times faster than real time, and wait for nobody.")
    ] = None,
    out: o.Out = None,
    step: o.Step = None,
    forecasts: Annotated[
        bool, Option("--forecasts", help="Publish prices and forecasts too, as they become known.")
    ] = False,
    timeout: Annotated[
        int, Option(min=1, max=86400, metavar="SECONDS", help="How long to wait for a controller.")
    ] = 600,
    external: o.External = None,
    serve: Annotated[
        Path | None, Option(metavar="FILE", help="A device file: serve these over Modbus to a PLC, with no broker.")
    ] = None,
    seed: o.Seed = 0,
    username: o.Username = None,
    password_file: o.PasswordFile = None,
    ca_file: o.CaFile = None,
    cert_file: o.CertFile = None,
    key_file: o.KeyFile = None,
) -> None:
    """Run the physical twin over MQTT. With no dates it follows the wall clock until it is stopped."""
    from dispatchd.cli.plant import run_plant
    from twin.messaging.broker import find_broker

    files = {"password_file": password_file, "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    where = None if broker is None else find_broker(broker, username, **files)
    run_plant(site, where, first, end, speed, step, forecasts, timeout, seed, out, external, serve)


@app.command()
def probe(site: o.SiteFile, devices: o.DeviceFile) -> None:
    """Check a device file, and read each real device once. Nothing is written to them."""
    from dispatchd.cli.probe import run_probe

    run_probe(site, devices)


@app.command()
def emulate(
    site: o.SiteFile,
    devices: o.DeviceFile,
    speed: Annotated[
        float, Option(metavar="X", help="Run devices that have no clock register X times faster than real time.")
    ] = 1.0,
    seed: o.Seed = 0,
) -> None:
    """Stand in for a device file's Modbus devices, to rehearse without them."""
    from dispatchd.cli.emulate import run_emulator

    run_emulator(site, devices, speed, seed)


@app.command()
def gateway(
    site: o.SiteFile,
    devices: o.DeviceFile,
    broker: o.BrokerUrl,
    read_only: Annotated[bool, Option("--read-only", help="Publish measurements, and write nothing.")] = False,
    username: o.Username = None,
    password_file: o.PasswordFile = None,
    ca_file: o.CaFile = None,
    cert_file: o.CertFile = None,
    key_file: o.KeyFile = None,
) -> None:
    """Join Modbus devices to the daemon's topics."""
    from dispatchd.cli.gateway import run_gateway
    from twin.messaging.broker import find_broker

    files = {"password_file": password_file, "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    run_gateway(site, devices, find_broker(broker, username, **files), read_only)

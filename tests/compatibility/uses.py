"""What a user does with the samples. `make_samples` records the outcomes, and the tests do the same again."""

import csv
import shlex
from datetime import UTC, datetime

from tests.compatibility import surface
from tests.compatibility.product import Daemon
from tests.servers import Mosquitto, Peer, eventually

SLOPES = {"sweep": "sites/shop.toml", "spar": "sites/shop.toml", "batch": "sites/shop.toml", "cuts": "sites/kiosk.toml"}
"""By the policy that trained a file, its site. Each site's policy `fixed` runs on saved slopes and never trains."""

_DAY = "--from 2025-01-15 --to 2025-01-16"
_TWO_DAYS = "--from 2025-01-14 --to 2025-01-16"
RUNS = {
    "backtest": f"backtest sites/shop.toml {_TWO_DAYS} --slopes slopes/sweep.json --policy fixed --policy myopic",
    "rivals": f"backtest sites/shop.toml {_DAY} --policy sweep --policy hindsight",
    "samples": "backtest sites/market.toml --samples 2 --policy schedule --planner neural",
    "situation": f"backtest sites/windy.toml {_DAY} --policy situation",
    "devices": f"backtest sites/devices.toml {_DAY} --policy myopic",
    "networks": f"backtest sites/networks.toml {_DAY} --policy myopic",
    "plan": "plan sites/market.toml --day 2025-01-15 --policy schedule --planner neural",
    "coordinate": "coordinate sites/windy.toml",
    "report": "report daemon --site-folder sites",
    "bench": "bench bench/scenario.toml",
}
"""Commands that write results, as typed in the folder of samples."""

PRINTED = {
    "explain": "explain daemon --site-folder sites --at 2025-01-15T18:00 --json",
    "calibrate": "calibrate daemon --site-folder sites --json",
}
"""Commands that print JSON."""


def run(product, samples, line, *more):
    """Runs a command with its paths taken from the folder of samples."""
    command, *words = shlex.split(line)
    return product.run(command, *(samples / word if (samples / word).exists() else word for word in words), *more)


def rows(path):
    """A results file, with its numbers as numbers."""
    with path.open(newline="") as file:
        return [
            {key: cell if key in ("time", "mode") else float(cell) for key, cell in row.items()}
            for row in csv.DictReader(file)
        ]


def decisions(samples, kind):
    """What saved slopes decide through a day, from states that differ from hour to hour."""
    import dispatchd

    site = dispatchd.load_site(samples / SLOPES[kind])
    controller = site.controller(policy="fixed", slopes=site.load_slopes(samples / f"slopes/{kind}.json"))
    found = []
    for hour in range(24):
        seen = {"load": 42 + hour, "battery.energy_kwh": 15 + hour * 37 % 80}
        seen |= {"spare.energy_kwh": hour * 11 % 30} if kind == "cuts" else {"grid.peak_kw": 48 + hour}
        decision = controller.decide(datetime(2025, 1, 15, hour, tzinfo=UTC), seen)
        found.append({"mode": decision.mode, **decision.setpoints})
    return found


def frames(samples):
    """The labels of the data frames that the Python API gives."""
    import dispatchd

    site = dispatchd.load_site(samples / "sites/shop.toml")
    slopes = site.load_slopes(samples / "slopes/sweep.json")
    results = site.backtest("2025-01-15", "2025-01-16", policies=["fixed"], slopes=slopes)
    given = {
        "Site.series": site.series("2025-01-15", "2025-01-16"),
        "Slopes.worth": slopes.worth("battery.energy_kwh"),
        "Results.summary": results.summary(),
        "Results.intervals": results.intervals("fixed"),
    }
    return {
        name: {"index": frame.index.name, "columns": dict.fromkeys(map(str, frame.columns), True)}
        for name, frame in given.items()
    }


def service(product, samples, folder):
    """The topics, routes and metrics of a daemon with its plant, a shadow daemon and two operators."""
    market, windy = samples / "sites/market.toml", samples / "sites/windy.toml"
    with Mosquitto(folder) as broker, Peer(broker.port) as peer:
        with Daemon(product, peer, broker, market, folder, "--policy", "fixed", "--state", folder / "state") as daemon:
            options = ["--broker", broker.url, *_DAY.split(), "--forecasts", "--out", folder / "live"]
            product.run("plant", market, *options)
            routes = {route: bool(daemon.get(route)) for route in ("/metrics", "/healthz")}
            metrics = {"market": surface.metrics(daemon.metrics())}
        with Daemon(product, peer, broker, windy, folder, "--policy", "situation", "--shadow") as daemon:
            daemon.ask(
                {"time": "2025-01-15T00:00:00Z", "values": {"wind": 170, "tank.energy_kwh": 10}}, "shadow/report"
            )
            metrics["windy"] = surface.metrics(daemon.metrics())
        _coordinate(product, broker, windy, folder)
        with Peer(broker.port) as latecomer:
            # The broker sends all that it has retained before it passes on anything new.
            latecomer.send("end", "")
            eventually(lambda: latecomer.payloads("end"))
        topics = surface.topics([each for each in peer.heard if each[0].topic != "end"], latecomer.heard)
    return {"topics": topics, "routes": routes, "metrics": metrics, "plant": surface.written(folder / "live")}


def _coordinate(product, broker, site, folder):
    product.run("coordinate", site, "--split", "--out", folder / "parts")
    options = ["--broker", broker.url, "--day", "2025-01-15"]
    heat = product.start(folder / "heat.log", "coordinate", folder / "parts/windy-heat.toml", *options)
    try:
        product.run("coordinate", folder / "parts/windy-power.toml", "--lead", *options)
        assert heat.wait() == 0, heat.output
    finally:
        heat.kill()


def resumed(product, samples, folder, telemetry):
    """The answers of a daemon that starts on the sample journal, and how often it trained and planned for them."""
    site, flags = samples / "sites/market.toml", ["--policy", "fixed", "--state", folder]
    (folder / "journal.sqlite").write_bytes((samples / "daemon/journal.sqlite").read_bytes())
    with (
        Mosquitto(folder) as broker,
        Peer(broker.port) as peer,
        Daemon(product, peer, broker, site, folder, *flags) as daemon,
    ):
        answers = [daemon.ask(each) for each in telemetry]
        counted = ("dispatchd_trainings_total", "dispatchd_plans_total", "dispatchd_journal_errors_total")
        series = [sample for family in daemon.metrics() for sample in family.samples]
        return answers, {name: sum(each.value for each in series if each.name == name) for name in counted}

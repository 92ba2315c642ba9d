"""Has a release write its samples: `python -m tests.compatibility.make_samples CHECKOUT FOLDER WORK`.

FOLDER holds the inputs and takes the samples. WORK must not exist, and is removed again. Journals store its path.
"""

import json
import os
import shutil
import signal
import sqlite3
import sys
import tomllib
import zipfile
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.compatibility import internals, surface, uses
from tests.compatibility.product import Daemon, Product
from tests.servers import Mosquitto, Peer

MIDNIGHT = datetime(2025, 1, 14, 23, tzinfo=UTC)  # of 15 January in Berlin
RELOAD, RESTART, END = 10, 20, 34
"""Hours into the daemon's journal."""
TRUE_EFFICIENCY = 0.9
"""Of the battery that the daemon runs, each way. Its site file says 0.95, so `calibrate` has something to find."""


def main(checkout, folder, work):
    # The release must also be what its own subprocesses import.
    sys.path.insert(0, str(checkout))
    os.environ["PYTHONPATH"] = str(checkout)
    os.chdir(checkout)
    internals.PLACES.update(json.loads((folder / "internals.json").read_text()))
    import dispatchd

    assert Path(dispatchd.__file__).is_relative_to(checkout), "another dispatchd was imported"
    product = Product(checkout)
    work.mkdir()
    try:
        with TemporaryDirectory() as scratch:
            for name in ("sites", "bench"):
                shutil.copytree(folder / name, work / name)
            pack_shipped(product, checkout, work)
            train(product, work)
            recorded = {"daemon": run_daemon(product, work, Path(scratch))}
            offered = list_surface(product, work, Path(scratch))
            recorded["decisions"] = {kind: uses.decisions(work, kind) for kind in uses.SLOPES}
            recorded["fingerprints"] = {
                path.relative_to(work).as_posix(): internals.site_model(path).fingerprint
                for path in surface.site_files(work)
            }
            keep(work, folder)
            for name, document in {"recorded": recorded, **offered}.items():
                (folder / f"{name}.json").write_text(as_lines(document) + "\n")
            report_unused_keys(work)
    finally:
        shutil.rmtree(work)


def pack_shipped(product, checkout, work):
    """The files that users have copied from the release: its cases, scenarios and device files."""
    for case in checkout.glob("twin/cases/*/site.toml"):
        product.run("init", work / "shipped/cases" / case.parent.name, "--case", case.parent.name)
    for name in ("scenarios", "devices"):
        shutil.copytree(checkout / "config" / name, work / "shipped" / name)
    with zipfile.ZipFile(work / "shipped.zip", "w") as archive:
        for path in sorted(path for path in work.glob("shipped/**/*") if path.is_file()):
            archive.writestr(
                zipfile.ZipInfo(path.relative_to(work).as_posix()), path.read_bytes(), zipfile.ZIP_DEFLATED
            )


def train(product, work):
    (work / "slopes").mkdir()
    for kind, site in uses.SLOPES.items():
        line = f"train {site} --day 2025-01-15 --policy {kind}"
        uses.run(product, work, line, "--out", work / f"slopes/{kind}.json")
    uses.run(product, work, "train sites/market.toml --day 2025-01-15 --planner neural --out", work / "planner.json")


class Market:
    """The plant of sites/market.toml, by hand."""

    def __init__(self):
        self.hour, self.level, self.power = 0, 40.0, 0.0
        self.exchanges = []

    def step(self, daemon):
        hour = self.hour % 24
        values = {
            "load": 22 + 2 * min(hour, 24 - hour) + hour * 7 % 5,
            "sun": max(0, 36 - 7 * abs(hour - 12)),
            "battery.energy_kwh": round(self.level, 4),
            "battery.power_kw": self.power,
        }
        telemetry = {"time": stamp(self.hour), "values": values}
        answer = daemon.ask(telemetry)
        self.exchanges.append({"telemetry": telemetry, "setpoints": answer})
        self.power = answer["values"]["battery.power_kw"]
        self.level -= self.power / TRUE_EFFICIENCY if self.power > 0 else self.power * TRUE_EFFICIENCY
        self.hour += 1


def stamp(hour):
    return f"{MIDNIGHT + timedelta(hours=hour):%Y-%m-%dT%H:%M:%SZ}"


def run_daemon(product, work, scratch):
    """Writes the journal. Returns its last exchange, and those that followed when the release went on from it."""
    site, state, plant = work / "sites/market.toml", scratch / "journal", Market()
    text, flags = site.read_text(), ["--policy", "fixed", "--state", state]
    prices = [price + 9 * (hour % 4) for hour, price in enumerate(tomllib.loads(text)["series"]["price"]["profile"])]
    with Mosquitto(scratch) as broker, Peer(broker.port) as peer:
        site.write_text(text.replace('deadline = "30s"', 'deadline = "25s"'))
        with Daemon(product, peer, broker, site, scratch, *flags) as daemon:
            while plant.hour < RELOAD:
                plant.step(daemon)
            site.write_text(text)
            daemon.command.process.send_signal(signal.SIGHUP)
            daemon.wait_for(lambda: "reloaded" in daemon.command.output)
            daemon.send("forecast", {"start": stamp(24), "interval": "1h", "values": {"price": prices}})
            while plant.hour < RESTART:
                plant.step(daemon)
        with Daemon(product, peer, broker, site, scratch, *flags) as daemon:
            while plant.hour < END:
                plant.step(daemon)
        (work / "daemon").mkdir()
        shutil.copy(state / "journal.sqlite", work / "daemon")
        assert not (state / "journal.sqlite-wal").exists(), "the daemon did not close its journal"
        with Daemon(product, peer, broker, site, scratch, *flags) as daemon:
            while plant.hour < END + 3:  # short of 14:00, when it would plan again
                plant.step(daemon)
    with closing(sqlite3.connect(state / "journal.sqlite")) as db:
        for table in ("starts", "forecasts", "plans", "slopes"):
            assert db.execute(f"SELECT count(*) FROM {table}").fetchone()[0], f"the journal has no {table}"
    return {"decisions": END, "efficiency": TRUE_EFFICIENCY, "exchanges": plant.exchanges[END - 1 :]}


def list_surface(product, work, scratch):
    for name, line in uses.RUNS.items():
        uses.run(product, work, line, "--out", work / "results" / name)
    service = uses.service(product, work, scratch)
    outputs = {name: surface.written(work / "results" / name) for name in uses.RUNS}
    outputs |= {name: surface.shape(json.loads(uses.run(product, work, line))) for name, line in uses.PRINTED.items()}
    return {
        "commands": surface.commands(),
        "keys": surface.keys(work),
        "python": {"names": surface.python_names(), "frames": uses.frames(work)},
        "outputs": outputs,
        "service": service,
    }


def keep(work, folder):
    """Reports are left out: each holds megabytes of the plotting library, and nothing reads one back."""
    results = [f"results/{run}/*.{kind}" for run in ("backtest", "plan") for kind in ("csv", "json")]
    journals = ["daemon/journal.sqlite", "results/backtest/fixed.sqlite", "results/rivals/sweep.sqlite"]
    for pattern in ["shipped.zip", "planner.json", "slopes/*.json", *results, *journals]:
        for path in work.glob(pattern):
            (target := folder / path.relative_to(work)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)


def as_lines(document, indent=""):
    """JSON with each short entry on a line of its own, so that it can be searched."""
    if len(text := json.dumps(document)) + len(indent) <= 110 or not isinstance(document, dict | list):
        return text
    inner = indent + " "
    if isinstance(document, list):
        return "[\n" + ",\n".join(inner + as_lines(item, inner) for item in document) + f"\n{indent}]"
    lines = (f"{inner}{json.dumps(key)}: {as_lines(value, inner)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def report_unused_keys(work):
    tables = list(surface.tables(work))
    offered = {(heading, key) for heading, table in tables for key in type(table).model_fields}
    unused = offered - {(heading, key) for heading, table in tables for key in table.model_fields_set}
    print(f"{len(unused)} of {len(offered)} keys are listed, but set in no sample:")
    print(*(f"  {heading}.{key}" for heading, key in sorted(unused)), sep="\n")


if __name__ == "__main__":
    main(*[Path(argument).resolve() for argument in sys.argv[1:]])

"""The default policy's effort against that of model-predictive control: ours, and EMHASS's."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks.figures import SITE_FILE, Figure, days
from controller.core.cycle import Controller
from controller.core.decision import Decision, Observation
from controller.policies import make_policy
from dispatchd.workflows.comparison import Backtest
from simulators.backtest.loop import close_loop
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from twin.site.archive import Archive
from twin.site.model import Site
from twin.sitefile import site_from_tables

NOON = slice(41, 56)


def against_mpc() -> list[Figure]:
    """A day at 15 minutes. Around noon the horizon is 144 stages: half of today, and the tail."""
    tables = tomllib.loads(SITE_FILE.read_text()) | {"interval": "15min"}
    site = site_from_tables(tables, SITE_FILE)
    (ours, our_decisions), (mpc, mpc_decisions) = (_day(site, name) for name in ("slopes", "mpc"))
    noon = (1000 * median(seconds[NOON]) for seconds in (mpc_decisions, our_decisions))
    answers = (1000 * median(record.decision_s[NOON]) for record in (mpc, ours))
    whole = (sum(record.decision_s) + record.training_s for record in (ours, mpc))
    return [
        Figure.ratio("at 144 stages: mpc's decision / the default's", *noon, unit="ms", at_least=100),
        Figure.ratio("the same, with the screening of telemetry", *answers, unit="ms"),
        Figure.ratio("a day at 15 minutes, training included: default / mpc", *whole, unit="s", at_most=1),
    ]


def _day(site: Site, policy: str) -> tuple[Record, list[float]]:
    """The closed loop, and the seconds from each observation to its checked setpoints."""
    archive, record, seconds = Archive.load(site), Record(site), []
    controller = Controller(archive, make_policy(site.policy(policy), archive))
    decide = controller.dispatcher.decide

    def timed_decide(observation: Observation) -> Decision:
        started = perf_counter()
        decision = decide(observation)
        seconds.append(perf_counter() - started)
        return decision

    controller.dispatcher.decide = timed_decide
    close_loop(Plant(archive, days(site, 1)), controller, record)
    return record, seconds


def against_emhass() -> list[Figure]:
    """A home battery over 96 steps. $EMHASS_PYTHON names an environment that has EMHASS; otherwise one is made."""
    hours = np.arange(96) / 4
    day = {
        "price": (0.25 + 0.1 * np.cos((hours - 19) * np.pi / 6)).tolist(),
        "load": (0.5 + 1.5 * np.exp(-((hours - 19) ** 2) / 4)).tolist(),
        "sun": np.maximum(4 * np.cos((hours - 13) * np.pi / 12), 0).tolist(),
    }
    store = {"capacity_kwh": 10, "min_kwh": 1, "initial_kwh": 5, "charge_kw": 5, "discharge_kw": 5}
    store |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    power = {"carrier": "electricity"}
    site = site_from_tables(
        {
            **{"format": 1, "name": "home", "timezone": "UTC", "interval": "15min"},
            "series": {name: {"unit": "EUR/kWh" if name == "price" else "kW", "profile": day[name]} for name in day},
            "devices": {
                "grid": {"type": "grid", "import_kw": 9, "export_kw": 9, "price": "price", "export_price": 0.08}
                | power,
                "house": {"type": "load", "power": "load"} | power,
                "roof": {"type": "renewable", "power": "sun"} | power,
                "battery": {"type": "storage"} | store | power,
            },
        }
    )
    ours = median(Backtest(Archive.load(site), days(site, 2), site.policy("slopes")).run().decision_s)
    with TemporaryDirectory() as folder:
        if not (python := os.environ.get("EMHASS_PYTHON")):
            python = f"{folder}/bin/python"
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            subprocess.run([python, "-m", "pip", "install", "--quiet", "emhass"], check=True)
        command = [python, "-P", Path(__file__).with_name("emhass_replan.py")]
        answer = subprocess.run(
            command, input=json.dumps(day), stdout=subprocess.PIPE, text=True, check=True, cwd=folder
        )
    version, theirs = json.loads(answer.stdout.splitlines()[-1])
    return [Figure.ratio(f"EMHASS {version} re-plan / decision", 1000 * theirs, 1000 * ours, "ms", at_least=100)]

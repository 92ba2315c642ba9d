"""How soon the learners get there, and how training grows."""

import tomllib
import tracemalloc
from dataclasses import replace
from time import perf_counter

import numpy as np

from benchmarks.figures import NOISE, SITE_FILE, Figure, days, timed
from controller.core.cycle import Controller
from controller.learning.horizon import Horizon
from controller.learning.sweep import Sweep
from controller.learning.training import LEARNERS, Training
from controller.policies import make_policy
from dispatchd.workflows.comparison import Backtest
from twin.cases import case_folder
from twin.lp.layout import chain
from twin.lp.program import Program
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import SlopesOptions
from twin.sitefile import load_site, site_from_tables

GAP = 0.01
DEFAULT = SlopesOptions(type="slopes")


def _horizon(site: Site) -> Horizon:
    archive, first = Archive.load(site), days(site, 1).start
    controller = Controller(archive, make_policy(DEFAULT, archive))
    controller.catch_up(site.calendar.start(first))
    return Training.at(first, controller.forecaster, {}, DEFAULT, 0).horizon()


def learners() -> list[Figure]:
    """Seconds of learning until the scenarios' mean cost is within 1 % of hindsight's on them. Judging is not timed."""
    figures = []
    for site in (load_site(SITE_FILE), load_site(case_folder("microgrid-winter") / "site.toml")):
        horizon = _horizon(site)
        bound = _hindsight(horizon)
        (default, _), (spar, reached) = (
            _seconds_to(bound + GAP * abs(bound), horizon, name) for name in ("sweep", "spar")
        )
        name = f"{site.name}: time to a 1 % gap, spar{'' if reached else ' (still short of it)'} / default"
        figures.append(Figure.ratio(name, spar, default, "s", at_least=20))
    return figures


def _hindsight(horizon: Horizon) -> float:
    program, costs = Program(horizon.stage, chain(horizon.stages)), []
    for scenario in horizon.inputs:
        program.set(scenario, horizon.start, horizon.terminal_value)
        answer = program.relax()
        costs.append(answer.costs.sum() + ((answer.levels[-1] - horizon.start) @ horizon.terminal_value).item())
    return float(np.mean(costs))


def _seconds_to(cost: float, horizon: Horizon, name: str) -> tuple[float, bool]:
    started = perf_counter()
    learner = LEARNERS[name](replace(horizon), DEFAULT, 0)
    seconds = perf_counter() - started
    for done in range(1, learner.passes + 1):
        seconds += timed(learner.improve)
        if done % max(done // 10, 1) == 0 and learner.follow().costs.mean() <= cost:
            return seconds, True
    return (seconds if name == "spar" else np.inf), False


def growth() -> list[Figure]:
    """The bundled site with its horizon ten times over, and with ten times its stores at a tenth of their size."""
    tables = tomllib.loads((case_folder("works") / "site.toml").read_text())
    usual = _horizon(site_from_tables(tables))
    for name in ("battery", "tank"):
        store = {key: value / 10 if "_kw" in key else value for key, value in tables["devices"].pop(name).items()}
        tables["devices"] |= {f"{name}{n}": store | {"wear_cost": 0.001 * (n + 1)} for n in range(10)}
    larger = {
        "stages": replace(usual, inputs=np.tile(usual.inputs, (1, 10, 1))),
        "states": _horizon(site_from_tables(tables)),
    }
    seconds, memory = _effort(usual)
    figures = []
    for name, horizon in larger.items():
        more_seconds, more_memory = _effort(horizon)
        figures += [
            Figure.ratio(f"training time, ten times the {name}", more_seconds, seconds, "s", at_most=10 * NOISE),
            Figure.ratio(f"training memory, ten times the {name}", more_memory, memory, "MB", at_most=10 * NOISE),
        ]
    return figures


def _effort(horizon: Horizon) -> tuple[float, float]:
    """Seconds, and the peak of Python's own memory in MB."""
    options = SlopesOptions(type="slopes", retrain=False)

    def train() -> None:
        Sweep(replace(horizon), options, 0).learn()

    seconds = timed(train)
    tracemalloc.start()
    train()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20


def cars() -> list[Figure]:
    """A day of cars on one fuse under the default policy, training included."""

    def day(count: int) -> tuple[float, float]:
        car = {"type": "ev", "capacity_kwh": 60, "charge_kw": 11, "departure": "07:00", "arrival_kwh": 20}
        devices = {f"car{n}": car | {"arrival": f"{16 + n % 6}:00", "target_kwh": 35 + n % 17} for n in range(count)}
        devices["grid"] = {"type": "grid", "carrier": "electricity", "import_kw": 3 * count, "price": "price"}
        price = {"unit": "EUR/kWh", "known": "ahead", "profile": (0.25 + 0.1 * np.sin(np.arange(24) / 4)).tolist()}
        head = {"format": 1, "name": "cars", "timezone": "UTC", "interval": "1h", "series": {"price": price}}

        def run() -> None:
            site = site_from_tables(head | {"devices": devices})
            Backtest(Archive.load(site), days(site, 1), DEFAULT).run()

        seconds = timed(run)
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, peak / 2**20

    (few_s, few_mb), (many_s, many_mb) = day(20), day(200)
    return [
        Figure.ratio("200 cars / 20 cars: time", many_s, few_s, "s", at_most=15),
        Figure.ratio("200 cars / 20 cars: Python's peak memory", many_mb, few_mb, "MB", at_most=15),
    ]

"""A whole decision, against the bare solve inside it and against Pyomo, on the intervals of one closed-loop run."""

import gc
import tracemalloc
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import inf, nan
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo

from benchmarks.figures import NOISE, SITE_FILE, Figure, days, timed
from benchmarks.tenfold import tenfold_district
from controller.core.cycle import Controller
from controller.core.decision import Decision, Observation
from controller.policies import make_policy
from controller.policies.slopes import TrainedPolicy
from simulators.plant.plant import Plant
from twin.base.arrays import Floats
from twin.cases import case_folder
from twin.lp.build import build_model
from twin.lp.program import PreviousSetpoints, Program
from twin.lp.stage import compile_stage
from twin.modeling import solver
from twin.modeling.block import Block, Model
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import SlopesOptions
from twin.sitefile import load_site

DECISIONS = 500


@dataclass(frozen=True)
class Timings:
    """Medians, in ms."""

    decision: float
    solve: float
    persistent: float
    rebuild: float


def campus() -> list[Figure]:
    site = load_site(SITE_FILE)
    return _figures(site.name, timings(site, 48), rebuild=10)


def real_site() -> list[Figure]:
    """Two days against the joint value of store and peak. The solver is timed inside each decision."""
    if SITE_FILE.stem != "campus":
        return []
    site = load_site(SITE_FILE.with_name("metalworks.toml"))
    archive, whole, solves = Archive.load(site), [], []
    controller, plant = Controller(archive, make_policy(site.policy("slopes"), archive)), Plant(archive, days(site, 2))
    decide, run = controller.dispatcher.decide, solver.run

    def timed_decide(observation: Observation) -> Decision:
        found, inside = [], []
        with patch.object(solver, "run", lambda highs: inside.append(timed(partial(run, highs)))):
            whole.append(timed(lambda: found.append(decide(observation))))
        solves.append(sum(inside))
        return found[0]

    controller.dispatcher.decide = timed_decide
    while not plant.is_done:
        plant.advance(controller.step(plant.telemetry()))
    times = 1000 * median(whole), 1000 * median(solves)
    return [Figure.ratio("metalworks: decision / bare warm solve", *times, "ms", at_most=3)]


def district() -> list[Figure]:
    site = load_site(case_folder("district") / "site.toml")
    with TemporaryDirectory() as folder:
        large = load_site(tenfold_district(Path(folder)))
    usual, tenfold = timings(site, 14), timings(large, 14, with_pyomo=False)
    (memory, size), (large_memory, large_size) = _footprint(site), _footprint(large)
    times = tenfold.decision / usual.decision, tenfold.solve / usual.solve
    sizes = large_memory / memory, large_size / size
    return [
        *_figures(site.name, usual, rebuild=50, persistent=10),
        Figure.ratio("ten times the network: growth of a decision / of the solve", *times, at_most=NOISE),
        Figure.ratio("ten times the network: growth of memory / of the solver's", *sizes, at_most=NOISE),
    ]


def _figures(name: str, ms: Timings, rebuild: float, persistent: float = -inf) -> list[Figure]:
    return [
        Figure.ratio(f"{name}: decision / bare warm solve", ms.decision, ms.solve, "ms", at_most=3),
        Figure.ratio(f"{name}: Pyomo persistent / decision", ms.persistent, ms.decision, "ms", at_least=persistent),
        Figure.ratio(f"{name}: Pyomo rebuilt / decision", ms.rebuild, ms.decision, "ms", at_least=rebuild),
    ]


def timings(site: Site, intervals: int, with_pyomo: bool = True) -> Timings:
    archive, stage = Archive.load(site), compile_stage(site, site.calendar.hours)
    options = site.policy("slopes").model_copy(update={"lookahead": 0})  # one stage, as Pyomo is given
    assert isinstance(options, SlopesOptions)
    policy = TrainedPolicy(site, options, seed=0)
    controller, plant = Controller(archive, policy), Plant(archive, days(site, 3)[:intervals])
    cases = []
    while not plant.is_done:
        plant.advance(controller.step(plant.telemetry()))
        assert controller.last is not None
        cases.append((controller.last, policy.slopes))

    # Every solver meets the same programs in the same order, so each is as warm as the others.
    bare = Program(stage, segments=options.segments, tie_breaking=True)
    whole, solves, data = [], [], []
    for _ in range(DECISIONS // intervals):
        data = []
        for (before, _), (decision, policy.slopes) in pairwise(cases):
            seen = decision.observation
            controller.commit(before)
            whole.append(timed(partial(controller.dispatcher.decide, seen)))
            inputs, levels = _data(controller, seen)
            function = policy.value_function(controller.forecaster)
            assert function is not None
            slopes = function.slopes_after(site.calendar.step_at(seen.time), inputs)
            bare.set(inputs, levels, slopes, PreviousSetpoints(np.array(list(before.setpoints.values.values()))))
            solves.append(timed(bare.highs.run))
            data.append((inputs, levels, slopes))
    kept = rebuilt = [nan]
    if with_pyomo:
        model, persistent = _with_slopes(site, options.segments), pyo.SolverFactory("appsi_highs")
        kept = [timed(partial(_solve, model, persistent, *each)) for each in data]
        rebuilt = [timed(partial(_rebuild, site, *each)) for each in data]
    return Timings(*(1000 * median(times) for times in (whole, solves, kept, rebuilt)))


def _footprint(site: Site) -> tuple[float, float]:
    """The bytes that a compiled program keeps in Python, and the size of what it hands to the solver."""
    gc.collect()
    tracemalloc.start()
    program = Program(compile_stage.__wrapped__(site, site.calendar.hours), segments=80, tie_breaking=True)
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held, program.arrays.matrix.nnz + sum(program.arrays.matrix.shape)


def _data(controller: Controller, seen: Observation) -> tuple[Floats, Floats]:
    stage = compile_stage(controller.site, controller.site.calendar.hours)
    return stage.inputs(controller.dispatcher.conditions(seen)), np.array(list(seen.levels.values()))


def _rebuild(site: Site, inputs: Floats, levels: Floats, slopes: Floats) -> None:
    model = _with_slopes(site, slopes.shape[1])
    _solve(model, pyo.SolverFactory("appsi_highs"), inputs, levels, slopes)


def _with_slopes(site: Site, segments: int) -> Model:
    """The same stage, with Pan's eq. 35-36 written in Pyomo too."""
    model = build_model(site, site.calendar.hours)
    for key, state in site.states.items():
        block, (before, after) = Block(model, f"{key} value"), model.states[key]
        width = (state.upper - state.lower) / segments
        bounds = [(0 if piece else None, width if piece < segments - 1 else None) for piece in range(segments)]
        pieces = [block.variable(str(piece), *bound) for piece, bound in enumerate(bounds)]
        block.require(before == block.input("level", lambda _: 0.0))
        block.require(after == state.lower + sum(pieces))
        model.pyomo.cost.expr += sum(block.input(f"slope {n}", lambda _: 0.0) * x for n, x in enumerate(pieces))
    return model


def _solve(model: Model, backend: Any, inputs: Floats, levels: Floats, slopes: Floats) -> None:
    values = np.concatenate([inputs, np.column_stack([levels, slopes / model.hours]).ravel()])
    for (parameter, _), value in zip(model.inputs, values.tolist(), strict=True):
        parameter.set_value(value)
    backend.solve(model.pyomo, options={"threads": 1})

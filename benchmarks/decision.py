"""A whole decision, against the bare solve inside it and against Pyomo, on the intervals of one closed-loop run."""

from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.figures import SITE_FILE, Figure, days, timed
from controller.core import Controller, Observation
from controller.pilot import Pilot
from controller.policies.slopes import SlopesPolicy
from simulators.plant import Plant
from twin.arrays import Floats
from twin.policy_options import SlopesOptions
from twin.program.block import Block, Model, build_model
from twin.program.program import Anchor, Program
from twin.program.stage import compile_stage
from twin.series.archive import Archive
from twin.site import Site
from twin.sitefile import load_site

ROUNDS = 5


def measure(site_file: Path = SITE_FILE, count: int = 2) -> list[Figure]:
    site = load_site(site_file)
    archive, stage = Archive.load(site), compile_stage(site, site.calendar.hours)
    options = site.policy("slopes")
    assert isinstance(options, SlopesOptions)
    policy = SlopesPolicy(site, options, seed=0)
    pilot, plant = Pilot(archive, policy), Plant(archive, days(site, count))
    controller, cases = pilot.controller, []
    while not plant.is_done:
        plant.advance(pilot.answer(plant.telemetry()))
        assert controller.last is not None
        cases.append((controller.last, policy.slopes))

    # Both solvers meet the same programs in the same order, so each is as warm as the other.
    bare = Program(stage, segments=options.segments, anchored=True)
    whole, solves, rebuilds = [], [], []
    for lap in range(ROUNDS):
        for (before, _), (decision, policy.slopes) in pairwise(cases):
            seen = decision.observation
            controller.commit(before)
            whole.append(timed(partial(controller.decide, seen)))
            slopes = policy.slopes_at(site.calendar.step_at(seen.time))
            assert slopes is not None
            inputs, levels = _data(controller, seen)
            bare.set(inputs, levels, slopes, Anchor(np.array(list(before.setpoints.values.values()))))
            solves.append(timed(bare.highs.run))
            if not lap:
                rebuilds.append(timed(partial(_rebuild, site, inputs, levels, slopes)))
    decide, solve, rebuild = (1000 * median(times) for times in (whole, solves, rebuilds))
    return [
        Figure(f"{site.name}: decision / bare warm solve", decide / solve, f"{decide:.3f} / {solve:.3f} ms", at_most=3),
        Figure(f"{site.name}: Pyomo rebuild / decision", rebuild / decide, f"{rebuild:.1f} / {decide:.3f} ms", 10),
    ]


def _data(controller: Controller, seen: Observation) -> tuple[Floats, Floats]:
    stage = compile_stage(controller.site, controller.site.calendar.hours)
    return stage.inputs(controller.conditions(seen)), np.array(list(seen.levels.values()))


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


def _solve(model: Model, solver: Any, inputs: Floats, levels: Floats, slopes: Floats) -> None:
    values = np.concatenate([inputs, np.column_stack([levels, slopes / model.hours]).ravel()])
    for (parameter, _), value in zip(model.inputs, values.tolist(), strict=True):
        parameter.set_value(value)
    solver.solve(model.pyomo, options={"threads": 1})

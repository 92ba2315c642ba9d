"""Programs on small sites, with their data set."""

import numpy as np

from twin.base.schema import Conditions
from twin.lp.layout import chain
from twin.lp.program import Program
from twin.lp.stage import compile_stage


def initial(site):
    return {key: state.initial for key, state in site.states.items()}


def program_of(site, length=1, series=None, slopes=0.0, previous=None):
    """A chain of intervals from the site's initial levels. `slopes` are by state and segment."""
    stage, slopes = compile_stage(site, site.calendar.hours), np.atleast_2d(slopes)
    values = {name: np.array(values, float) for name, values in (series or {}).items()}
    inputs = stage.expected_inputs(Conditions(values, np.arange(length), initial(site)), (length,))
    program = Program(stage, chain(length), slopes.shape[-1], tie_breaking=previous is not None)
    program.set(inputs, np.array(list(initial(site).values())), slopes, previous)
    return program


def solved(site, length=1, series=None, slopes=0.0, previous=None, **limits):
    """Each reported field and final level, by interval."""
    program = program_of(site, length, series, slopes, previous)
    rows = [[*step.reports, *step.levels] for step in program.solve(length, **limits)]
    return dict(zip([*program.stage.reported, *site.states], np.transpose(rows), strict=True))


def linear_optimum(program):
    """The cost per hour with `complementarity` relaxed."""
    program.relax()
    return program.highs.getObjectiveValue() * program.arrays.unit

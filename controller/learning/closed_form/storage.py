"""A value table in a slopes file. Only the problem is saved, and it is solved again when the file is read."""

import zlib
from base64 import b64decode, b64encode
from typing import Any

import numpy as np

from controller.forecasting.markov import ErrorStates
from controller.learning.closed_form.reduction import is_reducible, roles
from controller.learning.closed_form.table import RestOfPeriod, StoreProblem, Tracking, ValueTable
from twin.base.arrays import Floats
from twin.lp.stage import Stage

MOST_VALUES = 200_000_000
"""In one array, and in the tables that a problem gives. The largest that training makes are a tenth of this."""


def encode_array(values: Any) -> dict[str, Any]:
    """Exact, and a tenth as long as decimals would be."""
    packed = zlib.compress(np.ascontiguousarray(values, dtype="<f8").tobytes(), 1)
    return {"shape": np.shape(values), "data": b64encode(packed).decode()}


def decode_array(stored: Any, axes: int) -> Floats:
    """Raises `ValueError` for one that is damaged."""
    try:
        shape = tuple(stored["shape"])
        if len(shape) != axes or not 0 <= (size := int(np.prod(shape, dtype=float))) <= MOST_VALUES:
            raise ValueError
        return np.frombuffer(zlib.decompressobj().decompress(b64decode(stored["data"]), 8 * size + 1)).reshape(shape)
    except (KeyError, TypeError, OverflowError, zlib.error):
        raise ValueError from None


def encode_table(table: ValueTable) -> dict[str, Any]:
    problem, tracking, rest_of_period, states = (
        table.problem,
        table.tracking,
        table.rest_of_period,
        table.tracking.states,
    )
    arrays = {
        "inputs": problem.inputs,
        "new_periods": problem.new_periods,
        "transitions": problem.transitions,
        "peaks": problem.peaks,
        "terminal": problem.terminal,
        "edges": states.edges,
        "scores": states.scores,
        "slow_edges": states.slow_edges,
        "slow_centres": states.slow_centres,
        "means": tracking.means,
        "units": tracking.units,
    }
    body = {key: encode_array(values) for key, values in arrays.items()}
    plain = {
        "input_names": problem.input_names,
        "tables": problem.table_count,
        "weights": list(tracking.weights.items()),
    }
    later = rest_of_period and {
        "midnights": rest_of_period.midnights,
        "peaks": encode_array(rest_of_period.peaks),
        "tables": encode_array(rest_of_period.tables),
        "highest_kw": rest_of_period.highest_kw,
    }
    return body | plain | {"smoothing": states.smoothing, "slow": tracking.slow, "rest_of_period": later}


def decode_table(body: dict[str, Any], stage: Stage) -> ValueTable | None:
    """None if the site's program has changed its inputs, as a new outage does. The mean slopes then serve."""
    try:
        if sorted(body["input_names"]) != sorted(stage.input_names) or not is_reducible(stage):
            return None
        order = [body["input_names"].index(name) for name in stage.input_names]  # devices may have been reordered
        inputs, peaks = decode_array(body["inputs"], 3)[..., order], decode_array(body["peaks"], 1)
        transitions, terminal = decode_array(body["transitions"], 2), decode_array(body["terminal"], 2)
        edges, scores = decode_array(body["edges"], 2), decode_array(body["scores"], 1)
        slow_edges, means = decode_array(body["slow_edges"], 1), decode_array(body["means"], 2)
        # A table that was saved without centres is not interpolated.
        centres = decode_array(body["slow_centres"], 1) if "slow_centres" in body else np.zeros(len(slow_edges) + 1)
        units = decode_array(body["units"], 2).reshape(means.shape)
        weights, (stages, fast) = {str(name): float(weight) for name, weight in body["weights"]}, inputs.shape[:2]
        fits = (
            (units > 0).all()
            and transitions.shape == (fast * (len(slow_edges) + 1),) * 2
            and len(centres) == len(slow_edges) + 1
            and (edges.shape, scores.shape) == ((stages + 1, fast - 1), (fast,))
            and means.shape == (len(weights), stages + 2)
            and len(terminal) > 1
            and terminal.shape[1] == len(peaks)
            and (len(peaks) == 1 or roles(stage)[1] is not None)
            and stages * terminal.size * len(transitions) <= MOST_VALUES
            and all(np.isfinite(each).all() for each in (inputs, peaks, transitions, terminal, edges, centres, means))
        )
        if not fits:
            raise ValueError
        new_periods = decode_array(body["new_periods"], 1).reshape(stages) > 0
        problem = StoreProblem(
            stage.input_names, inputs, new_periods, transitions, peaks, terminal, int(body["tables"])
        )
        states = ErrorStates(edges, scores, slow_edges, centres, float(body["smoothing"]))
        rest_of_period = None
        if later := body["rest_of_period"]:
            own = decode_array(later["peaks"], 1)
            tables = decode_array(later["tables"], 3).reshape(len(later["midnights"]), len(terminal), len(own))
            rest_of_period = RestOfPeriod(
                [int(each) for each in later["midnights"]], own, tables, float(later["highest_kw"])
            )
        return ValueTable.solve(
            stage, problem, Tracking(states, weights, means, units, float(body["slow"])), rest_of_period
        )
    except (KeyError, TypeError, IndexError, AttributeError):
        raise ValueError from None

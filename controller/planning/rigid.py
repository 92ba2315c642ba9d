"""A schedule that is kept whatever happens, as a program sees it."""

from collections.abc import Mapping

import numpy as np

from twin.base.arrays import Floats
from twin.devices.dump import Dump
from twin.lp.extensions import with_targets
from twin.lp.stage import Stage
from twin.modeling.solver import Arrays


def kept_controls(stage: Stage) -> dict[str, Floats]:
    """The setpoints that the plant does not move to balance a carrier, each as a row over the stage's columns."""
    rows: dict[str, Floats] = {}
    for place, (key, control) in enumerate(stage.site.controls.items()):
        name, _, field = key.partition(".")
        part = stage.site.parts[name]
        if not (control.ceiling or field == "shed_kw" or isinstance(part, Dump) or getattr(part, "balances", False)):
            rows[key] = stage.reports[[place]].toarray()[0]
    return rows


def keeping(arrays: Arrays, stage: Stage, first: int, schedule: Mapping[str, Floats]) -> Arrays:
    """Holds a chain to the schedule from its node `first` on, wherever its limits allow."""
    if not (rows := kept_controls(stage)):
        return arrays
    targets = np.column_stack([schedule[key] for key in rows])
    nodes = first + np.arange(len(targets))
    return with_targets(arrays, nodes, np.array(list(rows.values())), targets, stage.site.slack_cost / 2)

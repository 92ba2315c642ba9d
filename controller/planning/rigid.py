"""A schedule that is kept whatever happens, as a program sees it."""

from collections.abc import Mapping

import numpy as np

from twin.base.arrays import Floats
from twin.base.keys import Role
from twin.lp.extensions import with_targets
from twin.lp.stage import Stage
from twin.modeling.solver import Arrays


def kept_controls(stage: Stage) -> dict[str, Floats]:
    """The setpoints that the plant does not move to balance a carrier, each as a row over the stage's columns."""
    rows: dict[str, Floats] = {}
    for place, (key, control) in enumerate(stage.site.controls.items()):
        device = stage.site.devices.get(key.part)
        balances = device is not None and (device.absorbs_surplus() or device.follows_mismatch())
        if not (control.ceiling or key.role is Role.SHEDDING or balances):
            rows[key] = stage.reports[[place]].toarray()[0]
    return rows


def keeping(arrays: Arrays, stage: Stage, first: int, schedule: Mapping[str, Floats]) -> Arrays:
    """Holds a chain to the schedule from its node `first` on, wherever its limits allow."""
    if not (rows := kept_controls(stage)):
        return arrays
    targets = np.column_stack([schedule[key] for key in rows])
    nodes = first + np.arange(len(targets))
    return with_targets(arrays, nodes, np.array(list(rows.values())), targets, stage.site.slack_cost(arrays.unit) / 2)

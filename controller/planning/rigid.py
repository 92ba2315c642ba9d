"""The setpoints that are fixed a day ahead, as a program sees them."""

from collections.abc import Mapping

import numpy as np

from controller.planning.request import Request
from twin.base.arrays import Floats
from twin.base.keys import Role
from twin.lp.extensions import with_targets
from twin.lp.stage import Stage
from twin.modeling.solver import Arrays
from twin.site.model import Site


def kept_controls(request: Request, stage: Stage) -> dict[str, Floats]:
    """The setpoints that are the same in every scenario, each as a row over the stage's columns.

    A rigid schedule keeps all that the plant does not move to balance a carrier. Peng's first stage leaves the
    generators free as well.
    """
    if not (request.rigid or request.options.fixes_dispatch):
        return {}
    site, rows = stage.site, dict[str, Floats]()
    free = () if request.rigid else _adjustable_generators(site)
    for place, (key, control) in enumerate(site.controls.items()):
        device = site.devices.get(key.part)
        balances = device is not None and (device.absorbs_surplus() or device.follows_mismatch())
        is_adjusted = key.part in free and key.field != "on"
        if not (control.ceiling or key.role is Role.SHEDDING or balances or is_adjusted):
            rows[key] = stage.reports[[place]].toarray()[0]
    return rows


def _adjustable_generators(site: Site) -> set[str]:
    """Those that touch only a carrier on which there are renewables (R in Peng's eq. 33)."""
    uncertain = [[source.carrier] for source in site.sources.values()]
    return {name for name, device in site.devices.items() if not device.needs() and device.supplies() in uncertain}


def keeping(
    arrays: Arrays, site: Site, kept: Mapping[str, Floats], first: int, schedule: Mapping[str, Floats]
) -> Arrays:
    """Holds a chain's `kept` setpoints to the schedule from its node `first` on, wherever its limits allow."""
    if not kept:
        return arrays
    targets = np.column_stack([schedule[key] for key in kept])
    nodes = first + np.arange(len(targets))
    return with_targets(arrays, nodes, np.array(list(kept.values())), targets, site.slack_cost(arrays.unit) / 2)

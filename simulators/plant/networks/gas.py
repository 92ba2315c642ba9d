import logging
from collections.abc import Mapping
from math import inf

import numpy as np

from simulators.plant.devices.base import Bill
from simulators.plant.networks.base import NetworkSimulator
from simulators.plant.networks.gas_flow import GasSolver
from twin.base.arrays import Floats
from twin.base.calendar import stamp
from twin.base.schema import Conditions
from twin.networks.gas.network import GasNetwork

PRESSURE_TOLERANCE = 1e-6
FLOW_TOLERANCE = 1e-6
"""Both are shares: of the supply's pressure, and of the largest flow."""

log = logging.getLogger(__name__)


class GasNetworkSimulator(NetworkSimulator[GasNetwork]):
    """Its `power` is what the files' own loads and the compressors take. Devices get their gas at any pressure."""

    def __init__(self, spec: GasNetwork) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: -1.0}
        self._system = spec.system
        self._solver = GasSolver(self._system)
        self._withdrawn = np.zeros(len(self._system.junctions))
        self._flow = self._solver.solve(self._withdrawn)
        self._lowest, self._highest = inf, 0.0
        self._was_converged = True

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self._step = now.steps
        self._loads = self.spec.scale(now) * self._system.loads_kw
        self.power = float(self._loads.sum())

    def couple(self) -> None:
        system, withdrawn = self._system, self._loads.copy()
        for each in self.attached:
            withdrawn[system.places[each.node]] -= each.simulator.flow(self.spec.carrier)
        withdrawn[system.places[system.supply]] = 0.0  # it passes through no pipe
        if not np.array_equal(withdrawn, self._withdrawn):
            self._withdrawn, self._flow = withdrawn, self._solver.solve(withdrawn)
        self.power = float(self._loads.sum()) + self._flow.fuel_kw

    def run(self, hours: float) -> dict[str, float]:
        system, flow = self._system, self._flow
        pressures, flows = flow.pressures_bar, flow.flows_kw
        self._lowest, self._highest = min(self._lowest, pressures.min()), max(self._highest, pressures.max())
        self.violations = (
            _outside(pressures, system.pressure_limits, PRESSURE_TOLERANCE * system.supply_bar)
            + _outside(flows, system.flow_limits, FLOW_TOLERANCE * max(np.abs(flows).max(), 100.0))
            + (not flow.converged)
        )
        if self._was_converged and not flow.converged:
            time = stamp(self.spec.calendar.start(self._step))
            log.warning("The gas flow of %s does not converge at %s. Can its pipes carry it?", self.spec.file, time)
        self._was_converged = flow.converged
        return {"load_kw": float(self._loads.sum()), "loss_kw": flow.fuel_kw, "diverged": float(not flow.converged)}

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        means.update(min_pressure_bar=float(self._lowest), max_pressure_bar=float(self._highest))
        self._lowest, self._highest = inf, 0.0
        return Bill()


def _outside(values: Floats, limits: Floats, tolerance: float) -> int:
    return int(np.count_nonzero((values < limits[0] - tolerance) | (values > limits[1] + tolerance)))

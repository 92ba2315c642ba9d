import logging
from collections.abc import Mapping

import numpy as np

from simulators.plant.devices.base import BalancingPriority, Bill, Offer, within
from simulators.plant.networks.base import NetworkSimulator
from simulators.plant.networks.power_flow import AcFlow, DcFlow
from twin.base.calendar import stamp
from twin.base.schema import Conditions
from twin.networks.power.circuit import Complexes
from twin.networks.power.network import PowerNetwork

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE = 1e-4
_EXTREMES = {"min_voltage_pu": min, "max_voltage_pu": max, "max_loading_pu": max, "max_angle_deg": max}

log = logging.getLogger(__name__)


class PowerNetworkSimulator(NetworkSimulator[PowerNetwork]):
    """Its `power` is the file's bus loads, as far as they are served."""

    def __init__(self, spec: PowerNetwork) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: -1.0}
        self._circuit = spec.circuit
        self._physics = AcFlow(self._circuit) if spec.runs_ac else DcFlow(self._circuit)
        self._solved: Complexes | None = None
        self._extremes: dict[str, float] = {}
        self._was_converged = True

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self._step, self._scale = now.steps, float(self.spec.scale(now))
        self._demand = self._scale * self._circuit.load_kw
        self.power = self._ordered = self._demand - within(setpoints.get("shed_kw", 0.0), 0.0, max(self._demand, 0.0))

    def flow(self, carrier: str) -> float:
        return self._circuit.generation_kw - self.power - self.state.loss_kw

    def offer(self, carrier: str, short: bool) -> Offer | None:
        if short:
            return Offer(BalancingPriority.SHED, min(self._demand, 0.0), order=self.shed_cost)
        if self.power < self._ordered:  # shedding has lowered the losses, and so less of it is needed
            return Offer(BalancingPriority.RESUME, self._ordered)
        return Offer(BalancingPriority.BALANCER, self._demand, order=-self.shed_cost)

    def couple(self) -> None:
        circuit = self._circuit
        served = self.power / circuit.load_kw if self._demand > 0 else self._scale
        injections = circuit.generation - served * circuit.load
        for device in self.attached:
            given = complex(device.simulator.flow(self.spec.carrier), device.simulator.reactive_kvar)
            injections[circuit.index[device.node]] += given
        injections[circuit.slack] = 0
        if self._solved is None or not np.array_equal(injections, self._solved):
            self.state, self._solved = self._physics.solve(injections), injections

    def run(self, hours: float) -> dict[str, float]:
        circuit, state = self._circuit, self.state
        voltages, loading = state.voltages_pu, state.lines_kva / circuit.limit_kva
        outside = np.maximum(circuit.band[0] - voltages, voltages - circuit.band[1])[circuit.free]
        self.violations = int((loading > 1 + LOADING_TOLERANCE).sum()) + (not state.converged)
        if isinstance(self._physics, AcFlow):
            self.violations += int((outside > VOLTAGE_TOLERANCE_PU).sum())
        if self._was_converged and not state.converged:
            time = stamp(self.spec.calendar.start(self._step))
            log.warning(
                "The power flow of %s does not converge at %s. Its figures are estimates.", self.spec.file, time
            )
        self._was_converged = state.converged

        seen = {"min_voltage_pu": float(voltages.min()), "max_voltage_pu": float(voltages.max())}
        seen["max_loading_pu"] = float(loading.max())
        if (most := self.spec.max_angle_deg) is not None:
            angles = np.degrees(abs(state.angles_rad))
            self.violations += int((angles > most * (1 + LOADING_TOLERANCE)).sum())
            seen["max_angle_deg"] = float(angles.max())
        self._extremes = {key: _EXTREMES[key](value, self._extremes.get(key, value)) for key, value in seen.items()}
        powers = {"power_kw": self.power - circuit.generation_kw, "shed_kw": self._demand - self.power}
        return powers | {"loss_kw": state.loss_kw, **seen, "diverged": float(not state.converged)}

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        means.update(self._extremes)
        self._extremes = {}
        return Bill(hours * self.shed_cost * means["shed_kw"])

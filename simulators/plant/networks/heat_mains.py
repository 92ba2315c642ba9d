"""Heat mains as the plant runs them: each pump follows its source's heat, and at a limit the temperature does."""

from collections.abc import Mapping

from simulators.plant.devices.base import NOTICEABLE_KW, within
from simulators.plant.networks.base import NetworkSimulator
from simulators.plant.networks.heat import TOLERANCE_K
from twin.base.schema import Conditions
from twin.networks.heat.mains import HeatMains

_LEAST_DELIVERED = 1e-3
"""Keeps the penalty factor finite where the water hardly moves."""


class HeatMainsSimulator(NetworkSimulator[HeatMains]):
    """Its `power` is the losses."""

    def __init__(self, spec: HeatMains) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: -1.0}
        self._fields: dict[str, float] = {}
        self._broken = 0

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self._targets = {
            node: within(setpoints[f"supply_{node}_c"], main.supply_min_c, main.supply_max_c)
            for node, main in self.spec.mains.items()
        }

    def couple(self) -> None:
        spec, capacity = self.spec, self.spec.heat_capacity_kj_per_kg_k
        self.power, self._broken = 0.0, 0
        for node, main in spec.mains.items():
            given = sum(each.simulator.flow(spec.carrier) for each in self.attached if each.node == node)
            wanted = given / (capacity * (self._targets[node] - spec.return_c))  # Liu's eq. 44 and 53
            flow = within(wanted, main.min_flow_kg_per_s, main.max_flow_kg_per_s)  # eq. 45
            supply = spec.return_c + given / (capacity * flow) if flow else self._targets[node]  # eq. 52
            is_kept = main.supply_min_c - TOLERANCE_K <= supply <= main.supply_max_c + TOLERANCE_K
            self._broken += not is_kept or given < -NOTICEABLE_KW
            self.power += main.loss_kw_per_k * (supply - spec.ground_c)  # eq. 8
            delivered = 1 - main.loss_kw_per_k / (capacity * flow) if flow else 0.0  # eq. 49
            self._fields |= {f"supply_{node}_c": supply, f"flow_{node}_kg_per_s": flow}
            self._fields[f"penalty_{node}_pu"] = 1 / max(delivered, _LEAST_DELIVERED)

    def run(self, hours: float) -> dict[str, float]:
        self.violations = self._broken
        return {"loss_kw": self.power} | self._fields

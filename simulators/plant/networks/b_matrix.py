import numpy as np

from simulators.plant.networks.base import NetworkSimulator
from twin.networks.power.b_matrix import BMatrixNetwork

LEAST_DELIVERED = 1e-3
"""The share of a further kW below which a bus is overloaded. It keeps the penalty factor finite."""


class BMatrixSimulator(NetworkSimulator[BMatrixNetwork]):
    """Its `power` is the losses."""

    def __init__(self, spec: BMatrixNetwork) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: -1.0}
        self._matrix, self._linear = spec.per_kw, spec.linear
        self._fed = np.zeros(len(spec.buses))

    def couple(self) -> None:
        by_node = dict.fromkeys(self.spec.nodes(), 0.0)
        for device in self.attached:
            by_node[device.node] += device.simulator.flow(self.spec.carrier)
        self._fed = fed = np.array([by_node[bus] for bus in self.spec.buses])
        self.power = float(fed @ self._matrix @ fed + self._linear @ fed) + self.spec.b_constant_kw  # Liu's eq. 4

    def run(self, hours: float) -> dict[str, float]:
        delivered = 1 - 2 * self._matrix @ self._fed - self._linear  # Liu's eq. 47 and 48
        self.violations = int((delivered < LEAST_DELIVERED).sum())
        factors = zip(self.spec.buses, (1 / delivered.clip(LEAST_DELIVERED)).tolist(), strict=True)
        return {"loss_kw": self.power} | {f"penalty_{bus}_pu": factor for bus, factor in factors}

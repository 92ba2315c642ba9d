"""The plant's physics for each network type."""

from typing import Any

from simulators.plant.networks.b_matrix import BMatrixSimulator
from simulators.plant.networks.base import NetworkSimulator
from simulators.plant.networks.gas import GasNetworkSimulator
from simulators.plant.networks.heat import HeatNetworkSimulator
from simulators.plant.networks.heat_mains import HeatMainsSimulator
from simulators.plant.networks.power import PowerNetworkSimulator

NETWORKS: dict[str, type[NetworkSimulator[Any]]] = {
    "power": PowerNetworkSimulator,
    "b-matrix": BMatrixSimulator,
    "heat": HeatNetworkSimulator,
    "heat-mains": HeatMainsSimulator,
    "gas": GasNetworkSimulator,
}

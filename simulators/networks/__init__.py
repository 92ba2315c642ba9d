"""The plant's physics for each network type."""

from typing import Any

from simulators.networks.b_matrix import BMatrixMachine
from simulators.networks.base import NetworkMachine
from simulators.networks.gas import GasNetworkMachine
from simulators.networks.heat import HeatNetworkMachine
from simulators.networks.power import PowerNetworkMachine

NETWORKS: dict[str, type[NetworkMachine[Any]]] = {
    "power": PowerNetworkMachine,
    "b-matrix": BMatrixMachine,
    "heat": HeatNetworkMachine,
    "gas": GasNetworkMachine,
}

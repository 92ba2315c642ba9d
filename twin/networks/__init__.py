"""The network types of the site file."""

from twin.networks.base import Network
from twin.networks.gas.network import GasNetwork
from twin.networks.heat.mains import HeatMains
from twin.networks.heat.network import HeatNetwork
from twin.networks.power.b_matrix import BMatrixNetwork
from twin.networks.power.network import PowerNetwork

TYPES: dict[str, type[Network]] = {
    "power": PowerNetwork,
    "b-matrix": BMatrixNetwork,
    "heat": HeatNetwork,
    "heat-mains": HeatMains,
    "gas": GasNetwork,
}

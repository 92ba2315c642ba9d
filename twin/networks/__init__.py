"""The network types of the site file."""

from twin.networks.b_matrix import BMatrixNetwork
from twin.networks.base import Network
from twin.networks.gas import GasNetwork
from twin.networks.heat import HeatNetwork
from twin.networks.power import PowerNetwork

TYPES: dict[str, type[Network]] = {
    "power": PowerNetwork,
    "b-matrix": BMatrixNetwork,
    "heat": HeatNetwork,
    "gas": GasNetwork,
}

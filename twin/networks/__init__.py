"""The network types of the site file."""

from twin.networks.base import Network
from twin.networks.gas import GasNetwork
from twin.networks.heat import HeatNetwork
from twin.networks.power import PowerNetwork

TYPES: dict[str, type[Network]] = {
    "power": PowerNetwork,
    "heat": HeatNetwork,
    "gas": GasNetwork,
}

"""The network types of the site file."""

from twin.networks.base import Network

TYPES: dict[str, type[Network]] = {}

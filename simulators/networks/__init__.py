"""The plant's physics for each network type."""

from typing import Any

from simulators.networks.base import NetworkMachine

NETWORKS: dict[str, type[NetworkMachine[Any]]] = {}

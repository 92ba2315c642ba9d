"""The neural planner, after You et al. Training needs JAX, and planning only numpy."""

from functools import lru_cache
from pathlib import Path

from controller.planning.neural.network import Network
from controller.planning.neural.networkfile import load_network
from controller.planning.neural.planner import plan_by
from controller.planning.request import Request
from twin.base.errors import InputError, RunError
from twin.messaging.plan import Plan
from twin.site.model import Site
from twin.site.planner_options import NeuralOptions


def check_network(site: Site, options: NeuralOptions) -> None:
    """Refuses a site that cannot be modelled, and a network that is missing or does not fit."""
    _network(site, options)


def plan_with_network(request: Request) -> Plan:
    assert isinstance(request.options, NeuralOptions)
    try:
        network = _network(request.site, request.options)
    except InputError as error:
        raise RunError(str(error)) from None
    return plan_by(network, request)


def _network(site: Site, options: NeuralOptions) -> Network:
    path = site.path.parent / options.file
    name = next((name for name, table in site.planners.items() if table == options), "neural")
    try:
        status = path.stat()
    except (OSError, ValueError):
        return load_network(path, site, name)  # which says what is wrong
    return _cached(path, site, name, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8)
def _cached(path: Path, site: Site, name: str, version: tuple[int, ...]) -> Network:
    """A file that is trained anew has another `version`, so a running daemon takes it up."""
    return load_network(path, site, name)

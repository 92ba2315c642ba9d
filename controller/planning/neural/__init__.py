"""You's neural planner."""

from controller.planning.request import Request
from twin.errors import RunError
from twin.plan import Plan


def plan_with_network(request: Request) -> Plan:
    raise RunError("no network is trained")

"""Where the plant finds its controller: on a broker, or as the client of its Modbus server."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from simulators.external.devices import External
from simulators.plant_link import PlantEnd, PlantLink
from twin.broker import Broker
from twin.messages import Forecast, Setpoints
from twin.site import Site


@dataclass(frozen=True)
class Served:
    devices: Sequence[External]
    lock_step: bool


def meet(
    site: Site,
    controller: Broker | Served,
    on_setpoints: Callable[[Setpoints], None],
    forecast: Callable[[int], Forecast] | None,
) -> PlantEnd:
    if isinstance(controller, Broker):
        return PlantLink(site, controller, on_setpoints, forecast)
    from simulators.external.served import ServedPlant  # pymodbus is an extra

    return ServedPlant(controller.devices, controller.lock_step, on_setpoints)

"""Where the plant finds its controller: on a broker, or as the client of its Modbus server."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from simulators.emulation.plant_link import PlantEnd, PlantLink
from twin.drivers.devices import ExternalDevice
from twin.messaging.broker import Broker
from twin.messaging.messages import Forecast, Setpoints
from twin.site.model import Site


@dataclass(frozen=True)
class Served:
    devices: Sequence[ExternalDevice]
    lock_step: bool


def meet(
    site: Site,
    controller: Broker | Served,
    on_setpoints: Callable[[Setpoints], None],
    forecast: Callable[[int], Forecast] | None,
) -> PlantEnd:
    if isinstance(controller, Broker):
        return PlantLink(site, controller, on_setpoints, forecast)
    from simulators.emulation.served import ServedPlant  # pymodbus is an extra

    return ServedPlant(controller.devices, controller.lock_step, on_setpoints)

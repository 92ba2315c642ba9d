"""Where the plant finds its controller: on a broker, or as the client of its Modbus server."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from simulators.emulation.plant_link import PlantEnd, PlantLink
from twin.drivers.devices import ExternalDevice
from twin.messaging.broker import Broker
from twin.messaging.messages import Forecast, Setpoints
from twin.site.model import Site


@dataclass(frozen=True)
class Plc:
    """A controller that polls the plant's Modbus server, on which these devices are served."""

    devices: Sequence[ExternalDevice]
    lock_step: bool


def link_to_controller(
    site: Site,
    controller: Broker | Plc,
    on_setpoints: Callable[[Setpoints], None],
    forecast: Callable[[int], Forecast] | None,
    by_series: bool = False,
) -> PlantEnd:
    if isinstance(controller, Broker):
        return PlantLink(site, controller, on_setpoints, forecast, by_series)
    from simulators.emulation.plc_link import PlcLink  # pymodbus is an extra

    return PlcLink(controller.devices, controller.lock_step, on_setpoints)

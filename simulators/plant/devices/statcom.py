from collections.abc import Mapping

from simulators.plant.devices.base import DeviceSimulator
from simulators.plant.devices.reactive import reactive_field, reactive_output
from twin.base.schema import Conditions
from twin.devices.statcom import Statcom


class StatcomSimulator(DeviceSimulator[Statcom]):
    """Gives reactive power alone."""

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self.ports = {self.spec.carrier: 1.0}
        self.reactive_kvar = reactive_output(self.spec, setpoints, float(self.spec.availability(now)))

    def run(self, hours: float) -> dict[str, float]:
        return reactive_field(self.spec, self.reactive_kvar)

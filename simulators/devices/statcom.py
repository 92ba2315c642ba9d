from collections.abc import Mapping

from simulators.devices.base import Machine
from simulators.devices.reactive import reactive_field, reactive_output
from twin.devices.statcom import Statcom
from twin.schema import Conditions


class StatcomMachine(Machine[Statcom]):
    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self.ports = {self.spec.carrier: 1.0}
        self.reactive_kvar = reactive_output(self.spec, setpoints, float(self.spec.availability(now)))

    def run(self, hours: float) -> dict[str, float]:
        return reactive_field(self.spec, self.reactive_kvar)

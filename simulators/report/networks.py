"""How near each network came to its limits, by the plant's physics."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simulators.report import drawing as draw
from simulators.report.content import Chart
from simulators.report.run import Run
from simulators.report.views import View
from twin.base.arrays import Floats
from twin.networks.base import Network
from twin.networks.gas.network import GasNetwork
from twin.networks.heat.network import HeatNetwork
from twin.networks.power.network import PowerNetwork


@dataclass(frozen=True)
class Gauge:
    """A quantity of a network that is drawn against its limits."""

    title: str
    field: str
    """Its columns are `min_FIELD` and `max_FIELD`."""
    unit: str
    band: Floats
    """The lower limit of each place, then the upper."""
    scale: float = 1.0


def limits(run: Run, view: View) -> Iterator[Chart]:
    for name, network in run.site.networks.items():
        for gauge in _gauges(network):
            traces = []
            for place, (side, word, worst) in enumerate((("min", "lowest", np.fmin), ("max", "highest", np.fmax))):
                if (values := run.columns.get(f"{name}.{side}_{gauge.field}")) is not None:
                    traces.append(draw.line(word, gauge.scale * view.steps(values, worst), place))
            if traces and gauge.band.size:
                yield _chart(f"{name}: {gauge.title}", gauge, traces, view)


def _chart(title: str, gauge: Gauge, traces: list[draw.Spec], view: View) -> Chart:
    lower, upper = gauge.scale * gauge.band
    for word, level in (("lower", lower.min()), ("upper", upper.max())):
        if np.isfinite(level):
            traces.append(draw.limit(f"{word} limit, {level:g}", level, len(view.edges)))
    caption = "The extremes over the whole network."
    if (lower != lower[0]).any() or (upper != upper[0]).any():
        caption += " Limits differ by place, and the widest are drawn."
    return Chart(title, caption + view.note("Worst"), traces, draw.over_time(view.edges, gauge.unit) | {"height": 240})


def _gauges(network: Network) -> Iterator[Gauge]:
    if isinstance(network, PowerNetwork):
        circuit = network.circuit
        if network.runs_ac:
            yield Gauge("voltage", "voltage_pu", "p.u.", circuit.band[:, circuit.free])
        if np.isfinite(circuit.limit_kva).any():
            yield Gauge("line loading", "loading_pu", "% of rating", np.array([[-np.inf], [1.0]]), 100.0)
    elif isinstance(network, GasNetwork):
        yield Gauge("pressure", "pressure_bar", "bar", network.system.pressure_limits)
    elif isinstance(network, HeatNetwork):
        stations = [*network.pipework.sources, *network.pipework.consumers]
        yield Gauge("supply temperature", "supply_c", "°C", np.array([node.supply for node in stations]).T)
        yield Gauge("return temperature", "return_c", "°C", np.array([node.back for node in stations]).T)

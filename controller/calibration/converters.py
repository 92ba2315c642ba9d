"""A converter's efficiency, from its own input meter or from what the other meters on its input carrier leave over."""

import numpy as np

from controller.calibration.findings import CLEAR, CannotTell, Finding, require_samples
from controller.calibration.samples import Samples
from controller.calibration.uncertainty import Parameters
from twin.base.arrays import Floats
from twin.devices.converter import BEST_EFFICIENCY, WORST_EFFICIENCY, Converter

WIDEST = 0.1
"""The largest margin that is still worth stating, as a share of the value."""


def fit_converter(samples: Samples, name: str, converter: Converter) -> Finding:
    output = _metered(samples, f"{name}.power_kw")
    if not _runs(output, converter):
        raise CannotTell("it hardly ran")
    if converter.efficiency.series is None:
        taken, takers = _left_over(samples, converter.input)
        takers = {name: converter} | takers
    else:
        taken, takers = _metered(samples, f"{name}.input_kw"), {name: converter}
    now, size = samples.conditions, converter.max_kw
    due = np.column_stack([_metered(samples, f"{n}.power_kw") / each.efficiency_at(now) for n, each in takers.items()])
    rows = samples.joined & np.isfinite(taken + due.sum(1))
    require_samples(int(rows.sum()), "its output and its input")
    orders = np.column_stack([samples.order(f"{n}.power_kw") / each.efficiency_at(now) for n, each in takers.items()])
    found = _regress(taken[rows] / size, due[rows] / size, np.nan_to_num(orders[rows]) / size)

    finding, stated = Finding(name), converter.efficiency
    share = found.estimate(lambda values: values[0])
    if share.value + CLEAR * share.margin < 0.2 or share.value - CLEAR * share.margin > 5:
        raise CannotTell("its input and output are far out of proportion. Check the meters' signs and units")
    key, value = ("efficiency.times", stated.times) if stated.series else ("efficiency", stated.add)
    estimate = found.estimate(lambda values: value / values[0])
    finding.propose(key, value, estimate, WIDEST * abs(estimate.value))
    if finding.changes and stated.series and stated.add:
        finding.changes["efficiency.add"] = float(f"{stated.add / share.value:.4g}")
    if finding.changes and not stated.series and not WORST_EFFICIENCY <= estimate.rounded <= BEST_EFFICIENCY:
        raise CannotTell(f"its meters give an efficiency of {estimate.rounded:g}. Check their units")
    source = "its own meter" if stated.series else f"what the other meters on {converter.input} leave over"
    finding.remarks.append(f"Fitted to {rows.sum():,} samples. Its input is {source}.")
    steady = found.estimate(lambda values: values[-1] * size)
    if steady.differs_from(0.0, least=0.01 * size):
        finding.remarks.append(f"A steady {steady.value:.3g} kW of that is put down to something else.")
    return finding


def _metered(samples: Samples, key: str) -> Floats:
    if np.isnan(readings := samples.reading(key)[1:]).all():
        raise CannotTell(f"{key} is not measured")
    return readings


def _runs(output: Floats, converter: Converter) -> bool:
    return bool((output > 0.1 * converter.max_kw).sum() > 3) and converter.max_kw > 0


def _left_over(samples: Samples, carrier: str) -> tuple[Floats, dict[str, Converter]]:
    """What goes to the converters on a carrier that have no input meter, and which of them ran."""
    site, takers = samples.site, {}
    if any(network.carrier == carrier for network in site.networks.values()):
        raise CannotTell(f"its input has no meter, and the losses of the {carrier} network are not measured")
    left = np.zeros(len(samples.joined))
    for name, device in site.devices.items():
        for field, gains in device.flows().items():
            if carrier not in gains:
                continue
            if np.isnan(power := samples.reading(f"{name}.{field}")[1:]).all():
                raise CannotTell(f"its input has no meter, and {name}.{field} is missing from the balance of {carrier}")
            if isinstance(device, Converter) and carrier != device.output and _runs(power, device):
                if carrier in device.byproducts:
                    raise CannotTell(f"its input has no meter, and nor has the {carrier} that {name} gives")
                if field == "power_kw":
                    takers[name] = device
                    continue
            left += gains[carrier] * power
    return left, takers


def _regress(taken: Floats, due: Floats, orders: Floats) -> Parameters:
    """A factor on each column of `due`, and a constant. Noise on an output would shrink its factor, so the output is
    first predicted from its setpoint and its neighbours in time, which do not share that noise."""
    ones = np.ones((len(taken), 1))
    instruments = np.hstack([orders, np.roll(due, 1, 0), np.roll(due, -1, 0), ones])
    columns = np.hstack([due, ones])
    predicted = instruments @ np.linalg.lstsq(instruments, columns)[0]
    values = np.linalg.lstsq(predicted, taken)[0]
    return Parameters.of(values, predicted, taken - columns @ values, least_variance=1e-10)

"""Checks across the tables of a site file."""

from collections import Counter
from collections.abc import Mapping
from difflib import get_close_matches

from twin.devices.base import Device
from twin.errors import KeyProblem, quoted, suggest
from twin.series.spec import Series
from twin.units import Quantity

_EXAMPLES = {Quantity.POWER: "kW", Quantity.PRICE: "EUR/MWh", Quantity.TEMPERATURE: "degC", Quantity.RATIO: "%"}


def check_values(devices: Mapping[str, Device], series: Mapping[str, Series]) -> None:
    """Each value names a series that exists, and that measures the right thing."""
    for name, device in devices.items():
        for key, value in device.values().items():
            if value.series is None:
                continue
            place = ("devices", name, key)
            if value.series not in series:
                is_number = value.series.removeprefix("-").isdigit()
                mend = "Write a number without quotes." if is_number else suggest(value.series, series)
                raise KeyProblem(place, f"there is no series {quoted(value.series)}", mend)
            found = series[value.series]
            quantity = found.measure.quantity
            # A ratio or a temperature times a factor can stand for anything, as a heating curve does.
            converted = "times" in value.model_fields_set and quantity in (Quantity.RATIO, Quantity.TEMPERATURE)
            if quantity != value.quantity and not converted:
                problem = f"this key needs a {value.quantity}, but series {quoted(value.series)} is in {found.unit}"
                mend = f"Change series.{value.series}.unit to one such as {_EXAMPLES[value.quantity]}, or name another."
                raise KeyProblem(place, problem, mend)


def check_carriers(devices: Mapping[str, Device]) -> None:
    """Each carrier in use can be traced back to a source. Stores and loops of converters are not sources."""
    supplied: set[str] = set()
    for _ in devices:
        working = (device for device in devices.values() if supplied.issuperset(device.needs().values()))
        reached = {carrier for device in working for carrier in device.supplies()}
        if reached == supplied:
            break
        supplied = reached
    made = {carrier for device in devices.values() for carrier in device.supplies()}
    lacking = [
        (carrier, ("devices", name, key))
        for name, device in devices.items()
        for key, carrier in device.needs().items()
        if carrier not in supplied
    ]
    if lacking:
        carrier, place = min(lacking, key=lambda entry: entry[0] in made)  # the cause before its consequences
        mend = "Add a grid, renewable or converter that gives it"
        mend += f", or mend the name. {suggest(carrier, supplied)}" if supplied else "."
        raise KeyProblem(place, f"nothing supplies the carrier {quoted(carrier)}", mend)
    _check_spelling(devices)


def _check_spelling(devices: Mapping[str, Device]) -> None:
    """A device alone on its carrier can never run. Where another carrier has almost that name, it is a slip."""
    named = {name: {*device.supplies(), *device.needs().values()} for name, device in devices.items()}
    for name, device in devices.items():
        if carrier := getattr(device, "carrier", None):  # a grid that only exports neither supplies nor needs it
            named[name].add(carrier)
    uses = Counter(carrier for carriers in named.values() for carrier in carriers)
    for name, carriers in named.items():
        for carrier in sorted(carrier for carrier in carriers if uses[carrier] == 1):
            if close := get_close_matches(carrier, uses.keys() - carriers, n=1, cutoff=0.75):
                problem = f"no other device is on the carrier {quoted(carrier)}"
                raise KeyProblem(("devices", name), problem, f"Add one, or did you mean {quoted(close[0])}?")

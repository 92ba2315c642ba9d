"""Checks across the tables of a site file."""

from collections import Counter
from collections.abc import Mapping
from difflib import get_close_matches

from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.units import Quantity
from twin.devices.base import Device
from twin.modeling.parts import Part
from twin.networks.base import Network
from twin.series.spec import Series

_EXAMPLES = {
    Quantity.POWER: "kW",
    Quantity.PRICE: "EUR/MWh",
    Quantity.TEMPERATURE: "degC",
    Quantity.RATIO: "%",
    Quantity.ENERGY: "kWh or %",
}


def check_values(table: str, parts: Mapping[str, Part], series: Mapping[str, Series]) -> None:
    """Each value names a series that exists, and that measures the right thing."""
    for name, part in parts.items():
        for key, value in part.values().items():
            if value.series is None:
                continue
            place = (table, name, key)
            if value.series not in series:
                is_number = value.series.removeprefix("-").isdigit()
                hint = "Write a number without quotes." if is_number else suggest(value.series, series)
                raise KeyProblem(place, f"there is no series {quoted(value.series)}", hint)
            found = series[value.series]
            quantity = found.measure.quantity
            # A ratio or a temperature times a factor can stand for anything, as a heating curve does, and
            # anything times a factor for a ratio.
            free = quantity in (Quantity.RATIO, Quantity.TEMPERATURE) or value.quantity == Quantity.RATIO
            converted = "times" in value.model_fields_set and free
            if quantity != value.quantity and not converted:
                wanted = "a level" if value.quantity == Quantity.ENERGY else f"a {value.quantity}"
                given = "a level in" if quantity == Quantity.ENERGY else "in"
                problem = f"this key needs {wanted}, but series {quoted(value.series)} is {given} {found.unit}"
                hint = f"Change series.{value.series}.unit to one such as {_EXAMPLES[value.quantity]}, or name another."
                raise KeyProblem(place, problem, hint)


def check_networks(networks: Mapping[str, Network], devices: Mapping[str, Device]) -> None:
    """Each network has a carrier of its own, and each device's nodes are in them."""
    carried: dict[str, str] = {}
    carriers = {carrier for device in devices.values() for carrier in device.carriers()}
    for name, network in networks.items():
        carrier, keys = network.carrier, ("networks", name, "carrier")
        if name in devices:
            raise KeyProblem(keys[:2], "a device has the same name", "Rename one of them.")
        if carrier not in carriers:
            raise KeyProblem(keys, f"no device is on the carrier {quoted(carrier)}", suggest(carrier, carriers))
        if carried.setdefault(carrier, name) != name:
            hint = "Give each network its own carrier, and join them with a converter."
            raise KeyProblem(keys, f"network {quoted(carried[carrier])} has the same carrier", hint)
    for name, device in devices.items():
        networked, keys = [carrier for carrier in device.carriers() if carrier in carried], ("devices", name, "node")
        if isinstance(device.node, dict):
            for carrier in device.node.keys() - networked:
                raise KeyProblem(keys, f"it is on no network of {quoted(carrier)}", suggest(carrier, networked))
        elif device.node is not None and not networked:
            raise KeyProblem(keys, "none of its carriers has a network", "Remove it, or add the network.")
        elif device.node is not None and len(networked) > 1:
            example = ", ".join(f"{carrier} = 1" for carrier in networked)
            raise KeyProblem(keys, "it is on several networks", f"Give a node for each, as {{ {example} }}.")
    for name, network in networks.items():
        network.connect(name, {n: device for n, device in devices.items() if network.carrier in device.carriers()})


def check_carriers(devices: Mapping[str, Device]) -> None:
    """Each carrier in use can be traced back to a source. Stores and loops of converters are not sources."""
    supplied: set[str] = set()
    for _ in devices:
        working = (device for device in devices.values() if device.can_work_on(supplied))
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
        hint = "Add a grid, renewable or converter that gives it"
        hint += f", or mend the name. {suggest(carrier, supplied)}" if supplied else "."
        raise KeyProblem(place, f"nothing supplies the carrier {quoted(carrier)}", hint)
    _check_spelling(devices)


def _check_spelling(devices: Mapping[str, Device]) -> None:
    """A device alone on its carrier can never run. Where another carrier has almost that name, it is a typing error."""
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

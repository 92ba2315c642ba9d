"""Who runs what, in a site file that holds every operator's devices."""

from collections.abc import Iterable

from twin.base.errors import InputError, quoted
from twin.devices.chp import Chp
from twin.site.model import Site

POWER = "power"
"""The operator that quotes the prices. It holds every carrier that operators share."""
MAX_OPERATORS = 200


def owners(site: Site) -> dict[str, str]:
    """The operator of each device.

    Heat-side carriers that a device joins form one group, with one operator. It also runs whatever feeds that group, as
    a CHP unit does, and any fuel that nobody else uses.
    """
    power = _power_carriers(site)
    fuels = _fuels(site) - power
    carriers = {name: device.carriers() for name, device in site.devices.items()}
    heat_side = {name: [c for c in own if c not in power | fuels] for name, own in carriers.items()}
    group_of = _groups(heat_side.values())
    stated = {name: device.operator for name, device in site.devices.items() if device.operator}
    # A name on any one device names its whole group, so that the others need not repeat it.
    named = {group_of[c]: who for name, who in reversed(stated.items()) if who != POWER for c in heat_side[name]}
    found: dict[str, str] = {}
    for name, own in heat_side.items():
        if name in stated:
            found[name] = stated[name]
        elif own:
            group = group_of[own[0]]
            found[name] = named.get(group, group if group != POWER else f"{group}-side")
        elif power.intersection(carriers[name]):
            found[name] = POWER
    users = {fuel: {who for name, who in found.items() if fuel in carriers[name]} for fuel in fuels}
    for name in carriers.keys() - found.keys():
        using = {who for fuel in carriers[name] for who in users[fuel]}
        found[name] = using.pop() if len(using) == 1 and len(carriers[name]) == 1 else POWER
    if (count := len({POWER, *found.values()})) > MAX_OPERATORS:
        hint = f"Join some with the key 'operator', to leave at most {MAX_OPERATORS}."
        raise InputError(site.path, f"{quoted(site.name)} falls into {count} operators", hint)
    return {name: found[name] for name in carriers}


def _power_carriers(site: Site) -> set[str]:
    """Carriers have free names, so the devices and networks on them are asked first."""
    devices = site.devices.values()
    every = [carrier for device in devices for carrier in device.carriers()]
    found = {device.power_carrier for device in devices if isinstance(device, Chp)}
    found |= {network.carrier for network in site.networks.values() if network.type == "power"}
    found |= {carrier for carrier in every if carrier.lower().startswith(("elec", "power"))}
    return found or {*[*(meter.carrier for meter in site.meters.values()), *every][:1]}


def _fuels(site: Site) -> set[str]:
    """Carriers that are bought in and converted. Sharing one does not make two heat networks one."""
    bought = {meter.carrier for meter in site.meters.values()}
    converted = {
        carrier for device in site.devices.values() if device.supplies() for carrier in device.needs().values()
    }
    piped = {network.carrier for network in site.networks.values() if network.type == "gas"}
    return {carrier for carrier in bought & converted if "heat" not in carrier.lower()} | piped


def _groups(joined: Iterable[list[str]]) -> dict[str, str]:
    """For each carrier, the one that names its group: the first of them to appear."""
    group_of: dict[str, str] = {}
    for carriers in joined:
        merged = {group_of.setdefault(carrier, carrier) for carrier in carriers}
        if len(merged) > 1:
            first = next(carrier for carrier in group_of if carrier in merged)
            group_of = {carrier: first if group in merged else group for carrier, group in group_of.items()}
    return group_of

"""Cuts a site into one site for each operator. Where two meet, each gets a grid for its end of the feeder."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from controller.coordination.ownership import POWER, owners
from controller.coordination.toml_text import toml_text
from twin.base.schema import LARGEST
from twin.devices.base import Device
from twin.site.model import Site
from twin.sitefile import parse_site

Tables = dict[str, Any]

_COMMON_KEYS = ("format", "timezone", "interval", "currency", "day_ahead")
_PATH_KEYS = ("file", "buses", "nodes_file")


@dataclass
class _Feeder:
    """Where some of a heat operator's devices meet a carrier of the power operator's."""

    operator: str
    carrier: str
    node: str | None
    devices: dict[str, Device] = field(default_factory=dict)
    is_one_of_several: bool = False
    """Whether its operator meets the same carrier at other nodes too."""


def site_files(site: Site, tables: Tables, folder: Path, price_scale: float) -> dict[str, str]:
    """By site name, the text of each operator's file as it would lie in `folder`. The power operator's is first.

    `tables` are those that `site` was read from. An operator does not see the whole site's prices, so its file states
    every penalty as it is at `price_scale`.
    """
    owner = owners(site)
    names = {who: f"{site.name[: max(63 - len(who), 8)]}-{who}"[:64] for who in (POWER, *owner.values())}
    users = defaultdict(set)
    for name, device in site.devices.items():
        for carrier in device.carriers():
            users[carrier].add(owner[name])
    holder = {carrier: min(who) if len(who) == 1 else POWER for carrier, who in users.items()}
    owner |= {name: holder[network.carrier] for name, network in site.networks.items()}
    feeders = _feeders(site, owner, holder)
    files = {}
    for who, name in names.items():
        own = _own_tables(site, tables, [part for part in site.parts if owner[part] == who], price_scale)
        for key, feeder in feeders.items():
            if who in (POWER, feeder.operator):
                _add_feeder(
                    own, site, key, feeder, who == POWER, names[feeder.operator if who == POWER else POWER], price_scale
                )
        if not own["devices"]:
            own["devices"]["no-grid"] = _closed_grid(next(iter(holder)))
        head = {key: tables[key] for key in _COMMON_KEYS if key in tables} | {"name": name}
        files[name] = toml_text(head | _moved(own, site.path.parent, folder))
    return files


def split(site: Site, tables: Tables, price_scale: float) -> list[Site]:
    """The operators' sites, the power operator's first. They are read from the very text that a file would hold."""
    return [parse_site(text, site.path) for text in site_files(site, tables, site.path.parent, price_scale).values()]


def _feeders(site: Site, owner: Mapping[str, str], holder: Mapping[str, str]) -> dict[str, _Feeder]:
    networks = {network.carrier: network for network in site.networks.values()}
    places: dict[str, dict[tuple[str, str | None], _Feeder]] = defaultdict(dict)
    for name, device in site.devices.items():
        for carrier in device.carriers():
            if (who := owner[name]) != holder[carrier]:
                node = networks[carrier].place(device) if carrier in networks else None
                places[who].setdefault((carrier, node), _Feeder(who, carrier, node)).devices[name] = device
    for own in places.values():
        for feeder in own.values():
            feeder.is_one_of_several = sum(carrier == feeder.carrier for carrier, _ in own) > 1
    return {
        f"feeder-{who[:40]}" + (f"-{number}" if len(own) > 1 else ""): feeder
        for who, own in places.items()
        for number, feeder in enumerate(own.values(), 1)
    }


def _own_tables(site: Site, tables: Tables, names: list[str], price_scale: float) -> Tables:
    used = {series for name in names for series in site.parts[name].series_in_use()}
    own: Tables = {"series": {name: table for name, table in tables.get("series", {}).items() if name in used}}
    own |= {"devices": {}, "networks": {}}
    carried = [site.networks[name].carrier for name in names if name in site.networks]
    # Shedding is a last resort by what the whole site pays, which an operator could not tell from its own devices.
    premium = site.shed_premium - sum(site.parts[name].shed_premium() for name in names)
    for name in names:
        part, kind = site.parts[name], "devices" if name in site.devices else "networks"
        table = {key: value for key, value in tables[kind][name].items() if key not in ("operator", "node")}
        if isinstance(part, Device):
            nodes = {carrier: node for carrier in part.carriers() if (node := part.node_on(carrier))}
            if nodes := {carrier: node for carrier, node in nodes.items() if carrier in carried}:
                table["node"] = nodes
        for key, penalty in part.penalties(price_scale).items():
            table[key] = min(penalty + premium * (key == "shed_cost"), LARGEST)
        own[kind][name] = table
    objective, price = site.objective, site.curtailment_price(price_scale)
    if objective and price and (counted := [n for n in names if f"{n}.curtailed_kw" in objective.counted]):
        # An operator could not derive the spans from its own devices. These give the whole site's price.
        own["objective"] = {"renewables": counted, "cost_span": price, "curtailment_span_kwh": 1}
    return own


def _add_feeder(
    own: Tables, site: Site, name: str, feeder: _Feeder, is_power: bool, other: str, price_scale: float
) -> None:
    """A daemon is charged `price_scale` for each kWh off the agreed power: above usual prices, and below shedding."""
    devices, carrier, price = own["devices"], feeder.carrier, f"{name}-price"
    given, taken = _reach(site, feeder)
    if feeder.is_one_of_several and not is_power:
        # On one carrier, a unit's power could leave by whichever feeder pays most, and so skip its own bus's losses.
        carrier = f"{carrier[:40]}-{name.rpartition('-')[2]}"
        for each, device in feeder.devices.items():
            devices[each] = devices[each] | _renamed(device, feeder.carrier, carrier)
    if is_power and not any(meter.carrier == carrier for each, meter in site.meters.items() if each in devices):
        # The first grid on a carrier takes every mismatch, and sits at the slack bus. A feeder must do neither.
        devices[f"no-grid-{carrier}"[:64]] = _closed_grid(carrier)
    own["series"][name] = {"unit": "kW", "known": "ahead"}
    own["series"][price] = {"unit": f"{site.currency}/kWh", "known": "ahead"}
    devices[name] = {
        "type": "grid",
        "carrier": carrier,
        "operator": other,
        **({"node": {carrier: feeder.node}} if is_power and feeder.node else {}),
        "import_kw": given if is_power else taken,
        "export_kw": taken if is_power else given,
        "position": name,
        "price": price,
        "short_price": {"series": price, "add": price_scale},
        "long_price": {"series": price, "add": -price_scale},
    }


def _renamed(device: Device, old: str, new: str) -> Tables:
    """The keys of a device that name one carrier, with another in its place."""
    keys: Tables = {}
    for key, value in device:
        if isinstance(value, str) and value == old and key not in ("type", "operator", "node"):
            keys[key] = new
        elif isinstance(value, dict) and old in value and key != "node":
            keys[key] = {new if carrier == old else carrier: each for carrier, each in value.items()}
    return keys


def _closed_grid(carrier: str) -> Tables:
    return {"type": "grid", "carrier": carrier, "import_kw": 0, "price": 0}


def _reach(site: Site, feeder: _Feeder) -> tuple[float, float]:
    """The most that the feeder's devices could give and take, rounded up so that it is not their own limit."""
    given = taken = 0.0
    for device in feeder.devices.values():
        for key, gains in device.flows().items():
            control, gain = device.controls().get(key), gains.get(feeder.carrier, 0.0)
            if control is not None and control.upper < LARGEST:
                ends = (gain * control.lower, gain * control.upper)
            else:
                ends = (-10 * abs(gain) * site.rating_kw, 10 * abs(gain) * site.rating_kw)
            given, taken = given + max(0.0, *ends), taken - min(0.0, *ends)
    return min(float(f"{1.1 * given:.2g}"), LARGEST), min(float(f"{1.1 * taken:.2g}"), LARGEST)


def _moved(tables: Tables, old: Path, new: Path) -> Tables:
    """The same tables, with their paths relative to another folder."""
    if old == new:
        return tables

    def moved(table: Tables) -> Tables:
        paths = {key: (old / table[key]).resolve() for key in _PATH_KEYS if isinstance(table.get(key), str)}
        inner = {key: moved(value) for key, value in table.items() if isinstance(value, dict)}
        return table | inner | {key: os.path.relpath(path, new.resolve()) for key, path in paths.items()}

    return moved(tables)

"""A site as the neural planner sees it: what it schedules, what balances, and what it cannot model.

Training differentiates through the plant, so this package holds its own physics for the types in `_MODELLED`. Any other
type is refused by name, and so is a subclass of one of them, whose equations may differ.
"""

from dataclasses import dataclass
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from twin.base.arrays import Floats
from twin.base.errors import InputError
from twin.devices.base import Device
from twin.devices.converter import Converter
from twin.devices.dump import Dump
from twin.devices.ev import Ev
from twin.devices.generator import Generator
from twin.devices.grid import Grid
from twin.devices.load import Load
from twin.devices.renewable import Renewable
from twin.devices.storage import Storage
from twin.site.model import Site

MAX_DEVICES = 50
SHORTEST_INTERVAL = 900
_HINT = "Use the planner 'stochastic' for this site."
_MODELLED = (Grid, Load, Renewable, Converter, Generator, Dump, Storage, Ev)
_UNMODELLED_KEYS = (*(f"ramp{way}_kw_per_hour" for way in ("", "_up", "_down")), "on_off", "peak_charge", "plugged")
_UNMODELLED_STORE_KEYS = ("grid_charging", "grid_export", "reserve_kwh", "taper", "min_kw")


@dataclass(frozen=True, eq=False)
class Stores:
    """Storages and cars, along the last axis of each array. A flow is what enters the store in an interval, in kWh."""

    names: list[str]
    bottom: Floats
    top: Floats
    least_flow: Floats
    most_flow: Floats
    charging: Floats
    """The flow for each kW that it takes."""
    discharging: Floats
    """What leaves it for each kW that it gives."""
    kept: Floats
    """The share of its level that is left after an interval."""
    arrival: Floats
    goal: Floats
    """The level that it must return to, or leave with."""
    under_cost: Floats
    over_cost: Floats
    """What each kWh above the goal costs, which for a car is nothing."""
    is_car: Floats
    is_free: Floats
    """1 where it has no goal, so that what it holds at midnight has a worth instead."""

    @classmethod
    def of(cls, specs: dict[str, Storage | Ev], hours: float, price_scale: float) -> "Stores":
        rows = []
        for spec in specs.values():
            charging, discharging = hours * spec.charge_efficiency, hours / spec.discharge_efficiency
            flows = -spec.discharge_kw * discharging, spec.charge_kw * charging, charging, discharging
            if isinstance(spec, Ev):
                shed_cost = spec.penalty("shed_cost", price_scale)
                own = 1.0, spec.arrival_kwh, spec.target_kwh.add, shed_cost, 0.0, 1.0, 0.0
            else:
                kept, is_free = (1 - spec.loss_per_hour) ** hours, float(spec.return_kwh is None)
                miss = spec.penalty("return_cost", price_scale) * (1 - is_free)
                own = kept, 0.0, spec.return_kwh or 0.0, miss, miss, 0.0, is_free
            rows.append([spec.min_kwh, spec.capacity_kwh, *flows, *own])
        return cls(list(specs), *np.array(rows, dtype=float).reshape(-1, 13).T)

    @property
    def keys(self) -> list[str]:
        return [f"{name}.energy_kwh" for name in self.names]


@dataclass(frozen=True, eq=False)
class Equipment:
    """The devices of a site, sorted by how the network commands them."""

    site: Site
    stores: Stores
    scheduled: list[str]
    """The other devices whose setpoint the network chooses."""
    carriers: list[str]
    """In an order in which a balancing device only upsets later ones."""
    units: dict[str, Converter | Generator]
    price_scale: float

    @property
    def minimum_kw(self) -> dict[str, float]:
        return {name: unit.min_kw for name, unit in self.units.items()}

    @property
    def outputs(self) -> list[str]:
        """What the network gives for each interval. The order of the site file does not change it."""
        return [*(f"{name}.power_kw" for name in (*self.stores.names, *self.scheduled)), *sorted(self.site.planned)]


@lru_cache(maxsize=16)
def equipment_of(site: Site, price_scale: float = 1.0) -> Equipment:
    """`price_scale` matters only where its days are settled."""
    _check(site)
    devices = dict(sorted(site.devices.items()))
    with_grid = {meter.carrier for meter in site.meters.values()}
    units = {name: device for name, device in site.devices.items() if isinstance(device, Converter | Generator)}
    scheduled, order = [], TopologicalSorter[str]()
    for name, device in devices.items():
        for carrier in device.carriers():
            order.add(carrier)
        if isinstance(device, Converter) and device.balances:
            for carrier in (device.input, *device.byproducts):
                order.add(carrier, device.output)
        if name in units or name in site.sources or device.absorbs_surplus():
            # A grid takes a mismatch first, so beside one even a balancing device keeps to its setpoint.
            follows = device.absorbs_surplus() or device.follows_mismatch()
            if not follows or (device.supplies() or device.carriers())[0] in with_grid:
                scheduled.append(name)
    try:
        carriers = list(order.static_order())
    except CycleError as ring:
        problem = f"the neural planner cannot model a ring of balancing devices ({', '.join(ring.args[1])})"
        raise InputError(site.path, problem, _HINT) from None
    stores = {name: device for name, device in devices.items() if isinstance(device, Storage | Ev)}
    equipment = Equipment(
        site, Stores.of(stores, site.calendar.hours, price_scale), scheduled, carriers, units, price_scale
    )
    if not equipment.outputs:
        raise InputError(site.path, "this site leaves nothing to plan", 'Give a grid position = "planned".')
    return equipment


def _check(site: Site) -> None:
    if site.interval < SHORTEST_INTERVAL:
        raise InputError(f"{site.path}, interval", "the neural planner needs 15min or more", _HINT)
    if len(site.devices) > MAX_DEVICES:
        raise InputError(f"{site.path}, devices", f"the neural planner takes at most {MAX_DEVICES} devices", _HINT)
    for name in site.networks:
        raise InputError(f"{site.path}, networks.{name}", "the neural planner cannot model a network", _HINT)
    for name, device in site.devices.items():
        if what := _unmodelled(device, name in site.main_grids):
            raise InputError(f"{site.path}, devices.{name}", f"the neural planner cannot model {what}", _HINT)


def _unmodelled(device: Device, is_main_grid: bool) -> str | None:
    if type(device) not in _MODELLED:
        return f"the type '{device.type}'"
    for key in _UNMODELLED_KEYS:
        if getattr(device, key, None):
            return f"'{key}'"
    for key in _UNMODELLED_STORE_KEYS if isinstance(device, Storage | Ev) else ():
        if (own := type(device).model_fields.get(key)) and getattr(device, key) != own.default:
            return f"'{key}'"
    if isinstance(device, Ev) and device.target_kwh.series:
        return "a 'target_kwh' that follows a series"
    if device.can_fail:
        return "'available' or 'outages'"
    if device.as_meter() and not is_main_grid:
        return "a second grid on one carrier"
    if device.as_store() and device.follows_mismatch():
        return "a store that balances"
    fields = {*device.controls(), *device.states()} - {"power_kw", "shed_kw", "energy_kwh"}
    return f"'{min(fields)}'" if fields else None

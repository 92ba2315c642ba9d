"""The devices that the four-state rule commands, and its quantities as rows over a program's columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from twin.base.arguments import argument
from twin.base.arrays import Floats
from twin.base.errors import InputError, quoted, suggest
from twin.base.schema import Conditions
from twin.devices.converter import Converter
from twin.devices.inverter import Inverter
from twin.devices.unit import Unit
from twin.lp.program import Program
from twin.lp.stage import compile_stage
from twin.modeling.block import Cause
from twin.modeling.capabilities import Store
from twin.site.model import Site
from twin.site.objective import PRICE_INPUT


@dataclass(frozen=True)
class Roles:
    """Which devices are the rule's wind, boilers, tanks and batteries. `units` are all others that generate."""

    carrier: str
    wind: list[str]
    boilers: dict[str, Converter]
    tanks: dict[str, Store]
    batteries: list[str]
    units: dict[str, Unit]

    @classmethod
    def of(cls, site: Site, carrier: str | None) -> "Roles | None":
        """A site with no renewable has no roles, since it never has wind to save."""
        place, renewables = f"{argument('policy')} situation, {site.path}", site.sources
        carriers = [device.carrier for device in renewables.values()]
        if not carriers:
            return None
        carrier = carrier or ("electricity" if "electricity" in carriers else carriers[0])
        if carrier not in carriers:
            raise InputError(place, f"no renewable gives {quoted(carrier)}", suggest(carrier, set(carriers)))
        for name, device in site.devices.items():
            if not isinstance(device, Unit) and (why := _unreadable(site, name, carrier)):
                problem = f"the rule cannot command {quoted(name)}, of type {quoted(device.type)}: {why}"
                raise InputError(place, problem, "Use another policy for this site.")
        return cls.on(site, [carrier])

    @classmethod
    def on(cls, site: Site, carriers: Sequence[str]) -> "Roles":
        """The roles where a surplus comes on these carriers. A heat operator has one for each of its feeders."""
        units = {name: device for name, device in site.devices.items() if isinstance(device, Unit)}
        boilers = {name: unit for name, unit in units.items() if isinstance(unit, Converter) and unit.input in carriers}
        stores, heats = site.stores, {boiler.output for boiler in boilers.values()}
        batteries = [name for name, store in stores.items() if store.carrier in carriers]
        wind = [name for name, device in site.sources.items() if device.carrier in carriers]
        tanks = {name: store for name, store in stores.items() if store.carrier in heats}
        others = {name: unit for name, unit in units.items() if name not in boilers}
        return cls(carriers[0] if carriers else "", wind, boilers, tanks, batteries, others)


def _unreadable(site: Site, name: str, carrier: str) -> str | None:
    """Why `Rows` would misread a device. The built-in types all pass, and one from another package may not."""
    stage = compile_stage(site, site.calendar.hours)
    if name in site.stores or name in site.meters:
        columns = stage.reports[[stage.reported.index(f"{name}.power_kw")]].toarray()[0] != 0
        is_split = ((stage.lower.base >= 0) & ~stage.lower.moving)[columns].all()
        return None if is_split else "its power is not one non-negative variable less another"
    if name in site.sources:
        return None if f"{name}.available" in stage.input_names else "it has no input 'available'"
    device = site.devices[name]
    is_unknown = carrier in device.supplies() and not isinstance(device, Inverter)
    return "it supplies power in a way that the rule does not know" if is_unknown else None


class Rows:
    """Each row gives a power in kW."""

    def __init__(self, roles: Roles, program: Program) -> None:
        self._roles, self._stage, site = roles, program.stage, program.stage.site
        self._width = len(program.arrays.cost)
        self._reports = dict(zip(self._stage.reported, map(self._widened, self._stage.reports.toarray()), strict=True))

        self.taken, self.curtailed = self._sum(roles.wind), self._sum(roles.wind, "curtailed_kw")
        self.available = self._total(self._widened(self._stage.input_row(f"{name}.available")) for name in roles.wind)
        # A store's or a grid's power is one column less another.
        self.battery_out, self.battery_in = _sides(self._sum(roles.batteries))
        self.tank_out, self.tank_in = _sides(self._sum(roles.tanks))
        self.imported, self.exported = _sides(
            self._sum(name for name, meter in site.meters.items() if meter.carrier == roles.carrier)
        )
        dumps = [name for name, device in site.devices.items() if device.absorbs_surplus()]
        self.dumped = self._sum(dumps)

        others = site.devices.keys() - {*roles.units, *roles.boilers, *site.meters, *site.sources, *site.stores, *dumps}
        self.demands = [self._reports[key] for key in site.controls if key.unit == "kW" and key.part in others]
        """What loads shed, and what buildings, cars and inverters take."""
        wishes = (self._stage.causes == Cause.PENALTY) & (self._stage.cost.base >= 0)
        if site.objective is not None:
            wishes &= self._stage.cost.gain_of_input(self._stage.input_names.index(PRICE_INPUT)) == 0
        lines = [name for name, network in site.networks.items() if network.carrier == roles.carrier]
        losses = self._total(self._reports.get(f"{name}.loss_kw", np.zeros(self._width)) for name in lines)
        self._inflatable = losses.clip(0) * self._widened(wishes)
        self.slacks = np.flatnonzero(self._widened(wishes) * (self._inflatable == 0))

    def waste(self, now: Conditions) -> Floats:
        """Losses that the program bounds only from below, weighted so that no goal gains by inflating them."""
        gains = [float(boiler.efficiency_at(now)) for boiler in self._roles.boilers.values()]
        return 2 * max([1.0, *gains]) * self._inflatable

    def intake(self, now: Conditions, heat_pumps: bool = True) -> Floats:
        """What the boilers take. A heat pump is one that gives more than that."""
        efficiencies = {name: float(boiler.efficiency_at(now)) for name, boiler in self._roles.boilers.items()}
        return self._total(self._sum([name]) / each for name, each in efficiencies.items() if heat_pumps or each <= 1)

    def direct(self) -> list[tuple[Floats, float]]:
        """For each carrier that boilers feed, their output less what its tanks take, and their rating."""
        boilers, tanks, found = self._roles.boilers, self._roles.tanks, []
        for carrier in dict.fromkeys(boiler.output for boiler in boilers.values()):
            own = [name for name, boiler in boilers.items() if boiler.output == carrier]
            _, stored = _sides(self._sum(name for name, tank in tanks.items() if tank.carrier == carrier))
            found.append((self._sum(own) - stored, sum(boilers[name].max_kw for name in own)))
        return found

    def generated(self, now: Conditions) -> Floats:
        """What the units give to the renewables' carrier."""
        carrier, rows = self._roles.carrier, []
        for name, unit in self._roles.units.items():
            if isinstance(unit, Converter):
                share = 1.0 if unit.output == carrier else unit.byproducts.get(carrier, 0.0) / unit.efficiency_at(now)
                rows.append(share * self._sum([name]))
            else:
                rows += [self._sum([name], field) for field, gains in unit.flows().items() if carrier in gains]
        return self._total(rows)

    def power(self, device: str) -> Floats:
        return self._sum([device])

    def _sum(self, names: Iterable[str], field: str = "power_kw") -> Floats:
        return self._total(self._reports[f"{name}.{field}"] for name in names)

    def _total(self, rows: Iterable[Floats]) -> Floats:
        return sum(rows, np.zeros(self._width))

    def _widened(self, row: Floats) -> Floats:
        return np.pad(row, (0, self._width - len(row)))


def _sides(row: Floats) -> tuple[Floats, Floats]:
    return np.maximum(row, 0.0), np.maximum(-row, 0.0)

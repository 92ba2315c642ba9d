"""The physical twin: carries out what it can of each setpoint, balances every carrier, and settles the cost."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite, isnan, nan
from typing import Any

from simulators.plant.balancing import balance
from simulators.plant.devices import simulator_for
from simulators.plant.devices.base import DeviceSimulator
from simulators.plant.devices.storage import StorageSimulator
from simulators.plant.networks import NETWORKS
from simulators.plant.networks.base import Attached, NetworkSimulator
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.lp.payoff import best_outcome
from twin.messaging.messages import Readings, Setpoints, Situation
from twin.messaging.plan import Plan
from twin.site.archive import Archive
from twin.site.metering import meters_of
from twin.site.objective import Outcome

VIOLATION_KW = 1e-4
COUPLED_KW = 1e-6
MAX_COUPLINGS = 30
SAFE_MODE = "safe"
"""Stands in the results for the mode where the plant had no valid setpoints."""

Positions = dict[str, dict[int, float]]
"""By series and step."""


@dataclass(frozen=True, slots=True)
class Settlement:
    """What really happened in one interval."""

    time: int
    mode: str
    values: dict[str, float]
    """`cost`, `imbalance_cost`, `violations`, and each `DEVICE.FIELD`: mean powers, and states at the end."""
    situation: Situation | None = None
    """As the last setpoints stated it."""
    bills: Mapping[str, float] | None = None
    """Each device's and network's share of the cost."""
    series: Mapping[str, float] | None = None
    """The interval's means, in standard units."""


class Plant:
    """Runs `steps` of the site's intervals, each in ticks of `seconds`. Alternate `telemetry` and `advance`."""

    def __init__(self, archive: Archive, steps: range, seconds: int | None = None) -> None:
        self.site = site = archive.site
        self.steps = steps
        self.seconds = seconds or site.interval
        self.time = site.calendar.start(steps.start)
        self.simulators = {name: simulator_for(name, device) for name, device in site.devices.items()}
        for name, store in site.stores.items():
            if isinstance(own := self.simulators[name], StorageSimulator):
                own.meters = [self.simulators[meter] for meter in meters_of(site, store.carrier)]
        for name, network in site.networks.items():
            self.simulators[name] = simulator = NETWORKS[network.type](network)
            on_it = {n: device for n, device in site.devices.items() if network.carrier in device.carriers()}
            simulator.attached = [Attached(n, self.simulators[n], network.place(device)) for n, device in on_it.items()]
            for attached in simulator.attached:
                attached.simulator.is_on_network = True
        self.positions: tuple[Positions, Positions] = {}, {}
        """Those that stand, and those that are provisional."""
        self._archive = archive
        self._ticks = site.interval // self.seconds
        self._tick = 0
        self._means = archive.period(steps)
        self.price_scale = site.price_scale.over(self._means)
        """The same for every policy, and the one that `hindsight` solves with."""
        for each in self.simulators.values():
            each.price_scale = self.price_scale
        fine = archive.every(self.seconds)
        first = fine.calendar.step_at(self.time)
        self._moments = self._means if self._ticks == 1 else fine.period(range(first, first + len(steps) * self._ticks))
        self._controls: dict[str, list[str]] = defaultdict(list)
        for key in site.controls:
            self._controls[key.part].append(key.field)
        self._powers: dict[str, dict[str, float]] = {}
        self._sums: dict[str, dict[str, float]] = {}
        self._violations: Counter[str] = Counter()
        self.adopt(site.start_levels)

    @property
    def is_done(self) -> bool:
        return self._tick == len(self.steps) * self._ticks

    def best_outcome(self) -> Outcome | None:
        """The yardstick of its run, if the site has two objectives."""
        return best_outcome(self._archive, self.steps)

    def commit(self, plan: Plan, provisional: bool = False) -> None:
        """Takes a plan's positions to settle against. The first for an interval stands, unless it was `provisional`.
        Without any, nothing was bought ahead."""
        for key in self.site.planned.keys() & plan.values.keys():
            bought = self.positions[provisional].setdefault(key, {})
            for step, position in zip(plan.steps, plan.values[key].tolist(), strict=True):
                if isfinite(position) and step >= self.site.calendar.step_at(self.time):
                    bought.setdefault(step, position)

    def adopt(self, levels: Mapping[str, float]) -> None:
        """Takes states, by `DEVICE.FIELD`, that were measured elsewhere."""
        for key in map(Key, levels):
            self.simulators[key.part].adopt({key.field: levels[key]})

    def go_on_from(self, earlier: "Plant") -> None:
        """Takes over the devices, their last powers and the positions of the plant that ran the steps before."""
        self.simulators, self.positions, self._powers = earlier.simulators, earlier.positions, earlier._powers

    def levels(self) -> dict[str, float]:
        return {
            f"{name}.{field}": v
            for name, simulator in self.simulators.items()
            for field, v in simulator.levels().items()
        }

    def powers(self) -> dict[str, float]:
        """Over the last tick."""
        return {f"{name}.{field}": v for name, powers in self._powers.items() for field, v in powers.items()}

    def respond(self, name: str, orders: dict[str, float]) -> dict[str, float]:
        """What a device makes of this tick's orders. A sound one takes them as they are."""
        return orders

    def telemetry(self) -> Readings:
        """The series that may be seen now, each state, and each device's power over the last tick."""
        calendar, values = self.site.calendar, {}
        for name, series in self.site.series.items():
            if series.known == "after":
                value = self._archive.actual(name, calendar.step_at(self.time) - 1, 1, ended_by=self.time)[0]
            else:
                value = self._moments[name][self._tick]
            if not isnan(value):
                values[name] = series.measure.from_standard(float(value), calendar.hours)
        for name, simulator in self.simulators.items():
            if simulator.measured == {}:
                continue
            values.update({f"{name}.{field}": level for field, level in simulator.levels().items()})
            powers = self._powers.get(name, {})
            values.update({f"{name}.{field}": powers[field] for field in simulator.spec.flows() if field in powers})
        return Readings(self.time, values)

    def advance(self, setpoints: Setpoints | None) -> Settlement | None:
        """Runs one tick, and settles the interval if that ends it. Without a valid setpoint a device goes safe."""
        if setpoints is not None and not setpoints.time <= self.time < setpoints.valid_until:
            setpoints = None
        hours = self.seconds / 3600
        step = self.steps[self._tick // self._ticks]
        now = Conditions({name: float(values[self._tick]) for name, values in self._moments.items()}, step)
        orders = {name: self._orders(name, setpoints) for name in self.simulators}
        on_carrier = defaultdict(list)
        for name in (*self.site.main_grids, *(name for name in self.simulators if name not in self.site.main_grids)):
            simulator = self.simulators[name]
            is_lost = simulator.measured == {}  # a real device that does not answer is taken to be safe
            simulator.start(self._orders(name, None) if is_lost else self.respond(name, orders[name]), now, hours)
            if simulator.measured:
                simulator.impose(simulator.measured)
            for carrier in simulator.ports:
                on_carrier[carrier].append(simulator)
        for carrier, left in self._balance(on_carrier).items():
            self._violations[f"{carrier} balance"] |= abs(left) > VIOLATION_KW

        for name, simulator in self.simulators.items():
            self._powers[name] = powers = simulator.run(hours)
            if simulator.measured is None:
                self._violations[name] = max(self._violations[name], simulator.violations)
            else:
                simulator.adopt(simulator.measured)
            if "power_kw" in orders[name] and not self.site.controls[f"{name}.power_kw"].ceiling:
                powers["unmet_kw"] = orders[name]["power_kw"] - powers["power_kw"]
            sums = self._sums.setdefault(name, {})
            for field, power in powers.items():
                sums[field] = sums.get(field, 0.0) + power / self._ticks
        self._tick += 1
        self.time += self.seconds
        return None if self._tick % self._ticks else self._settle(step, setpoints)

    def _balance(self, on_carrier: dict[str, list[DeviceSimulator[Any]]]) -> dict[str, float]:
        """Losses follow from the flows, and the flows must cover the losses."""
        networks = [simulator for simulator in self.simulators.values() if isinstance(simulator, NetworkSimulator)]
        for network in networks:  # first, or a unit that was told to cover the losses would be eased off for good
            network.couple()
        left = balance(on_carrier)
        for _ in range(MAX_COUPLINGS if networks else 0):
            before = [network.flow(network.spec.carrier) for network in networks]
            for network in networks:
                network.couple()
            moved = max(abs(n.flow(n.spec.carrier) - flow) for n, flow in zip(networks, before, strict=True))
            left = balance(on_carrier)
            if moved <= COUPLED_KW:
                break
        return left

    def _orders(self, name: str, setpoints: Setpoints | None) -> dict[str, float]:
        orders = {}
        for field in self._controls[name]:
            value = setpoints.values.get(f"{name}.{field}", nan) if setpoints else nan
            orders[field] = value if isfinite(value) else self.site.controls[f"{name}.{field}"].safe
        return orders

    def _settle(self, step: int, setpoints: Setpoints | None) -> Settlement:
        interval = Conditions({name: float(v[step - self.steps.start]) for name, v in self._means.items()}, step)
        for key in self.site.planned:
            firm, provisional = (bought.get(key, {}).pop(step, None) for bought in self.positions)
            interval.series = {**interval.series, key: (provisional or 0.0) if firm is None else firm}
        values = {"cost": 0.0, "imbalance_cost": 0.0, "violations": float(self._violations.total())}
        bills = {}
        for name, simulator in self.simulators.items():
            means = self._sums.pop(name)
            bill = simulator.settle(means, interval, self.site.calendar.hours)
            bills[name] = bill.cost
            values["cost"] += bill.cost
            values["imbalance_cost"] += bill.imbalance_cost
            values.update({f"{name}.{field}": value for field, value in (means | simulator.levels()).items()})
        self._violations.clear()
        mode, situation = (setpoints.mode, setpoints.situation) if setpoints else (SAFE_MODE, None)
        return Settlement(self.site.calendar.start(step), mode, values, situation, bills, interval.series)

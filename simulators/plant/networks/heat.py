"""A heat or cooling network as the plant runs it.

Over a tick each source sends water at one temperature, which follows from the heat that its devices give. Those that
balance move to hold the setpoint. Where none can, the temperature drifts: devices are cut back at the source's limit,
and consumers go short once the water is spent.
"""

from collections.abc import Mapping
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from simulators.plant.balancing import balance
from simulators.plant.devices.base import NOTICEABLE_KW, BalancingPriority, Bill, DeviceSimulator, Offer, within
from simulators.plant.networks.base import NetworkSimulator
from simulators.plant.networks.plug_flow import PlugFlow, Stream
from twin.base.arrays import Flags, Floats
from twin.base.calendar import HOUR
from twin.base.schema import Conditions
from twin.networks.heat.network import HeatNetwork

TOLERANCE_K = 0.1
"""A limit that is missed by less than this is kept, as far as any sensor could tell."""
_AT_REST_K = 1e-7
_MAX_ROUNDS = 30


class _Draw(DeviceSimulator[HeatNetwork]):
    """Takes heat at one node, and can be cut back at a chosen priority, if it has one."""

    def __init__(self, spec: HeatNetwork, power: float, offers: tuple[Offer | None, Offer | None]) -> None:
        super().__init__(spec)
        self.ports, self.power, self._offers = {spec.carrier: -1.0}, power, offers

    def offer(self, carrier: str, short: bool) -> Offer | None:
        return self._offers[0 if short else 1]


_DRIFTING = Offer(BalancingPriority.DUMP, -inf, order=inf), Offer(BalancingPriority.DUMP, inf, order=inf)
_FIRM = None, None


class HeatNetworkSimulator(NetworkSimulator[HeatNetwork]):
    """Arrays run over its stations: the sources, then the consumers."""

    def __init__(self, spec: HeatNetwork) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: -1.0}
        self._pipework = pipework = spec.pipework
        self._stations = [*pipework.sources, *pipework.consumers]
        self._count = len(pipework.sources)
        self._pipes = PlugFlow(pipework, spec.heat_capacity_kj_per_kg_k, spec.density_kg_per_m3)
        self._kw_per_k = np.array(
            [pipework.sign * spec.heat_capacity_kj_per_kg_k * abs(n.flow) for n in self._stations]
        )
        self._spent = np.array([pipework.spent_c(node) for node in self._stations])
        self._bands = np.array([(node.supply, node.back) for node in self._stations])
        self._levels = {field: state.initial for field, state in spec.states().items()}
        self._memory = round(1000 * max((parcel.end for parcel in spec.water("sent").values()), default=0)) + 1
        self._sent: Stream | None = None
        """What the sources have sent, the latest first."""
        self._extremes: dict[str, float] = {}
        self.temperatures: dict[str, list[float]] = {}
        """By station, its mean supply and return temperature over the last tick."""

    def flow(self, carrier: str) -> float:
        """The water takes up any mismatch, so the carrier as a whole always balances. `couple` does the rest."""
        return -sum(each.simulator.flow(carrier) for each in self.attached)

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        spec = self.spec
        self._ground = float(spec.ground_c(now))
        self._targets = np.array([within(setpoints[spec.setpoint_field(n)], *n.supply) for n in self._pipework.sources])
        scale = max(float(spec.load_scale(now)), 0.0)
        self._demand = scale * spec.load_kw
        served = scale - within(setpoints["shed_kw"], 0.0, self._demand) / spec.load_kw if spec.load_kw else 0.0
        shedding = Offer(BalancingPriority.SHED, 0.0, order=self.shed_cost), None
        self._loads = [_Draw(spec, served * node.load_kw, shedding) for node in self._stations]
        if self._sent is None:
            self._fill()
        self._passage = self._pipes.passage(hours * HOUR, self._ground)

    def couple(self) -> None:
        unknowns, count = self._hold_setpoints(), self._count
        supply = unknowns[1 : 1 + count]
        strongest = self._bands[:count, 0, 1 if self._pipework.sign > 0 else 0]
        bounded = np.clip(supply, *np.sort([self._spent[:count], strongest], axis=0))
        if (beyond := np.abs(supply - bounded) > _AT_REST_K).any():
            unknowns = self._solve(beyond, bounded)
            needs, given = self._needs(unknowns, bounded), self._given()
            for place in np.flatnonzero(beyond).tolist():
                if (given[place] - needs[place]) * (supply - bounded)[place] * self._pipework.sign > 0:
                    self._steer(place, needs[place], _FIRM)
        most = np.maximum(self._kw_per_k * (self._passage.supply @ unknowns - self._spent), 0.0)
        for place in (count + np.flatnonzero((-self._given() > most + NOTICEABLE_KW)[count:])).tolist():
            self._steer(place, -most[place], _FIRM)

    def run(self, hours: float) -> dict[str, float]:
        passage, count = self._passage, self._count
        unknowns = self._solve(np.zeros(count, dtype=bool), self._targets, sparing=False)
        self._pipes.commit(passage, unknowns)
        self._remember(unknowns[1 : 1 + count], hours)

        temperatures = np.column_stack([passage.supply @ unknowns, passage.back @ unknowns])
        self.temperatures = dict(zip((node.name for node in self._stations), temperatures.tolist(), strict=True))
        excess = np.maximum(self._bands[..., 0] - temperatures, temperatures - self._bands[..., 1])
        self.violations = int((excess > TOLERANCE_K).sum())
        for side, values in zip(("supply", "return"), temperatures.T.tolist(), strict=True):
            for field, pick in ((f"min_{side}_c", min), (f"max_{side}_c", max)):
                self._extremes[field] = pick([*values, self._extremes.get(field, values[0])])

        load = sum(draw.power for draw in self._loads)
        loss = self._pipework.sign * float(passage.loss @ unknowns)
        fields = {"load_kw": load, "shed_kw": max(self._demand - load, 0.0), "loss_kw": loss}
        fields["stored_kw"] = -self.flow(self.spec.carrier) - load - loss
        for node in self._pipework.sources:
            supply, back = self.temperatures[node.name]
            fields |= {self.spec.setpoint_field(node): supply, f"return_{node.name}_c": back}
        return fields

    def levels(self) -> dict[str, float]:
        return self._levels

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        means.update(self._extremes)
        self._extremes = {}
        return Bill(hours * self.shed_cost * means["shed_kw"])

    @cached_property
    def _devices(self) -> list[list[DeviceSimulator[Any]]]:
        return [[each.simulator for each in self.attached if each.node == node.name] for node in self._stations]

    def _given(self) -> Floats:
        """The kW that each station puts into the water."""
        carrier, stations = self.spec.carrier, zip(self._devices, self._loads, strict=True)
        return np.array([sum(m.flow(carrier) for m in simulators) - load.power for simulators, load in stations])

    def _steer(self, place: int, power: float, offers: tuple[Offer | None, Offer | None]) -> bool:
        """Moves a station's devices towards giving `power`, and says whether they got there."""
        water = _Draw(self.spec, float(power), offers)
        balance({self.spec.carrier: [*self._devices[place], self._loads[place], water]})
        return bool(water.power == power)

    def _hold_setpoints(self) -> Floats:
        """One source's water is another's return, so which of them can hold its setpoint is found by turns."""
        unknowns = self._solve(np.ones(self._count, dtype=bool), self._targets)
        for _ in range(_MAX_ROUNDS):
            needs = self._needs(unknowns, self._targets)
            held = np.array([self._steer(place, need, _DRIFTING) for place, need in enumerate(needs)])
            before, unknowns = unknowns, self._solve(held, self._targets)
            if np.abs(unknowns - before).max() <= _AT_REST_K:
                break
        return unknowns

    def _needs(self, unknowns: Floats, targets: Floats) -> Floats:
        """The kW that each source needs to reach its target, if the others stay as they are."""
        count, back = self._count, self._passage.back
        own_echo = back[:count, 1:].diagonal() * (targets - unknowns[1 : 1 + count])
        return self._kw_per_k[:count] * (targets - back[:count] @ unknowns - own_echo)

    def _solve(self, held: Flags, targets: Floats, sparing: bool = True) -> Floats:
        """The tick's unknowns, with `held` sources at their targets and the others giving what they give.

        With `sparing`, a consumer takes no more than leaves its water spent, whatever its devices ask for.
        """
        count, passage = self._count, self._passage
        change = self._given() / self._kw_per_k
        unit = np.eye(1 + len(change))
        # One equation for each station: a source's rise, or a consumer's drop.
        rows = np.vstack([passage.supply[:count] - passage.back[:count], -unit[1 + count :]])
        rows[:, 0] -= change
        rows[:count][held] = (unit[1 : 1 + count] - np.outer(targets, unit[0]))[held]
        spent_rows = passage.back - np.outer(self._spent, unit[0])
        short = np.zeros(len(change), dtype=bool)
        for _ in range(_MAX_ROUNDS):
            system = np.where(short[:, None], spent_rows, rows)
            unknowns = np.append(1.0, np.linalg.solve(system[:, 1:], -system[:, 0]))
            wanting = self._pipework.sign * (passage.supply @ unknowns + change - self._spent) < -_AT_REST_K
            wanting[:count] = False
            if not sparing or (wanting == short).all():
                break
            short = wanting
        return unknowns

    def _fill(self) -> None:
        """A controller that knows of no delay takes the pipes to be at rest, so they start so at its first orders."""
        spec, count = self.spec, self._count
        passage = self._pipes.passage(1.0, self._ground, settled=True)
        unknowns = np.concatenate([[1.0], self._targets, -(self._given() / self._kw_per_k)[count:]])
        if spec.delay or spec.initial_c is not None:
            unknowns[1 : 1 + count] = [spec.first_supply_c(node) for node in self._pipework.sources]
        if spec.delay or spec.initial_return_c is not None:
            unknowns[1 + count :] = passage.supply[count:] @ unknowns - spec.first_return_c()
        self._pipes.commit(passage, unknowns)
        self._sent = Stream.even(unknowns[1 : 1 + count], self._memory)

    def _remember(self, supply: Floats, hours: float) -> None:
        """Finds the states from the water itself."""
        assert self._sent is not None
        self._sent = Stream.even(supply, round(1000 * hours * HOUR)).then(self._sent).between(0, self._memory)
        if not self._levels:
            return
        due, levels = self._pipes.due(self._memory / 1000, self._ground), {}
        for (sent_field, parcel), due_field in zip(
            self.spec.water("sent").items(), self.spec.water("due"), strict=True
        ):
            source, start = self._pipework.sources[parcel.source], round(1000 * parcel.start)
            end = max(round(1000 * parcel.end), start + 1)
            levels[sent_field] = float(self._sent.between(start, end).mean()[parcel.source])
            lead = float(due[source.name].between(start, end).mean()[0])
            levels[due_field] = self._ground + lead * source.flow * (end - start) / 1000 / parcel.kg
        self._levels = levels

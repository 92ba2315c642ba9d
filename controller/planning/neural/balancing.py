"""Who takes a carrier's mismatch, in the plant's order, as arithmetic that can be differentiated.

Where the plant would overload a cable, which costs nothing, this eases devices and sheds, so that no plan counts on it.
"""

from collections.abc import Container, Mapping
from typing import Any

from controller.planning.neural.day import Array, Readings
from controller.planning.neural.equipment import Equipment


class Balance:
    """Starts every device at its order, and then moves those that the plant would move."""

    def __init__(self, xp: Any, equipment: Equipment, readings: Readings, orders: Mapping[str, Array]) -> None:
        self._xp, self._equipment, self._site = xp, equipment, equipment.site
        self._devices = self._site.devices
        self.powers: dict[str, Array] = {}
        self.surplus: dict[str, Array] = dict.fromkeys(equipment.carriers, 0.0)
        """What nothing could take up."""
        self._gains: dict[str, Mapping[str, Array]] = {}
        self._most: dict[str, Array] = {}
        for name in self._devices:
            self._start(name, readings, orders)
        # Easing a converter upsets its other carriers, which then go through their mild measures again.
        for harsher in (self._ease_stores, self._ease_units, self._shed):
            for carrier in equipment.carriers:
                self._mild_measures(carrier, resume=harsher != self._ease_stores)
                harsher(carrier)

    def _start(self, name: str, readings: Readings, orders: Mapping[str, Array]) -> None:
        device = self._devices[name]
        gains, power = device.flows()["power_kw"], orders.get(name, self._equipment.minimum_kw.get(name, 0.0))
        if name in self._site.demands:
            power = readings[f"{name}.demand"]
        elif name in self._site.sources:
            power = self._xp.minimum(power, readings[f"{name}.available"])
        elif (efficiency := readings.get(f"{name}.efficiency")) is not None:
            gains = gains | {carrier: share / efficiency for carrier, share in device.flows()["input_kw"].items()}
        self.powers[name], self._gains[name] = power, gains
        self._most[name] = device.rating_kw() if device.follows_mismatch() else power
        for carrier, gain in gains.items():
            self.surplus[carrier] = self.surplus[carrier] + gain * power

    def _on(self, carrier: str, names: Container[str], order: str = "") -> list[tuple[str, Any]]:
        """Those of these devices that are on the carrier, sorted by their key `order`, and then as in the site file."""
        found = [(n, d) for n, d in self._devices.items() if n in names and carrier in self._gains[n]]
        return sorted(found, key=lambda pair: getattr(pair[1], order, 0.0))

    def _move(self, name: str, carrier: str, least: Array, most: Array) -> None:
        before, gains = self.powers[name], self._gains[name]
        wanted = before - self.surplus[carrier] / gains[carrier]
        self.powers[name] = after = self._within(wanted, least, most)
        for each, gain in gains.items():
            self.surplus[each] = self.surplus[each] + gain * (after - before)

    def _within(self, value: Array, least: Array, most: Array) -> Array:
        """As `clip`, whose gradient takes several times as long."""
        return self._xp.where(value < least, least, self._xp.where(value > most, most, value))

    def _mild_measures(self, carrier: str, resume: bool) -> None:
        site, units = self._site, self._equipment.units
        generators = (name for name, unit in units.items() if not unit.needs())
        for name, device in reversed(self._on(carrier, {*site.sources, *generators}, "curtail_cost")):
            if resume and not device.follows_mismatch():
                self._move(name, carrier, self.powers[name], self._most[name])
        for name, grid in self._on(carrier, site.meters):
            self._move(name, carrier, -grid.export_kw, grid.import_kw)
        for name, unit in self._on(carrier, units):
            if unit.balances and carrier == unit.supplies()[0]:
                self._move(name, carrier, unit.min_kw, self._most[name])
        for name, dump in self._on(carrier, [name for name, each in site.devices.items() if each.absorbs_surplus()]):
            self._move(name, carrier, 0.0, dump.max_kw)
        for name, _ in self._on(carrier, site.sources, "curtail_cost"):
            self._move(name, carrier, 0.0, self.powers[name])

    def _ease_stores(self, carrier: str) -> None:
        """One after another, but each from the sum of those before it: a long chain is slow to differentiate."""
        xp, surplus = self._xp, self.surplus[carrier]
        giving = taking = 0.0
        cars = set(self._equipment.stores.names) - self._site.stores.keys()
        for name, _ in (*self._on(carrier, self._site.stores), *self._on(carrier, cars)):
            gain = self._gains[name][carrier]
            gives, takes = xp.maximum(gain * self.powers[name], 0.0), xp.minimum(gain * self.powers[name], 0.0)
            eased = self._within(surplus - xp.where(gives > 0, giving, taking), takes, gives)
            self.powers[name] = self.powers[name] - gain * eased
            giving, taking = giving + gives, taking + takes
        self.surplus[carrier] = surplus - self._within(surplus, taking, giving)

    def _ease_units(self, carrier: str) -> None:
        for name, unit in self._on(carrier, self._equipment.units):
            if (unit.balances and carrier == unit.supplies()[0]) or getattr(unit, "byproducts", {}).get(carrier) == 0:
                continue
            before = self.powers[name]
            self._move(name, carrier, unit.min_kw, before)
            if unit.balances:  # or it would turn itself up again
                is_eased = self.powers[name] < before - 1e-3
                self._most[name] = self._xp.where(is_eased, self.powers[name], self._most[name])

    def _shed(self, carrier: str) -> None:
        loads, scale = self._on(carrier, self._site.demands), self._equipment.price_scale
        for name, _ in sorted(loads, key=lambda pair: pair[1].shed_costs(scale)):
            self._move(name, carrier, self._xp.minimum(self.powers[name], 0.0), self.powers[name])

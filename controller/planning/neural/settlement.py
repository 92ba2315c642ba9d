"""What a rigid schedule costs on a day as it turns out: You's eq. 19 to 22, for any site's devices."""

from collections.abc import Mapping
from typing import Any

from controller.planning.neural.balancing import Balance
from controller.planning.neural.day import Array, Day, Readings
from controller.planning.neural.equipment import Equipment, Stores
from controller.planning.neural.schedule import Proposal
from twin.devices.converter import Converter
from twin.devices.ev import Ev
from twin.devices.generator import Generator
from twin.devices.grid import Grid
from twin.devices.load import Load
from twin.devices.renewable import Renewable
from twin.devices.storage import Storage


def store_orders(xp: Any, stores: Stores, flows: Array) -> dict[str, Array]:
    """Each store's `power_kw`, which counts a car's charge and a storage's discharge."""
    powers = (2 * stores.is_car - 1) * flows / xp.where(flows > 0, stores.charging, stores.discharging)
    return {name: powers[..., place] for place, name in enumerate(stores.names)}


def store_flow(xp: Any, stores: Stores, place: int, power: Array) -> Array:
    taken = power if stores.is_car[place] else -power
    return taken * xp.where(taken > 0, float(stores.charging[place]), float(stores.discharging[place]))


def positions_of(xp: Any, equipment: Equipment, meters: Mapping[str, Array], proposal: Proposal) -> Readings:
    positions = proposal.positions | {grid: meters[grid] + margin for grid, margin in proposal.margins.items()}
    limits = {grid: equipment.site.devices[grid].controls()["power_kw"] for grid in positions}
    return {f"{g}.position": xp.clip(positions[g], limit.lower, limit.upper) for g, limit in limits.items()}


def settle(
    xp: Any, equipment: Equipment, day: Day, balance: Balance, flows: Array, levels: Array, worth: Array
) -> tuple[Array, Array]:
    """Gives each interval's cost, and what the levels at midnight add to the days after.

    `day.readings` hold what really happened, with the positions. `flows` and `levels` are the scheduled ones. What the
    plant eases off a store counts towards its goal, but is not followed to the store's limits later in the day.
    """
    site, stores = equipment.site, equipment.stores
    hourly = sum(_hourly(xp, equipment, name, balance.powers[name], day.readings) for name in site.devices)
    cost, after = site.calendar.hours * day.active * hourly, 0.0
    for place, name in enumerate(stores.names):
        eased = store_flow(xp, stores, place, balance.powers[name]) - flows[..., place]
        due = day.due[..., place]
        level = (due * levels[..., place] + day.window[..., place] * eased).sum(axis=-1, keepdims=True)
        if stores.is_free[place]:
            after = after - worth[..., place] * level[..., 0]
        else:
            over = level - float(stores.goal[place])
            cost = cost + due * xp.maximum(stores.over_cost[place] * over, -stores.under_cost[place] * over)
    behind = stores.is_car * stores.under_cost * xp.maximum(day.last_need - levels[..., -1, :], 0.0)
    return cost, after + behind.sum(axis=-1)


def _hourly(xp: Any, equipment: Equipment, name: str, power: Array, readings: Readings) -> Array:
    def read(what: str) -> Array:
        return readings[f"{name}.{what}"]

    match device := equipment.site.devices[name]:
        case Grid():
            bought = xp.maximum(power, 0.0)
            if device.position is None:
                return (read("price") + read("fee")) * bought + read("export_price") * (power - bought)
            over = power - read("position")
            return (
                read("price") * power + read("fee") * bought + xp.where(over > 0, read("short"), -read("long")) * over
            )
        case Load():
            return device.penalty("shed_cost", equipment.price_scale) * (read("demand") - power)
        case Renewable():
            return device.cost * power + device.curtail_cost * (read("available") - power)
        case Converter():
            return device.cost * power
        case Generator():
            return device.cost.constant + device.cost.power * power + device.cost.power2 * power**2
        case Storage() | Ev():
            return device.wear_cost * xp.abs(power)
    return 0.0

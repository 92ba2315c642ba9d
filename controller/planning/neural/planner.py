"""Runs a trained network on a request, in numpy alone."""

from dataclasses import replace

import numpy as np

from controller.planning.neural.balancing import Balance
from controller.planning.neural.day import Day, day_of, expected_readings
from controller.planning.neural.equipment import Equipment, equipment_of
from controller.planning.neural.network import Network, forward, inputs_of
from controller.planning.neural.schedule import enforce, repair
from controller.planning.neural.settlement import positions_of, settle, store_flow, store_orders
from controller.planning.request import Request
from twin.base.arrays import Floats
from twin.base.errors import RunError
from twin.messaging.plan import Plan

RUNS_FREE = 0.9
"""A renewable that may give more than this share is not limited at all, so that it can exceed its forecast."""
TOLERANCE = 1e-6


def plan_by(network: Network, request: Request) -> Plan:
    equipment = equipment_of(request.site)
    if network.is_plain:  # it has the bias in its weights, and would add it twice
        request = request.as_given()
    levels = np.array([request.levels[key] for key in equipment.stores.keys], dtype=float)
    if request.lead:  # the stores are taken to end today where the network would take them
        today, _ = _schedule(network, request, range(request.start, request.day.start), levels)
        levels = np.array([today[key][-1] for key in equipment.stores.keys])
    values, repair_cost = _schedule(network, request, request.day, levels)
    return replace(request.plan(values), repair_cost=repair_cost)


def _schedule(network: Network, request: Request, span: range, start: Floats) -> tuple[dict[str, Floats], float]:
    site, outlook, equipment = request.site, request.outlook, equipment_of(request.site, request.outlook.price_scale)
    steps, stores = np.array(span), equipment.stores
    readings = {
        key: row[steps - outlook.steps[0]] for key, row in expected_readings(site, outlook.expected({})).items()
    }
    day = day_of(equipment, readings, steps, np.ones(len(steps)), start)
    inputs = inputs_of(equipment, network.scales, day, site.calendar.clock_seconds(steps) // site.interval)
    raw = forward(np, network.layers, inputs, site.calendar.per_day)
    proposal, worth = enforce(np, equipment, day, raw, network.is_plain), inputs.means @ network.worth
    orders = dict(proposal.setpoints)
    for name, share in proposal.setpoints.items():
        if (available := readings.get(f"{name}.available")) is not None:
            orders[name] = np.where(share > RUNS_FREE, 1.0, share) * available

    flows, levels, balance = _feasible(equipment, day, orders, proposal.flows)
    positions = positions_of(np, equipment, balance.powers, proposal)
    day = day._replace(readings=day.readings | positions)
    costs, after = settle(np, equipment, day, balance, flows, levels, worth)
    repair_cost = 0.0
    if np.abs(flows - proposal.flows).max(initial=0.0) > TOLERANCE:
        # As proposed, the stores would have had no bounds, and the position would have followed them.
        proposed = Balance(np, equipment, readings, orders | store_orders(np, stores, proposal.flows))
        bought = day._replace(readings=day.readings | positions_of(np, equipment, proposed.powers, proposal))
        unbounded = replace(stores, bottom=stores.bottom - np.inf, top=stores.top + np.inf)
        before = settle(np, equipment, bought, proposed, *repair(np, unbounded, day, proposal.flows), worth)
        repair_cost = float(costs.sum() + after - before[0].sum() - before[1])

    values: dict[str, Floats] = {key: positions[f"{grid}.position"] for key, grid in site.planned.items()}
    values |= _setpoints(equipment, day, orders, balance) | dict(zip(stores.keys, levels.T, strict=True))
    values["cost"] = costs
    if not all(np.isfinite(row).all() for row in values.values()):
        raise RunError("the network's schedule is not finite")
    return values, repair_cost


def _feasible(
    equipment: Equipment, day: Day, orders: dict[str, Floats], flows: Floats
) -> tuple[Floats, Floats, Balance]:
    """A store that must be eased off to balance its carrier is at another level afterwards, so it is cut again."""
    stores = equipment.stores
    for _ in range(len(flows) + 1):
        flows, levels = repair(np, stores, day, flows)
        balance, eased = Balance(np, equipment, day.readings, orders | store_orders(np, stores, flows)), flows.copy()
        for place, name in enumerate(stores.names):
            eased[:, place] = store_flow(np, stores, place, balance.powers[name])
        if np.abs(eased - flows).max(initial=0.0) <= TOLERANCE:
            break
        flows = eased
    for carrier, surplus in balance.surplus.items():
        if np.abs(surplus).max() > 1e-3:
            raise RunError(f"the network's schedule does not balance {carrier}")
    return flows, levels, balance


def _setpoints(equipment: Equipment, day: Day, orders: dict[str, Floats], balance: Balance) -> dict[str, Floats]:
    """What only the forecast would need shed, dumped or curtailed is left to the plant, which sees if it is needed."""
    zero, values = np.zeros(len(day.active)), {}
    for name, device in equipment.site.devices.items():
        power = orders.get(name, 0.0 if device.absorbs_surplus() else balance.powers[name])
        values[f"{name}.power_kw"] = zero + power
        if f"{name}.available" in day.readings:
            values[f"{name}.curtailed_kw"] = day.readings[f"{name}.available"] - power
    return dict.fromkeys(equipment.site.controls, zero) | values

"""Assembles a site's Pyomo model of one interval from its devices and networks."""

import pyomo.core as pyo

from twin.base.keys import Key, Role
from twin.devices.storage import BELOW_RESERVE, RESERVE_DRAWN
from twin.lp.grid_rules import keep_grid_rules
from twin.lp.override_rows import keep_overrides
from twin.modeling.block import Block, Model
from twin.site.model import OVERRIDE_CEILING, Site
from twin.site.objective import PRICE_INPUT, Objective

SCALE_INPUT = Key("price scale.per_kwh")
"""The first input of every stage. No device's name has a space."""
RESERVE_OVER_HOLD = 1.3
"""A reserve outranks a held setpoint. It then costs 0.39 of the cheapest shedding."""
RESERVE_HOURS = 30
"""After so long below a reserve, the hours have cost as much as going there did."""


def build_model(site: Site, hours: float, smooth: bool = False) -> Model:
    # The shorter a correction's stage, the more of a peak charge each of its kWh can save.
    premium = site.shed_premium * max(site.calendar.hours / hours, 1.0)
    extra = (2 + OVERRIDE_CEILING * bool(site.overrides)) * (premium - site.shed_premium)
    model = Model(hours, site.main_grids, lambda scale: site.slack_cost(scale) + extra, smooth)
    model.price_scale = Block(model, SCALE_INPUT.part).input(SCALE_INPUT.field, lambda now: now.price_scale)
    for name, part in site.parts.items():
        part.build(Block(model, name))
    _balance_carriers(model, site)
    keep_grid_rules(model, site)
    if reserved := [name for name in site.stores if Key.of(name, RESERVE_DRAWN) in model.reports]:
        _penalize_reserves(model, site, reserved, premium)
    if site.overrides:
        keep_overrides(model, site, premium)
    if premium:
        # A reserve carries the premium too, both now and in the slopes, and shedding must stay dearer.
        _penalize_shedding(model, premium * (2 if reserved else 1))
    if site.objective is not None:
        _penalize_curtailment(model, site, site.objective)
    model.pyomo.cost = pyo.Objective(expr=sum(cost for costs in model.costs.values() for cost in costs))
    return model


def _balance_carriers(model: Model, site: Site) -> None:
    """A carrier without a network is a single node."""
    networked = {network.carrier for network in site.networks.values()}
    # Only a device that cannot stop at once can force a shortage. Its slack is dear, so that it never pays as a source.
    can_fall_short = any(not state.is_storage for state in site.states.values())
    for carrier, ports in model.ports.items():
        if carrier not in networked:
            block = Block(model, f"{carrier} balance")
            shortage = block.slack("shortage", 100) if can_fall_short else 0
            block.balance(carrier, sum(port.power for port in ports) - (block.slack("surplus") - shortage))


def _penalize_shedding(model: Model, premium: float) -> None:
    block = Block(model, "last resort")
    shed = block.variable("shed")
    block.require(shed == sum(value for key, value in model.reports.items() if key.role is Role.SHEDDING))
    block.penalize(premium * shed)


def _penalize_reserves(model: Model, site: Site, stores: list[str], premium: float) -> None:
    """Going below a reserve costs more than any energy or peak, but once, so it stays cheaper than shedding. Staying
    there costs a little every hour, so that a plan refills it."""
    block = Block(model, "store reserves")
    price = block.input("price", lambda now: site.hold_cost(now.price_scale) * RESERVE_OVER_HOLD)
    for name in stores:
        drawn, lacking = (model.reports[Key.of(name, field)] for field in (RESERVE_DRAWN, BELOW_RESERVE))
        penalty = (price + premium) * drawn + price / RESERVE_HOURS * lacking
        block.penalize(site.stores[name].discharge_efficiency * penalty)


def _penalize_curtailment(model: Model, site: Site, objective: Objective) -> None:
    block = Block(model, PRICE_INPUT.part)
    curtailed = block.variable("curtailed", 0)  # a column of its own, since this price is not billed
    block.require(curtailed == sum(model.reports[key] for key in objective.counted))
    block.penalize(block.input(PRICE_INPUT.field, lambda now: site.curtailment_price(now.price_scale)) * curtailed)

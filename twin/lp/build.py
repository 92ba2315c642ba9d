"""Assembles a site's Pyomo model of one interval from its devices and networks."""

import pyomo.core as pyo

from twin.base.keys import Key, Role
from twin.modeling.block import Block, Model
from twin.site.model import Site
from twin.site.objective import PRICE_INPUT, Objective

SCALE_INPUT = Key("price scale.per_kwh")
"""The first input of every stage. No device's name has a space."""


def build_model(site: Site, hours: float, smooth: bool = False) -> Model:
    # The shorter a correction's stage, the more of a peak charge each of its kWh can save.
    premium = site.shed_premium * max(site.calendar.hours / hours, 1.0)
    extra = 2 * (premium - site.shed_premium)
    model = Model(hours, site.main_grids, lambda scale: site.slack_cost(scale) + extra, smooth)
    model.price_scale = Block(model, SCALE_INPUT.part).input(SCALE_INPUT.field, lambda now: now.price_scale)
    for name, part in site.parts.items():
        part.build(Block(model, name))
    _balance_carriers(model, site)
    if premium:
        _penalize_shedding(model, premium)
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


def _penalize_curtailment(model: Model, site: Site, objective: Objective) -> None:
    block = Block(model, PRICE_INPUT.part)
    curtailed = block.variable("curtailed", 0)  # a column of its own, since this price is not billed
    block.require(curtailed == sum(model.reports[key] for key in objective.counted))
    block.penalize(block.input(PRICE_INPUT.field, lambda now: site.curtailment_price(now.price_scale)) * curtailed)

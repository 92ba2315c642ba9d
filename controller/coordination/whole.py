"""All the operators of one site file, in one process."""

from dataclasses import replace

from controller.coordination.day import Day
from controller.coordination.double_lambda import power_side
from controller.coordination.heat_side import HeatSide
from controller.coordination.messages import Offer
from controller.coordination.operator import Agreement, Operator
from controller.coordination.power_side import PowerSide, Settings
from controller.coordination.splitting import Tables, split
from twin.site.archive import Archive
from twin.site.model import Site


def coordinate_whole(site: Site, tables: Tables, steps: range, settings: Settings) -> tuple[PowerSide, list[Agreement]]:
    """How the rounds went, and if they ended in agreement each operator's share, the power operator's first."""
    scale = Day(Archive.load(site), steps).price_scale
    first, *others = (Operator(Archive.load(part), steps) for part in split(site, tables, scale))
    power, heat_sides = power_side(first, settings), [HeatSide(operator) for operator in others]

    def offers() -> dict[str, Offer]:
        answers = {side.operator.site.name: side.answer(power.quote(side.operator.site.name)) for side in heat_sides}
        return {name: offer for name, offer in answers.items() if offer is not None}

    while power.status == "open":
        power.take(offers())
    offers()
    sides: list[PowerSide | HeatSide] = [power, *heat_sides]
    return power, [_billed(site, side.agreement, scale) for side in sides if side.agreement is not None]


def _billed(site: Site, agreement: Agreement, price_scale: float) -> Agreement:
    """An operator's `shed_cost` holds the premium that keeps shedding a last resort. That part is not money."""
    values = dict(agreement.dispatch.values)
    for name, part in agreement.operator.site.parts.items():
        if premium := sum(part.shed_costs(price_scale)) - sum(site.parts.get(name, part).shed_costs(price_scale)):
            values["cost"] = values["cost"] - premium * site.calendar.hours * values.get(f"{name}.shed_kw", 0.0)
    return replace(agreement, dispatch=replace(agreement.dispatch, values=values))

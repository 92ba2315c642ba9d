"""A decision together with what it took the site to be doing."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.core.cycle import Controller
from controller.core.decision import Decision
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.site.model import Site


@dataclass(frozen=True)
class Decided:
    site: Site
    decision: Decision
    conditions: Conditions
    powers: Mapping[str, float]
    """Each flow as it is expected under the setpoints, in kW."""

    @classmethod
    def last_of(cls, controller: Controller) -> "Decided | None":
        """Call it between cycles: it reads the forecaster, which a solve uses from its thread."""
        if (decision := controller.last) is None:
            return None
        site, now = controller.site, controller.dispatcher.conditions(decision.observation)
        known = {**decision.setpoints.values, **decision.expected, **decision.observation.ignoring}
        for name, demand in site.demands.items():
            known[f"{name}.power_kw"] = float(demand.power(now)) - known.get(f"{name}.shed_kw", 0.0)
        for key, control in site.controls.items():
            if control.ceiling and key in known:
                known[key] = min(known[key], float(control.ceiling(now)))
        return cls(site, decision, now, {key: known[key] for key in flow_keys(site) if key in known})


def flow_keys(site: Site) -> list[Key]:
    return [key for key in site.fields if key.unit == "kW" and key not in site.states and key.field != "shed_kw"]

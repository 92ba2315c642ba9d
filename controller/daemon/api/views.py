"""The site and its present state, as the API shows them."""

from typing import Any

from controller.daemon.api.ledger import Ledger
from controller.daemon.api.present import flow_keys
from controller.daemon.api.replies import rounded
from controller.daemon.service import Daemon
from twin.base.calendar import stamp
from twin.base.units import Quantity
from twin.series.spec import Series
from twin.site.model import Site
from twin.site.overrides import boundable


def site_view(site: Site, can_override: bool) -> dict[str, Any]:
    def described(name: str) -> dict[str, Any]:
        part = site.parts[name]
        carriers = dict.fromkeys(carrier for gains in part.flows().values() for carrier in gains)
        kind = (site.devices.get(name) or site.networks[name]).type
        return {"type": kind, "carriers": list(carriers), "role": _role(site, name, kind), "flows": part.flows()}

    return {
        "name": site.name,
        "timezone": site.timezone,
        "currency": site.currency,
        "interval": site.interval,
        "devices": {name: described(name) for name in site.devices},
        "networks": {name: described(name) for name in site.networks},
        "boundable": {key: {"min": low, "max": high, "unit": key.unit} for key, (low, high) in boundable(site).items()},
        "series": {name: _series_view(site.series[name]) for name in site.series_in_use},
        "prices": {name: meter.price.series for name, meter in site.meters.items()},
        "can_override": can_override,
    }


def status_view(daemon: Daemon, ledger: Ledger) -> dict[str, Any]:
    site, controller, now = daemon.session.site, daemon.session.controller, daemon.now()
    decided, outlook = ledger.last, daemon.outlooks.latest
    decision, measured = decided.decision if decided else controller.last, controller.latest.fresh(now)
    seen = decision.observation.levels if decision else {}
    levels, powers = dict(seen), dict(decided.powers if decided else {})
    levels.update((key, measured[key]) for key in site.states if key in measured)
    powers.update((key, measured[key]) for key in flow_keys(site) if key in measured)
    prices = {}
    if decided:  # with the fee, as the outlook's sentence has them
        for name, meter in decided.site.meters.items():
            prices[name] = meter.price(decided.conditions) + meter.import_fee(decided.conditions)
    return {
        "time": stamp(now) if now else None,
        "decided_at": decision and stamp(decision.setpoints.time),
        "valid_until": decision and stamp(decision.setpoints.valid_until),
        "mode": decision and decision.setpoints.mode,
        "notes": [{"code": note.code, "text": note.text} for note in decision.notes] if decision else [],
        "trouble": daemon.trouble(),
        "shadow": daemon.setup.shadow,
        "setpoints": dict(decision.setpoints.values) if decision else {},
        "levels": {key: rounded(level) for key, level in levels.items()},
        "powers": {key: rounded(power) for key, power in powers.items()},
        "prices": {name: rounded(price) for name, price in prices.items()},
        "signals": [
            {
                "key": key,
                "value": rounded(_in_own_unit(site, key, measured[key])) if key in measured else None,
                "age_s": None if (heard := controller.latest.last_good(key)) is None else round(max(now - heard, 0), 1),
                "max_age_s": controller.latest.max_age(key),
            }
            for key in dict.fromkeys([*_needed_signals(site), *(k for k in site.fields if k in measured)])
        ],
        "next": outlook.get("next") if outlook else None,
        "saved": ledger.saved(site, now, daemon.setup.shadow),
    }


def _role(site: Site, name: str, kind: str) -> str:
    roles = (("grid", site.meters), ("store", site.stores), ("load", site.demands), ("source", site.sources))
    if kind in ("ev", "ev_fleet"):
        return "car"
    return next((role for role, names in roles if name in names), "other")


def _series_view(series: Series) -> dict[str, Any]:
    is_price = series.measure.quantity is Quantity.PRICE
    return {"unit": series.unit, "per_kwh_factor": series.measure.factor if is_price else None, "is_price": is_price}


def _needed_signals(site: Site) -> list[str]:
    live = (name for name in site.series_in_use if site.series[name].known == "now" or site.series[name].is_live)
    return [*live, *(key for key, state in site.states.items() if state.measured), *site.signals]


def _in_own_unit(site: Site, key: str, value: float) -> float:
    return site.series[key].measure.from_standard(value, site.calendar.hours) if key in site.series else value

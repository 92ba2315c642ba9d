"""An outlook in an operator's words, and in local time. A reason is given only where the figures bear it out."""

from bisect import bisect_right
from datetime import datetime
from math import isnan, nan
from typing import NamedTuple

from controller.notes import Code
from controller.outlook.projection import Projection
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.site.metering import meters_of
from twin.site.model import Site
from twin.site.overrides import Override

AT_REST = 0.005
"""As a share of a device's rating."""
MOST_LINES = 12
_SETBACKS = (Code.OVERRIDE_MISSED, Code.SHEDDING, Code.MISSED_TARGET, Code.NO_SOLUTION)


class _Actor(NamedTuple):
    """A device whose power is chosen."""

    key: Key
    verbs: tuple[str, str, str]
    """At rest, for a positive power, and for a negative one."""
    takes: int
    """The sign of the power at which it takes from its carrier."""
    rank: int
    """Stores and cars are told of before other devices."""


class Wording:
    def __init__(self, site: Site, projection: Projection) -> None:
        self._site, self._now = site, projection.made_at
        self._spans = [span for span in projection.spans if span.end > self._now]
        self._actors = _actors_of(site)

    def next(self) -> str:
        """One sentence: what changes next and why, and then any override or setback that this leaves unsaid."""
        changes = {actor: self._change(actor, 0) for actor in self._actors}
        told = [actor for actor, at in changes.items() if at or not actor.rank]
        if not told:
            return f"{self._of_the_meter()}{self._aside('')}."
        bounded = {Key(each.key).part for each in self._overrides().values()}
        actor = min(told, key=lambda a: (a.key.part not in bounded, not changes[a], a.rank, changes[a]))
        name, sign, at = self._named(actor), self._sign(actor, 0), changes[actor]
        if not at:
            sentence = f"The {name} {actor.verbs[sign]} until {self._clock(self._spans[-1].end)} at least"
            sentence += self._ordered(actor, 0)
        else:
            sentence = f"The {name} {actor.verbs[sign]} until {self._clock(self._spans[at].start)}"
            later = self._sign(actor, at)
            sentence += self._ordered(actor, 0) if later else self._reason(actor, 0, is_now=True)
            sentence += f", then {actor.verbs[later]}{self._reason(actor, at)}"
        return f"{sentence}{self._aside(sentence)}."

    def lines_at(self, instant: float) -> list[str]:
        """What is expected at a coming moment, and why. Nothing outside the outlook."""
        at = bisect_right([span.end for span in self._spans], instant)
        if at == len(self._spans) or instant < self._spans[0].start:
            return []
        site, span = self._site, self._spans[at]
        lines = [f"Expected from {self._clock(span.start)} to {self._clock(span.end)}, on the forecast."]
        for actor in self._actors[:MOST_LINES]:
            sign, level = self._sign(actor, at), span.values.get(f"{actor.key.part}.energy_kwh")
            line = f"The {self._named(actor)} {actor.verbs[sign]}"
            line += f" at {_amount(abs(span.values[actor.key]))} kW" if sign else ""
            line += f"{self._reason(actor, at)}."
            lines.append(line if level is None else f"{line} It ends with {_amount(level)} kWh.")
        for name in list(site.meters)[:MOST_LINES]:
            if not isnan(power := self._metered(name, at)):
                verb = "sends" if power < 0 else "takes"
                where = f"{'to' if power < 0 else 'from'} {name}"
                lines.append(f"The site {verb} {_amount(abs(power))} kW {where}, and {self._price(name, at)}.")
        notes = [note.text for note in span.notes if note.code in (Code.OVERRIDE, *_SETBACKS)]
        return lines + [f"Note: {text}." for text in notes[:MOST_LINES]]

    def _named(self, actor: _Actor) -> str:
        """A name as short as `a` would not read as one."""
        name, kind = actor.key.part, self._site.devices[actor.key.part].type
        return (name if len(name) > 2 or name == kind else f"{kind} {name}").replace("_", " ")

    def _sign(self, actor: _Actor, at: int) -> int:
        control, power = self._site.controls[actor.key], self._spans[at].values[actor.key]
        rating = min(max(-control.lower, control.upper), self._site.rating_kw or control.upper)
        return 0 if abs(power) <= AT_REST * rating else 1 if power > 0 else -1

    def _change(self, actor: _Actor, since: int) -> int:
        """The next span in which it does something else, or 0."""
        sign = self._sign(actor, since)
        return next((at for at in range(since, len(self._spans)) if self._sign(actor, at) != sign), 0)

    def _reason(self, actor: _Actor, at: int, is_now: bool = False) -> str:
        site, name, sign = self._site, actor.key.part, self._sign(actor, at)
        if (ordered := self._ordered(actor, at)) or not sign:
            return ordered
        carriers = list(site.devices[name].carriers())
        takes, purpose = sign == actor.takes, self._departure(actor, at) if sign == actor.takes else ""
        if not carriers or not (grids := meters_of(site, carriers[0])):
            return purpose
        grid, values = grids[0], self._spans[at].values
        power, meter = self._metered(grid, at), site.meters[grid]
        if not takes and not actor.rank and power > 0:
            if _is_near(power, values.get(f"{grid}.peak_kw", nan)):
                return f", to keep the peak at {_amount(power)} kW"
            if _is_near(power, float(meter.limits(self._conditions(at))[0])):
                return f", to stay within the limit of {_amount(power)} kW"
        sources = [own for own, source in site.sources.items() if source.carrier == meter.carrier]
        if takes and power < 1e-3 and (giving := [own for own in sources if values[f"{own}.power_kw"] > 1e-3]):
            return f", on the surplus from {giving[0] if len(giving) == 1 else 'renewables'}{purpose}"
        return f", {'as' if is_now else 'when'} {self._price(grid, at)}{' now' * is_now}{purpose}"

    def _ordered(self, actor: _Actor, at: int) -> str:
        """The override that this device is following, if one binds."""
        span, sign = self._spans[at], self._sign(actor, at)
        for name, override in self._overrides().items():
            key = Key(override.key)
            if override.is_in_force(max(span.start, self._now)):
                value = span.values[key]
                is_bound = not override.low < value < override.high or _is_on_bound(value, override)
                if is_bound and key.part == actor.key.part:
                    ends = self._spans[self._change(actor, at) - 1].end
                    return f", under override {name}" + f" until {self._clock(override.until)}" * (
                        override.until < ends
                    )
                if is_bound and sign and key.part in self._site.meters:
                    return f", to keep {key.part} at {_amount(value)} kW under override {name}"
            elif sign and key.part == actor.key.part and key in self._site.states and span.start < override.start:
                due = bisect_right([each.end for each in self._spans], override.start) - 1
                level = self._spans[max(due, at)].values[key]
                bound = override.low if sign == actor.takes else override.high
                if _is_near(level, bound):
                    by = self._clock(override.start)
                    return f", to have {_amount(bound)} {key.unit} by {by} under override {name}"
        return ""

    def _departure(self, actor: _Actor, at: int) -> str:
        calendar, name = self._site.calendar, actor.key.part
        timetable = getattr(self._site.devices[name], "timetable", None)
        if timetable is None or f"{name}.energy_kwh" not in self._site.states:
            return ""
        step = calendar.step_at(self._spans[at].start)
        _, arrives, leaves = timetable.around(step)
        last = next((span for span in self._spans if span.end == calendar.start(leaves)), None)
        if arrives > step or last is None:
            return ""
        return f", to leave with {_amount(last.values[f'{name}.energy_kwh'])} kWh at {self._clock(last.end)}"

    def _of_the_meter(self) -> str:
        """For a site with nothing to shift."""
        head, spans = "Nothing is stored or shifted, so the site follows its load", range(len(self._spans))
        if any(not state.billing for state in self._site.states.values()):
            head = "No device starts or stops, and the site runs on"
        for grid in self._site.main_grids[-1:]:
            at = max(spans, key=lambda each: self._metered(grid, each))
            if (power := self._metered(grid, at)) > 0:
                when = f"at {self._clock(self._spans[at].start)}" if at else "now"
                return f"{head}: it takes the most {when}, {_amount(power)} kW, when {self._price(grid, at)}"
        return head

    def _aside(self, said: str) -> str:
        setbacks = ((span, note) for span in self._spans for note in span.notes if note.code in _SETBACKS)
        for span, note in setbacks:
            if note.code is Code.OVERRIDE_MISSED:
                return f"; override {note.subject} cannot be met in full"
            return f"; {'now' if span is self._spans[0] else f'at {self._clock(span.start)}'}, {note.text}"
        for name, override in sorted(self._overrides().items(), key=lambda each: each[1].start):
            if f"override {name}" not in said:
                since = f" from {self._clock(override.start)}" if override.start > self._now else ""
                return f"; override {name} keeps {override.words}{since} until {self._clock(override.until)}"
        return ""

    def _overrides(self) -> dict[str, Override]:
        end = self._spans[-1].end
        return {
            name: each for name, each in self._site.overrides.items() if self._now < each.until and each.start < end
        }

    def _metered(self, grid: str, at: int) -> float:
        return self._spans[at].values[f"{grid}.power_kw"]

    def _conditions(self, at: int) -> Conditions:
        return Conditions(self._spans[at].values, self._site.calendar.step_at(self._spans[at].start))

    def _price(self, grid: str, at: int) -> str:
        meter, now = self._site.meters[grid], self._conditions(at)
        verb, price = "costs", meter.price(now) + meter.import_fee(now)
        if self._metered(grid, at) < -1e-3:
            verb, price = "sells for", self._site.devices[grid].values().get("export_price", meter.price)(now)
        what = "power" if meter.carrier == "electricity" else meter.carrier
        return f"{what} {verb} {price:.{2 if abs(price) >= 0.1 else 3}f} {self._site.currency} a kWh"

    def _clock(self, instant: int) -> str:
        now, then = (datetime.fromtimestamp(each, self._site.calendar.zone) for each in (self._now, instant))
        days, clock = (then.date() - now.date()).days, f"{then:%H:%M}"
        if days == 1:
            return "midnight" if clock == "00:00" else f"{clock} tomorrow"
        return clock if days < 1 else f"{clock} on {then.date()}"


def _actors_of(site: Site) -> list[_Actor]:
    actors = []
    for key, control in site.controls.items():
        if key.field != "power_kw" or control.ceiling or key.part in site.meters or key.part not in site.devices:
            continue
        gains = site.devices[key.part].flows().get(key.field, {})
        if key.part in site.stores:
            actors.append(_Actor(key, ("holds", "discharges", "charges"), -1, 0))
        elif site.devices[key.part].type in ("ev", "ev_fleet"):
            actors.append(_Actor(key, ("waits", "charges", "discharges"), 1, 0))
        elif control.lower >= 0:
            actors.append(_Actor(key, ("is off", "runs", "runs"), 1 if max(gains.values(), default=0) < 0 else -1, 1))
    return sorted(actors, key=lambda actor: actor.rank)


def _is_near(value: float, other: float) -> bool:
    return abs(value - other) <= 1e-3 * max(abs(value), 1.0)


def _is_on_bound(value: float, override: Override) -> bool:
    return _is_near(value, override.low) or _is_near(value, override.high)


def _amount(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.{0 if abs(value) >= 100 else 1}f}".removesuffix(".0")

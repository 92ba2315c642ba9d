"""What a decision says of the site's overrides, and how they limit setpoints that no program chose."""

from collections.abc import Mapping

from controller.notes import Code, Note
from twin.base.calendar import stamp
from twin.base.schema import Conditions
from twin.lp.override_rows import span_at
from twin.site.model import Site

NOTICEABLE = 1e-3


def capped(site: Site, values: Mapping[str, float], time: float, are_safe: bool = False) -> dict[str, float]:
    """Turns down a renewable's setpoint, which is lifted where nothing is curtailed, and any that `are_safe`. Nothing
    is turned up, since no program has checked that."""
    values = dict(values)
    for override in site.overrides.values():
        if override.is_in_force(time) and override.key in values:
            control = site.controls[override.key]
            if (are_safe or control.ceiling) and control.lower <= 0:
                values[override.key] = min(max(values[override.key], min(override.low, 0.0)), max(override.high, 0.0))
    return values


def override_notes(site: Site, outcome: Mapping[str, float], now: Conditions) -> list[tuple[Note, bool]]:
    """Each note, and whether it degrades the decision. `outcome` has the powers and the final levels."""
    assert now.instant is not None
    notes = []
    for name, override in site.overrides.items():
        if override.is_in_force(now.instant):
            text = f"override {name} keeps {override.words} until {stamp(override.until)}"
            notes.append((Note(Code.OVERRIDE, text, name), False))
        (low, high), value = span_at(site, override, now), outcome[override.key]
        if not low - NOTICEABLE <= value <= high + NOTICEABLE:
            how = f"it gets to {value:.4g}" if override.start <= now.instant else f"not by {stamp(override.start)}"
            text = f"override {name} cannot keep {override.words}: {how}"
            notes.append((Note(Code.OVERRIDE_MISSED, text, name), True))
    return notes

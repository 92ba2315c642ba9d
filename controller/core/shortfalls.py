"""Says so whenever a decision sheds load, or leaves a target out of reach."""

from collections.abc import Mapping

from controller.notes import Code, Note
from twin.base.arrays import Floats
from twin.base.keys import Key, Role
from twin.base.schema import Conditions
from twin.lp.program import TOLERANCE
from twin.lp.stage import Stage
from twin.modeling.parts import Part


class Shortfalls:
    """A shortfall at a price that the user stated is a choice, and the decision stays `optimal`, with its note. It is
    `degraded` if there was no price, or if the site has outputs of its own and none by which to shed."""

    def __init__(self, stage: Stage) -> None:
        site = stage.site
        self._parts = site.parts
        self._sheds = {
            place: key for place, name in enumerate(stage.reported) if (key := Key(name)).role is Role.SHEDDING
        }
        self._unpriced = [
            place for place, key in self._sheds.items() if not _is_priced(site.parts[key.part], "shed_cost")
        ]
        self._setpoints = {
            key: _is_priced(site.parts[key.part], "shed_cost") and (key in site.outputs or not site.outputs)
            for key in site.controls
            if key.role is Role.SHEDDING
        }
        """Whether each is a choice that can be carried out."""
        self._targets = {name: cost for name, part in site.parts.items() if (cost := part.target_cost_key())}

    def sheds_unpriced(self, reports: Floats) -> bool:
        for place in self._unpriced:  # noqa: SIM110  # a generator would cost every decision more than this check
            if reports.item(place) > TOLERANCE:
                return True
        return False

    def shed_kw(self, reports: Floats) -> float:
        return float(reports[list(self._sheds)].sum())

    def notes(
        self, values: Mapping[str, float], expected: Mapping[str, float], now: Conditions
    ) -> list[tuple[Note, bool]]:
        """Each note, and whether it degrades the decision."""
        notes = []
        for key, is_choice in self._setpoints.items():
            if (shed := values[key]) > TOLERANCE:
                is_priced = _is_priced(self._parts[key.part], "shed_cost")
                why = "at its stated cost" if is_priced else "as it cannot be supplied"
                lacking = ", and there is no output to shed it by" if is_priced and not is_choice else ""
                text = f"{key} is {shed:.4g}: load is shed, {why}{lacking}"
                notes.append((Note(Code.SHEDDING, text, key), not is_choice))
        for name, cost_key in self._targets.items():
            part = self._parts[name]
            if (miss := part.target_miss_kwh(name, expected, now)) > 10 * TOLERANCE:
                key = Key.of(name, "energy_kwh")
                note = Note(Code.MISSED_TARGET, f"{key} will miss its target by {miss:.4g} kWh", key)
                notes.append((note, not _is_priced(part, cost_key)))
        return notes


def _is_priced(part: Part, key: str) -> bool:
    return getattr(part, key, None) is not None

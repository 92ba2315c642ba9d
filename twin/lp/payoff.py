"""The two ends of the trade-off between cost and curtailment. They set where each membership is 1 and where it is 0."""

from dataclasses import dataclass
from datetime import date, timedelta

from twin.base.calendar import FIRST_YEAR, LAST_YEAR
from twin.base.errors import KeyProblem
from twin.lp.period import Dispatch, Period
from twin.lp.program import SEARCH_SECONDS, TIE
from twin.modeling.solver import SolveError
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.objective import Objective, Outcome

_ANY_DAY = date(2025, 1, 15)
"""For a site of profiles alone: a weekday with no clock change near it."""
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Payoff:
    """The payoff table: the optimum of each objective alone."""

    cheapest: Dispatch
    least_curtailing: Dispatch

    @classmethod
    def of(cls, period: Period) -> "Payoff":
        """Each end is the best in one objective, and among those the best in the other."""
        prices = 10 * TIE * period.price_scale, period.stage.site.highest_curtailment_price(period.price_scale)
        return cls(*(period.solve(SEARCH_SECONDS, price) for price in prices))

    @property
    def best(self) -> Outcome:
        return Outcome(self.cheapest.daily.cost, self.least_curtailing.daily.curtailed_kwh)

    @property
    def spans(self) -> Outcome:
        cheap, full = self.cheapest.daily, self.least_curtailing.daily
        return Outcome(full.cost - cheap.cost, cheap.curtailed_kwh - full.curtailed_kwh)


def best_outcome(archive: Archive, steps: range) -> Outcome | None:
    """The least score and curtailment a day that hindsight finds, unless the period cannot be solved whole."""
    site = archive.site
    if site.objective is None or len(steps) > Period.longest(site):
        return None
    try:
        return Payoff.of(Period(site, steps, archive.period(steps))).best
    except SolveError:
        return None


def derive_spans(site: Site, objective: Objective) -> None:
    """Gives the objective the spans that the site file leaves out, from a solve of the reference days."""
    state_them = "tate 'cost_span' and 'curtailment_span_kwh'."
    for name in site.series_in_use:
        if site.series[name].is_live:
            raise KeyProblem("objective", f"no spans can be derived, as {name} only arrives live", f"S{state_them}")
        if objective.reference_day is None and not site.series[name].is_timeless:
            hint = f"Add a 'reference_day' that its file covers, or s{state_them}"
            raise KeyProblem("objective", f"the spans need a day of {name} to be derived from", hint)
    first, calendar = objective.reference_day or _ANY_DAY, site.calendar
    if not FIRST_YEAR <= first.year < LAST_YEAR:
        hint = f"Use a day from {FIRST_YEAR} to {LAST_YEAR - 1}."
        raise KeyProblem(("objective", "reference_day"), "it is out of range", hint)
    steps = range(calendar.midnight(first), calendar.midnight(first + timedelta(objective.reference_days)))
    if len(steps) > Period.longest(site):
        raise KeyProblem("objective", "the reference days are too long for one program", f"Use fewer, or s{state_them}")

    # Reading a period's inputs needs some price of curtailment. `Payoff` replaces it in both solves.
    objective.set_spans(Outcome(0.0, 1.0))
    archive = Archive.load(site)
    profiles = [name for name, series in site.series.items() if series.is_timeless]
    values = archive.period(steps) | {name: archive.forecast(name, steps.start, len(steps)) for name in profiles}
    try:
        period = Period(site, steps, values)
        spans = Payoff.of(period).spans
    except SolveError as error:
        raise KeyProblem("objective", f"the reference days have no dispatch: {error}", f"S{state_them}") from None
    if min(spans.cost / period.price_scale, spans.curtailed_kwh) < _NEGLIGIBLE:
        problem = "on the reference days the cheapest dispatch also curtails least, so they give no spans"
        raise KeyProblem("objective", problem, f"Name another 'reference_day', or s{state_them}")
    # The solver's last digits must not change the site's fingerprint.
    objective.set_spans(Outcome(float(f"{spans.cost:.6g}"), float(f"{spans.curtailed_kwh:.6g}")))

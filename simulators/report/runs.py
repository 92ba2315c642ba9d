"""The page of one or more policies' runs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simulators.backtest.record import BASELINE, Record
from simulators.report import costs, learning
from simulators.report.content import Headline, Page, Panel, Section, Table, money, percent
from simulators.report.forecasts import forecast_table
from simulators.report.remarks import findings, troubles
from simulators.report.run import Run
from simulators.report.timeline import timeline
from simulators.report.views import Span, dates, spans_of
from twin.base.calendar import format_duration

BOUND = "hindsight"


class Comparison:
    """The runs of several policies, set against a baseline."""

    def __init__(self, records: Mapping[str, Record], baseline: Record | None) -> None:
        self.records = {name: record for name, record in records.items() if record.times}
        names = list(self.records)
        self.baseline: str | None = None
        if baseline is not None and baseline.times:
            # A replay may run myopic on another site than the baseline's.
            is_same = records.get(BASELINE, baseline).scores() == baseline.scores()
            self.baseline = BASELINE if is_same else f"{BASELINE} (baseline)"
            self.records.setdefault(self.baseline, baseline)
        self.names = sorted(names, key=lambda name: (name == self.baseline, name == BOUND))
        """Those with a panel. One that a reader could run on a site leads."""
        self.runs = {name: Run.of(record) for name, record in self.records.items()}
        self.summaries: dict[str, dict[str, Any]] = {name: each.summary() for name, each in self.records.items()}

    def page(self, points: int, title: str | None, notes: Sequence[str], table: Table | None) -> Page:
        if not self.names:
            return Page(title or "dispatchd", "No interval was run.", [], notes=notes, table=table)
        lead = self.runs[self.names[0]]
        site, spans = lead.site, spans_of(lead)
        period = f"{len(lead.firsts):,} sampled days" if lead.sampled else dates(lead.local)
        subtitle = f"{period} · {format_duration(site.interval)} intervals · times in {site.timezone}"
        panels = [Panel(name, self._headline(name), self._sections(name, spans, points)) for name in self.names]
        said = [f"{name}: {finding}" for name in self.names for finding in findings(self.summaries[name])]
        views = [span.name for span in spans]
        return Page(title or site.name, subtitle, panels, views, [*notes, *said], table, list(self._totals()))

    def _unit(self, name: str) -> str:
        return self.runs[name].site.currency + " a day" * self.runs[name].sampled

    def _saving(self, name: str) -> float:
        return self.summaries[self.baseline or name]["score"] - self.summaries[name]["score"]

    def _headline(self, name: str) -> Headline:
        summary, unit = self.summaries[name], self._unit(name)
        warnings = [each[0].upper() + each[1:] for each in troubles(summary, self.runs[name].site.currency)]
        if self.records[name].without_history:
            warnings.append("With too little history for scenarios, it trained on the forecast alone.")
        facts = [(money(summary["imbalance_cost"]), f"{unit} for imbalance")] * (abs(summary["imbalance_cost"]) > 0.005)
        if "cvar95" in summary:
            facts.append((money(summary["cvar95"]), f"{unit} on the worst 5 % of days"))
        if self.baseline in (None, name):
            after = "It takes each interval alone, and is the baseline of savings." if self.baseline else ""
            return Headline(f"{name} cost", f"{money(summary['cost'])} {unit}", after, facts, warnings)

        saving, usual = self._saving(name), self.summaries[str(self.baseline)]["score"]
        if (shed := self.summaries[str(self.baseline)]["shed_kwh"]) > summary["shed_kwh"] + 0.005:
            warnings.append(f"The baseline shed {shed:,.2f} kWh, so the saving includes the cost put on lost load.")
        is_loss = saving <= -0.005
        leading = [(money(summary["score"]), f"{unit} under {name}"), (money(usual), f"{unit} under {self.baseline}")]
        if abs(usual) > 0.005:
            leading.insert(0, (percent(abs(saving), abs(usual)), "worse off" if is_loss else "better off"))
        if BOUND in self.summaries and name != BOUND and self._saving(BOUND) > 0.005 and not is_loss:
            leading.append((percent(saving, self._saving(BOUND)), "of what perfect foresight saves"))
        after = f"against {self.baseline}, which takes each interval alone. Energy left in stores is counted."
        if name == BOUND:
            after += " It knows the future, so this is a bound that no real controller reaches."
        figure = f"{money(abs(saving))} {unit}"
        return Headline(f"{name} {'lost' if is_loss else 'saved'}", figure, after, leading + facts, warnings, is_loss)

    def _sections(self, name: str, spans: Sequence[Span], points: int) -> list[Section]:
        run, record = self.runs[name], self.records[name]
        over_time = timeline(run, spans, points)
        pair = {each: self.runs[each] for each in (name, self.baseline or name)}
        rivals = {each: self.runs[each] for each in (name, *self.names) if each != self.baseline}
        growth = list(costs.growth(rivals, self.runs[self.baseline], points)) if len(pair) > 1 and self.baseline else []
        causes, spread = costs.by_cause(pair, self._unit(name)), costs.spread(self.runs, run.site.currency)
        maps, curves = learning.heat_maps(record, points), learning.curves(record, points)
        return [
            Section("saving", "", "", growth),
            *(over_time[key] for key in ("dispatch", "levels", "position")),
            Section("causes", "Cost by cause", "Over the whole run.", list(causes)),
            Section(
                "spread", "The spread of daily cost", "Each day's cost, less the worth of what it stored.", list(spread)
            ),
            Section("slopes", "Slopes", "What stored energy is worth, by the last training.", list(maps)),
            Section("curves", "Learning curves", "A curve that has gone flat needs no more passes.", list(curves)),
            over_time["networks"],
        ]

    def _totals(self) -> Iterator[Table]:
        summaries, lead = self.summaries, self.names[0]
        keys = {"cost": "Cost", "score": "Score", "saving": "Saving", "imbalance_cost": "Imbalance cost"}
        keys |= {"var95": "VaR 95 %", "cvar95": "CVaR 95 %"}
        saved = {name: s | ({"saving": self._saving(name)} if self.baseline else {}) for name, s in summaries.items()}
        keys = {key: header for key, header in keys.items() if all(key in each for each in saved.values())}
        rows = [[name, *(money(each[key]) for key in keys)] for name, each in saved.items()]
        caption = "Score is cost less the worth of energy left in stores. Savings compare scores."
        yield Table(f"Money, in {self._unit(lead)}", ["Policy", *keys.values()], rows, caption, numeric=True)

        def service(summary: dict[str, Any]) -> list[str]:
            amounts = [summary["shed_kwh"], summary["curtailed_kwh"], summary["decision_ms"]["p50"]]
            return [f"{summary['violations']:,}", *map(money, amounts), f"{summary['training_s']:,.1f}"]

        kwh = "kWh a day" if self.runs[lead].sampled else "kWh"
        headers = ["Policy", "Limits broken", f"Shed, {kwh}", f"Curtailed, {kwh}", "Decision, ms", "Training, s"]
        yield Table("Service", headers, [[name, *service(each)] for name, each in summaries.items()], numeric=True)
        if forecasts := self.records[lead].forecasts:
            yield forecast_table(self.runs[lead].site, forecasts)

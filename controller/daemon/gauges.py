"""Turns decisions, readings and settlements into metrics."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from importlib.metadata import version
from math import isnan, nan
from time import monotonic

from controller.core.decision import Decision
from controller.daemon.forecast_errors import ForecastErrors
from controller.daemon.gaps import Gaps
from controller.daemon.interval_cost import peaks_paid
from controller.daemon.metrics import Metrics
from controller.daemon.session import Session, Setup
from controller.notes import Code
from controller.policies.slopes import TrainedPolicy
from twin.base.keys import Key, Role
from twin.base.schema import Conditions
from twin.devices.peak import PeakCharge
from twin.messaging.messages import Mode, Situation, StorageState
from twin.messaging.topics import Topics
from twin.site.overrides import boundable

_KINDS = ("cost", "imbalance_cost")


def count_settlement(metrics: Metrics, values: Mapping[str, float]) -> None:
    _count_money(metrics, "settled", values)
    for kind in _KINDS:
        metrics.interval_cost.labels("settled", kind).set(values.get(kind, nan))
    if (violations := values.get("violations", 0.0)) > 0:
        metrics.violations.inc(violations)


def _count_money(metrics: Metrics, source: str, values: Mapping[str, float]) -> None:
    # A counter cannot fall, so what is earned has a counter of its own.
    for kind in _KINDS:
        if not isnan(amount := values.get(kind, nan)):
            (metrics.paid if amount >= 0 else metrics.earned).labels(source, kind).inc(abs(amount))


class Gauges:
    """Sets every metric that follows from a decision."""

    def __init__(self, metrics: Metrics, setup: Setup) -> None:
        self.interval_cost: Mapping[str, float] = dict.fromkeys(_KINDS, 0.0)
        """The best estimate so far for the present interval."""
        self._metrics, self._setup = metrics, setup
        self._previous: Decision | None = None
        self._started = monotonic()
        self._gaps, self._forecast_errors = Gaps(metrics), ForecastErrors(metrics)
        self._overridden: set[str] = set()
        """The keys whose gauges of overrides are not zero."""
        self._awaits_meters = False

    def introduce(self, session: Session) -> None:
        """Gives every labelled family its series, as NaN where nothing is known yet."""
        metrics, setup, site = self._metrics, self._setup, session.site
        metrics.forget_site()
        metrics.info.labels(site.name, setup.policy, site.currency, setup.clock, version("dispatchd")).set(1)
        metrics.shadow.set(setup.shadow)
        metrics.interval.set(site.interval)
        self._show_mode(self._previous.setpoints.mode if self._previous else None)
        self._show_situation(self._previous.setpoints.situation if self._previous else None)
        metrics.curtailment_price.set(nan if site.objective else 0)
        for key in site.controls:
            metrics.setpoint.labels(key.part, key.field).set(nan)
            if key.role is Role.POWER:
                metrics.setpoint_error.labels(key.part).set(nan)
        for key in site.states:
            for gauge in (metrics.state, metrics.state_ratio, metrics.state_worth):
                gauge.labels(key.part, key.field).set(nan)
        for key in boundable(site):
            metrics.overrides.labels(key.part, key.field).set(0)
            metrics.overrides_missed.labels(key.part, key.field).set(0)
        self._overridden = set()
        for key, state in site.states.items():
            if isinstance(peak := state.billing, PeakCharge):
                metrics.peak.labels(key.part).set(nan)
                metrics.peak_target.labels(key.part).set(nan if peak.target_kw is None else 1000 * peak.target_kw)
        self._gaps.introduce(site)
        self._forecast_errors.introduce(site)
        self._show_shortfalls(session, self._previous)
        for name, device in site.devices.items():
            metrics.power.labels(name).set(nan)
            metrics.rating.labels(name).set(1000 * device.rating_kw())
        for name, meter in site.meters.items():
            metrics.price.labels(name).set(nan)
            if meter.position is not None:
                for gauge in (metrics.position, metrics.ended_position, metrics.ended_meter):
                    gauge.labels(name).set(nan)
        for carrier in self._flows(session, {}):
            metrics.residual.labels(carrier).set(nan)
            metrics.throughput.labels(carrier).set(nan)
        for signal in self._needed(session):
            metrics.signal_age.labels(signal).set(0)
            metrics.signal_missing.labels(signal).set(0)
        for topic in (Topics(site.name).telemetry, *session.topics.inputs):
            metrics.skew.labels(topic).set(0)
        for source in ("expected", "settled"):
            for kind in _KINDS:
                metrics.interval_cost.labels(source, kind).set(nan)
        self._show_ended(session)
        if (last := session.controller.last) and last.observation.levels.keys() == site.states.keys():
            self._show_peaks(session, last)
            self._show_overrides(session, last)

    def show_ages(self, session: Session, now: float) -> None:
        if self._awaits_meters:
            self._show_meters(session)
        for key in self._needed(session):
            heard = session.controller.latest.last_good(key)
            self._metrics.signal_age.labels(key).set(
                monotonic() - self._started if heard is None else max(now - heard, 0)
            )

    def show(self, session: Session, decision: Decision, measured: Mapping[str, float]) -> None:
        metrics, site = self._metrics, session.site
        conditions = session.controller.dispatcher.conditions(decision.observation)
        metrics.curtailment_price.set(site.curtailment_price(conditions.price_scale))
        metrics.decisions.labels(decision.setpoints.mode).inc()
        metrics.decision_seconds.observe(session.decision_seconds)
        self._show_mode(decision.setpoints.mode)
        if decision.setpoints.situation or (self._previous and self._previous.setpoints.situation):
            self._show_situation(decision.setpoints.situation)
        missing = {note.subject for note in decision.notes if note.code is Code.MISSING_SIGNAL}
        for signal in self._needed(session):
            metrics.signal_missing.labels(signal).set(signal in missing)
        for key in site.controls:
            metrics.setpoint.labels(key.part, key.field).set(1000 * decision.setpoints.values[key])
        for name, meter in site.meters.items():
            metrics.price.labels(name).set(meter.price(conditions))
            if meter.position is not None:
                metrics.position.labels(name).set(1000 * meter.position(conditions))
        self._show_powers(session, decision, measured, conditions)
        self._show_states(session, decision)
        self._show_shortfalls(session, decision)
        if not self._setup.shadow:  # a prediction holds only where its setpoints go out
            self._gaps.show(self._previous, decision.observation)
        self._show_peaks(session, decision)
        self._show_overrides(session, decision)
        self._show_cost(session, decision, conditions)
        self._previous = decision

    def _show_shortfalls(self, session: Session, decision: Decision | None) -> None:
        noted = {note.subject: note.code for note in decision.notes} if decision else {}
        for key in session.site.controls:
            if key.role is Role.SHEDDING:
                shed = decision.setpoints.values[key] if decision and noted.get(key) is Code.SHEDDING else 0.0
                self._metrics.shed.labels(key.part).set(1000 * shed)
        for name, part in session.site.parts.items():
            level = f"{name}.energy_kwh"
            if part.target_cost_key() or level in session.site.states:
                self._metrics.target_missed.labels(name).set(noted.get(level) is Code.MISSED_TARGET)

    def _show_mode(self, mode: Mode | None) -> None:
        for each in Mode:
            self._metrics.mode.labels(each).set(each == mode)

    def _show_situation(self, situation: Situation | None) -> None:
        for state in StorageState:
            self._metrics.situation.labels(state).set(state == situation.state if situation else nan)
        self._metrics.boundary.set(1000 * situation.boundary_kw if situation else nan)
        self._metrics.surplus.set(1000 * situation.surplus_kw if situation else nan)

    def _show_powers(
        self, session: Session, decision: Decision, measured: Mapping[str, float], now: Conditions
    ) -> None:
        metrics, site, powers = self._metrics, session.site, dict(measured)
        for name, device in site.devices.items():
            control, demand = site.controls.get(key := Key.of(name, "power_kw")), site.demands.get(name)
            expected = decision.expected.get(key, decision.setpoints.values.get(key, nan))
            if demand:
                expected = demand.power(now) - decision.setpoints.values.get(Key.of(name, "shed_kw"), 0.0)
            elif control and control.ceiling:
                expected = min(expected, float(control.ceiling(now)))
            metrics.power.labels(name).set(1000 * measured.get(key, expected))
            if control and self._previous:
                error = measured.get(key, nan) - self._previous.setpoints.values.get(key, nan)
                followed = (control.ceiling and error < 0) or device.follows_mismatch()
                metrics.setpoint_error.labels(name).set(nan if isnan(error) else 0.0 if followed else 1000 * error)
            # A load or renewable without a meter of its own is measured by its series.
            if (demand or (control and control.ceiling)) and device.series_in_use() <= measured.keys():
                powers.setdefault(key, expected)
        for carrier, flows in self._flows(session, powers).items():
            supply, use = (sum(max(sign * flow, 0.0) for flow in flows) for sign in (1, -1))
            metrics.residual.labels(carrier).set(1000 * sum(flows))
            metrics.throughput.labels(carrier).set(nan if isnan(sum(flows)) else 1000 * max(supply, use))

    def _show_states(self, session: Session, decision: Decision) -> None:
        metrics, site, policy, seen = self._metrics, session.site, session.controller.policy, decision.observation
        function = policy.value_function(session.controller.forecaster) if isinstance(policy, TrainedPolicy) else None
        slopes = (
            function.slopes_after(site.calendar.step_at(seen.time)) if function and not function.slopes.cuts else None
        )
        metrics.slopes_age.set(seen.time - policy.slopes.trained_at if policy.slopes else nan)
        for place, (key, state) in enumerate(site.states.items()):
            share = (seen.levels[key] - state.lower) / (state.upper - state.lower)
            metrics.state.labels(key.part, key.field).set(seen.levels[key])
            metrics.state_ratio.labels(key.part, key.field).set(share)
            if slopes is not None:
                worth = -slopes[place].take(int(share * slopes.shape[1]), mode="clip")
                metrics.state_worth.labels(key.part, key.field).set(worth)

    def _show_peaks(self, session: Session, decision: Decision) -> None:
        for key, peak in peaks_paid(decision, session.site).items():
            self._metrics.peak.labels(Key(key).part).set(1000 * peak)

    def _show_overrides(self, session: Session, decision: Decision) -> None:
        """They are counted by key, since an id is a user's text and would make a new series each time."""
        overrides = session.controller.site.overrides
        in_force = Counter(each.key for each in overrides.values() if each.is_in_force(decision.setpoints.time))
        unmet = {note.subject for note in decision.notes if note.code is Code.OVERRIDE_MISSED}
        missed = Counter(each.key for name, each in overrides.items() if name in unmet)
        before, self._overridden = self._overridden, {*in_force, *missed}
        for key in map(Key, before | self._overridden):
            self._metrics.overrides.labels(key.part, key.field).set(in_force[key])
            self._metrics.overrides_missed.labels(key.part, key.field).set(missed[key])

    def _show_cost(self, session: Session, decision: Decision, now: Conditions) -> None:
        """An interval is counted once it is over, since a correction changes what it will have cost."""
        accounts, site = session.accounts, session.site
        if accounts.add(decision, site, session.correct_every, now):
            _count_money(self._metrics, "expected", accounts.ended.costs)
            self._show_ended(session)
            self._forecast_errors.show(session.controller.forecaster, site.calendar.step_at(decision.setpoints.time))
        elif self._awaits_meters:
            self._show_meters(session)
        self.interval_cost = accounts.present.costs
        for kind, amount in self.interval_cost.items():
            self._metrics.interval_cost.labels("expected", kind).set(amount)

    def _show_ended(self, session: Session) -> None:
        for kind in _KINDS:
            self._metrics.ended_cost.labels(kind).set(session.accounts.ended.costs.get(kind, nan))
        self._show_meters(session)

    def _show_meters(self, session: Session) -> None:
        """A meter's mean is known once it has been read after the interval's end, which may follow the decision."""
        ended, site = session.accounts.ended, session.site
        means = session.controller.meters.over(site.calendar.step_at(ended.time))
        self._awaits_meters = False
        for name, position in ended.positions.items():
            if name in site.meters and site.meters[name].position is not None:
                mean = means.get(Key.of(name, "power_kw"), nan)
                self._awaits_meters |= isnan(mean)
                self._metrics.ended_position.labels(name).set(1000 * position)
                self._metrics.ended_meter.labels(name).set(1000 * mean)

    @staticmethod
    def _flows(session: Session, powers: Mapping[str, float]) -> dict[str, list[float]]:
        flows = defaultdict(list)
        for name, part in session.site.parts.items():
            for field, gains in part.flows().items():
                for carrier, gain in gains.items():
                    flows[carrier].append(gain * powers.get(f"{name}.{field}", nan))
        return flows

    @staticmethod
    def _needed(session: Session) -> list[str]:
        """The signals that telemetry is expected to bring."""
        site = session.site
        live = [n for n in site.series_in_use if site.series[n].known == "now" or site.series[n].is_live]
        return list(
            dict.fromkeys([*live, *(key for key, state in site.states.items() if state.measured), *site.signals])
        )

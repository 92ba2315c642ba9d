"""Every metric family. Each is served from the start, and its labels come only from the site file."""

from collections.abc import Sequence
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

from twin.messaging.messages import Mode, Reason

_DECISION_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_TRAINING_BUCKETS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._by_site: list[Gauge] = []
        gauge, counter, histogram = self._gauge, self._counter, self._histogram

        self.info = gauge("info", "Always 1.", "site", "policy", "currency", "clock", "version")
        self.shadow = gauge("shadow", "1 if the daemon commands nothing.")
        self.interval = gauge("interval_seconds", "The site's dispatch interval.")
        self.decisions = counter("decisions", "Decisions, corrections included.", mode=list(Mode))
        self.corrections = counter(
            "corrections", "Decisions that replaced one inside its interval.", cause=["due", "overtaken"]
        )
        self.mode = gauge("mode", "1 for the mode of the last decision.", "mode")
        self.decision_seconds = histogram(
            "decision_seconds", "From observation to checked setpoints.", _DECISION_BUCKETS
        )
        self.decision_age = gauge("decision_age_seconds", "Time since the last decision, or since the start.")
        self.unpublished = counter(
            "unpublished_decisions", "Decisions that the broker did not take when they were made."
        )

        self.setpoint = gauge("setpoint_watts", "The last setpoint.", "device", "field")
        self.shed = gauge("shed_watts", "The load that the last decision sheds.", "device")
        self.target_missed = gauge("target_missed", "1 if a car or a store can no longer reach its target.", "device")
        self.power = gauge("power_watts", "A device's power: measured if it is reported, else expected.", "device")
        self.rating = gauge("rating_watts", "The most power that a device handles.", "device")
        self.setpoint_error = gauge("setpoint_error_watts", "Measured power less the setpoint in force.", "device")
        self.state = gauge(
            "state", "A state at the last decision, in the unit that its field names.", "device", "field"
        )
        self.state_ratio = gauge(
            "state_ratio", "A state within its band: 0 at the bottom, 1 at the top.", "device", "field"
        )
        self.state_worth = gauge(
            "state_worth", "What the slopes say one more unit of a state saves.", "device", "field"
        )
        self.state_gap = gauge(
            "state_gap", "A measured state less what the decision before predicted, in its unit.", "device", "field"
        )
        self.state_drift = gauge(
            "state_drift_ratio", "The sum of about a day's gaps, as a share of the state's band.", "device", "field"
        )
        self.price = gauge("price_per_kwh", "A grid's price.", "device")
        self.position = gauge("position_watts", "A grid's position.", "device")
        self.ended_meter = gauge(
            "ended_meter_watts", "A grid's metered mean over the interval that last ended.", "device"
        )
        self.ended_position = gauge("ended_position_watts", "A grid's position in that same interval.", "device")
        self.peak = gauge("peak_watts", "A grid's peak so far in its billing period.", "device")
        self.peak_target = gauge("peak_target_watts", "A grid's `peak_target_kw`.", "device")
        self.forecast_error = gauge(
            "forecast_error_watts", "The last ended interval's value less its forecast an interval ahead.", "series"
        )
        self.overrides = gauge("overrides", "Overrides of a key in force at the last decision.", "device", "field")
        self.overrides_missed = gauge(
            "overrides_missed", "Overrides of a key that the last decision cannot meet.", "device", "field"
        )
        self.situation = gauge("situation", "1 for the state of the last decision, under that policy.", "state")
        self.boundary = gauge("boundary_watts", "Under `situation`, the curtailment boundary power.")
        self.surplus = gauge("surplus_watts", "Under `situation`, the boundary power less the load.")
        self.curtailment_price = gauge("curtailment_price_per_kwh", "What the second objective adds, unbilled.")

        money = {"source": ["expected", "settled"], "kind": ["cost", "imbalance_cost"]}
        self.paid = counter("paid", "Money out, by the daemon's own model or by the settlement topic.", **money)
        self.earned = counter("earned", "Money in: the intervals whose cost was negative.", **money)
        self.interval_cost = gauge("interval_cost", "The cost of the last interval.", "source", "kind")
        self.ended_cost = gauge("ended_cost", "The expected cost of the interval that last ended.", "kind")
        self.violations = counter("violations", "Broken limits, as the settlement topic reports them.")

        self.messages = counter("messages", "Messages received.")
        self.rejected = counter("rejected_messages", "Messages of which some or all was not used.", reason=list(Reason))
        self.signal_age = gauge(
            "signal_age_seconds", "The age of a signal's last good reading, or the uptime.", "signal"
        )
        self.signal_missing = gauge("signal_missing", "1 if the last decision had to replace this signal.", "signal")
        self.skew = gauge("clock_skew_seconds", "How far a topic's time stamps lag this host's clock.", "topic")
        self.clock_steps = counter("host_clock_steps", "Jumps of this host's clock.")
        self.residual = gauge("balance_residual_watts", "Measured supply less measured use.", "carrier")
        self.throughput = gauge("balance_throughput_watts", "The larger of measured supply and use.", "carrier")

        self.connected = gauge("broker_connected", "1 while connected and subscribed.")
        self.connections = counter("broker_connections", "Connections made to the broker.")
        self.rival = gauge("rival_daemon", "1 while another daemon claims this site.")
        self.trainings = counter("trainings", "Trainings of the slopes.", result=["done", "failed"])
        self.training_seconds = histogram("training_seconds", "The duration of a training.", _TRAINING_BUCKETS)
        self.slopes_age = gauge(
            "slopes_age_seconds", "At the last decision, the age of what the slopes were trained on."
        )
        self.plans = counter("plans", "Day-ahead plans made.", result=["done", "fallback"])
        self.planning_seconds = histogram("planning_seconds", "The duration of a planning.", _TRAINING_BUCKETS)
        self.plan_fallback = gauge("plan_fallback", "1 if the latest plan is a fallback.")
        self.journal_size = gauge("journal_bytes", "The journal's size on disk.")
        self.journal_errors = counter("journal_errors", "Failed reads and writes of the journal.")
        self.reload_failed = gauge("reload_failed", "1 if the site file was wrong at the last reload.")

    def forget_site(self) -> None:
        """Drops the labels of devices and signals, which a reload may have removed."""
        for gauge in self._by_site:
            gauge.clear()

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        gauge = Gauge(name, meaning, labels, namespace="dispatchd", registry=self.registry)
        if labels:
            self._by_site.append(gauge)
        return gauge

    def _counter(self, name: str, meaning: str, **labels: Sequence[str]) -> Counter:
        counter = Counter(name, meaning, list(labels), namespace="dispatchd", registry=self.registry)
        for values in product(*labels.values()) if labels else ():
            counter.labels(*values)
        return counter

    def _histogram(self, name: str, meaning: str, buckets: Sequence[float]) -> Histogram:
        return Histogram(name, meaning, namespace="dispatchd", registry=self.registry, buckets=buckets)

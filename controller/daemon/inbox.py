"""Sorts incoming messages, within the limits on size and rate, and counts every one that is not used."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from math import inf
from time import monotonic

from controller.daemon.control_loop import ControlLoop
from controller.daemon.gauges import count_settlement
from controller.daemon.metrics import Metrics
from twin.base.errors import quoted
from twin.messaging.messages import MAX_BYTES, Forecast, Readings, Reason, Rejected
from twin.messaging.topics import Topics

log = logging.getLogger(__name__)

MESSAGES_A_SECOND = 10_000
BYTES_A_SECOND = 4 * MAX_BYTES
LOG_EVERY = 60


class Rejections:
    """Counts them all, and logs one a minute for each reason and topic, so that a flood cannot fill the log."""

    def __init__(self, metrics: Metrics) -> None:
        self._counters = {reason: metrics.rejected.labels(reason) for reason in Reason}
        self._logged: dict[tuple[Reason, str], float] = {}

    def __call__(self, rejection: Rejected, topic: str = "a reading") -> None:
        self._counters[rejection.reason].inc()
        if monotonic() - self._logged.get((rejection.reason, topic), -inf) > LOG_EVERY:
            self._logged[rejection.reason, topic] = monotonic()
            log.warning("rejected %s (%s): %s", topic, rejection.reason, rejection)


@dataclass(slots=True)
class _Allowance:
    """A token bucket that holds one second's worth."""

    seconds: float = 1.0
    updated: float = field(default_factory=monotonic)

    def spend(self, size: int) -> None:
        now, cost = monotonic(), max(1 / MESSAGES_A_SECOND, size / BYTES_A_SECOND)
        self.seconds, self.updated = min(self.seconds + now - self.updated, 1.0), now
        if cost > self.seconds:
            raise Rejected(Reason.RATE, f"over {MESSAGES_A_SECOND} messages or {BYTES_A_SECOND} bytes a second")
        self.seconds -= cost


class Inbox:
    """Decodes each message, and hands it to the control loop."""

    def __init__(self, loop: ControlLoop, topics: Topics) -> None:
        self._loop, self._host, self._topics = loop, loop.host, topics
        self._allowances: dict[str, _Allowance] = defaultdict(_Allowance)
        self._settled = -inf

    @property
    def topics(self) -> set[str]:
        return {
            self._topics.telemetry,
            self._topics.forecast,
            self._topics.series_forecasts,
            self._topics.settlement,
            *self._host.session.topics.inputs,
        }

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        site, mapping = self._host.session.site, self._host.session.topics
        series = None if topic in mapping.inputs else self._topics.forecast_series(topic)
        is_own = topic in (self._topics.telemetry, self._topics.forecast, self._topics.settlement)
        if not is_own and series is None and topic not in mapping.inputs:
            return  # some brokers send retained messages that were not asked for
        self._host.metrics.messages.inc()
        try:
            if series is not None and series not in site.series:
                topic = self._topics.series_forecasts  # one name for them all, or each would get its own line of log
                if payload:
                    raise Rejected(Reason.UNKNOWN_KEY, f"{quoted(series)} is not a series")
            if len(payload) > MAX_BYTES:
                raise Rejected(Reason.OVERSIZED, f"{len(payload)} bytes, and the limit is {MAX_BYTES}")
            self._allowances[topic].spend(len(payload))
            if topic in mapping.inputs:
                self._hear_signals(topic, payload, retained)
            if topic == self._topics.telemetry:
                self._loop.hear_telemetry(topic, Readings.decode(payload, mapping.words), retained)
            elif (topic == self._topics.forecast or series) and payload:  # an empty one clears the retained message
                self._hear_forecast(Forecast.decode(payload, mapping.words), series, retained)
            elif topic == self._topics.settlement and not retained:
                self._hear_settlement(Readings.decode(payload))
        except Rejected as rejection:
            self._host.reject(rejection, topic)

    def _hear_signals(self, topic: str, payload: bytes, retained: bool) -> None:
        session = self._host.session
        try:
            samples = session.topics.read(topic, payload)
        except Rejected:
            session.controller.latest.put(session.topics.unreadable(topic), self._loop.now())
            raise
        for sample in samples:
            try:
                if retained and sample.time is None and not session.site.signals[sample.key].trust_retained:
                    hint = "Set 'time_path', or 'trust_retained' if it only publishes changes."
                    raise Rejected(Reason.UNDATED, f"a retained {sample.key} is of unknown age. {hint}")
                self._loop.hear_sample(topic, sample, retained)
            except Rejected as rejection:
                self._host.reject(rejection, topic)

    def _hear_forecast(self, forecast: Forecast, only: str | None, retained: bool) -> None:
        site = self._host.session.site
        series = (site.series.keys() if only is None else {only}) - site.planned.keys()
        if known := {name: values for name, values in forecast.values.items() if name in series}:
            self._loop.hear_forecast(Forecast(forecast.start, forecast.seconds, known), retained, only is not None)
        for name in forecast.values.keys() - known.keys():
            raise Rejected(Reason.UNKNOWN_KEY, f"{quoted(name)} is not {'the' if only else 'a'} series of this topic")

    def _hear_settlement(self, settlement: Readings) -> None:
        if settlement.time != self._settled:  # QoS 1 may deliver twice
            self._settled = settlement.time
            count_settlement(self._host.metrics, settlement.values)

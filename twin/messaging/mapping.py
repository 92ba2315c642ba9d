"""Translates between a site's own topics and the daemon's series, fields and setpoints."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from math import isnan, nan
from typing import Any

from twin.base.calendar import FIRST_YEAR, LAST_YEAR
from twin.base.errors import quoted
from twin.messaging.link import Outgoing
from twin.messaging.messages import Reason, Rejected, Words, decode, number
from twin.messaging.outputs import OutputFormat
from twin.messaging.words import standard_words, switch_words
from twin.site.model import Site
from twin.site.signals import Signal
from twin.site.wiring import Conversion

_MAX_BARE_BYTES = 64
_ABSENT = object()


@dataclass(frozen=True, slots=True)
class Sample:
    """One signal out of one message, in the unit of its series or field."""

    key: str
    value: float
    time: float | None
    """Its own time stamp, if it has one."""


class SignalMapping:
    """Reads the site's `signals` out of messages, and writes its `outputs` into them."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.inputs: dict[str, list[tuple[str, Signal, Conversion]]] = defaultdict(list)
        for key, signal in site.signals.items():
            if signal.topic is not None:
                self.inputs[signal.topic].append((key, signal, site.wiring.scaling("signals", key, signal)))
        self._switches = {key: switch_words(site, key, signal.invert) for key, signal in site.signals.items()}
        self._formats = [OutputFormat(site, key, output) for key, own in site.outputs.items() for output in own]
        self.repeats: dict[str, int] = {}
        """The longest that each topic may stay silent, where an output says so."""
        for output in (each.output for each in self._formats):
            if every := output.repeat_every:
                self.repeats[output.topic] = min(every, self.repeats.get(output.topic, every))

    @cached_property
    def words(self) -> dict[str, Words]:
        """Those of the standard topics."""
        return standard_words(self._site)

    def read(self, topic: str, payload: bytes) -> list[Sample]:
        """A signal whose path is not in the message gives no sample: many devices send only what has changed."""
        signals = self.inputs[topic]
        if any(signal.path for _, signal, _ in signals) or len(payload) > _MAX_BARE_BYTES:
            document = decode(payload)
        else:
            document = payload.decode("utf-8-sig", "replace").strip().strip('"')
        samples = []
        for key, signal, convert in signals:
            if (found := _dig(document, signal.path or [])) is _ABSENT:
                continue
            if isnan(value := convert.inward(number(found, signal.words))):
                value = number(found, self._switches[key])
            stamped = signal.time_path is not None and not isnan(value)
            samples.append(
                Sample(key, value, self._instant(_dig(document, signal.time_path or [])) if stamped else None)
            )
        return samples

    def unreadable(self, topic: str) -> dict[str, float]:
        """What a message on this topic says when it cannot be read: that its signals are missing."""
        return {key: nan for key, _, _ in self.inputs.get(topic, [])}

    def write(self, setpoints: Mapping[str, float]) -> list[Outgoing]:
        payloads: dict[str, Any] = {}
        for each in self._formats:
            *parents, last = [each.output.topic, *(each.output.path or [])]
            place = payloads
            for name in parents:
                place = place.setdefault(name, {})
            place[last] = each.payload(setpoints[each.key])
        return [
            Outgoing(topic, each if isinstance(each, str) else json.dumps(each)) for topic, each in payloads.items()
        ]

    def _instant(self, stamp: Any) -> float:
        stamp = None if stamp is _ABSENT else stamp
        try:
            if isinstance(stamp, str) and not stamp.replace(".", "", 1).isdigit():
                moment = datetime.fromisoformat(stamp)
            else:
                epoch = float(stamp)
                moment = datetime.fromtimestamp(epoch / 1000 if epoch > 1e11 else epoch, self._site.calendar.zone)
            if FIRST_YEAR <= moment.year <= LAST_YEAR:
                return (moment if moment.tzinfo else moment.replace(tzinfo=self._site.calendar.zone)).timestamp()
        except (ValueError, TypeError, OverflowError, OSError):
            pass
        raise Rejected(Reason.BAD_TIME, f"{quoted(stamp)} is not a time stamp. Check 'time_path'.")


def _dig(document: Any, path: list[str]) -> Any:
    for key in path:
        if isinstance(document, list) and key.isdecimal() and len(key) < 9:
            document = document[int(key)] if int(key) < len(document) else _ABSENT
        elif isinstance(document, dict):
            document = document.get(key, _ABSENT)
        elif document is not _ABSENT:
            return None  # such as a null in place of the whole object, which says that its values are missing
    return document

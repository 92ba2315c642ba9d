"""Remembers where setpoints without an expiry have gone, so that each such place gets its safe setpoint last."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import chain
from operator import getitem
from typing import Any

from twin.messaging.link import Outgoing
from twin.site.model import Site

Place = tuple[str, ...]
"""A topic, and then the path in its JSON payload, if it has one."""


class SafeExit:
    """A place is *abandoned* once the site file no longer sends a setpoint there. It is then owed its safe value.

    The journal's checkpoint keeps all this, so it also holds for a site file that changed while no daemon ran.
    """

    def __init__(self, state: Iterable[tuple[Sequence[str], Any]] = ()) -> None:
        # These are replaced and never changed, since the thread that writes the journal reads them.
        self._in_use: dict[Place, Any] = {}
        self.abandoned: dict[Place, Any] = {tuple(place): value for place, value in state}

    def get_state(self) -> list[tuple[Place, Any]]:
        return list((self.abandoned | self._in_use).items())

    def follow(self, site: Site, safe: Sequence[Outgoing]) -> None:
        """Takes the site that is now in force, and the messages that would make all of it safe."""
        payloads = {message.topic: message.payload for message in safe}
        places: dict[Place, Any] = {}
        for output in chain.from_iterable(site.outputs.values()):
            if output.path:
                places[output.topic, *output.path] = reduce(getitem, output.path, json.loads(payloads[output.topic]))
        with_paths = {place[0] for place in places}
        places |= {(topic,): payload for topic, payload in payloads.items() if topic not in with_paths}
        starts = {place[:length] for place in places for length in range(1, len(place) + 1)}
        self.abandoned = {
            old: value
            for old, value in (self.abandoned | self._in_use).items()
            if old not in starts and not any(old[:length] in places for length in range(1, len(old)))
        }
        self._in_use = places

    def added_to(self, messages: Sequence[Outgoing]) -> list[Outgoing]:
        """The messages, and the safe value of each abandoned place. Places that share a topic go out as one object."""
        payloads = {message.topic: message.payload for message in messages}
        for (topic, *path), value in self.abandoned.items():
            payloads[topic] = json.dumps(_with(json.loads(payloads.get(topic, "{}")), path, value)) if path else value
        return [Outgoing(topic, payload) for topic, payload in payloads.items()]

    def settle(self, delivered: Mapping[Place, Any]) -> None:
        self.abandoned = {place: value for place, value in self.abandoned.items() if place not in delivered}

    def settle_all(self) -> None:
        self.abandoned, self._in_use = {}, {}


def _with(document: dict[str, Any], path: Sequence[str], value: Any) -> dict[str, Any]:
    return document | {path[0]: _with(document.get(path[0], {}), path[1:], value) if path[1:] else value}

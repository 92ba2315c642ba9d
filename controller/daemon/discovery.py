"""Home Assistant's MQTT discovery: one device for the site, with its sensors and controls."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from controller.daemon.presets import presets
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Mode
from twin.messaging.topics import Topics
from twin.site.model import Site
from twin.site.wiring import field_unit

MOST_STALE = 10_000


class _Entity(NamedTuple):
    component: str
    identifier: str
    name: str
    state_topic: str
    value: str
    """A Jinja expression for its state."""
    options: dict[str, Any]


class Discovery:
    """Announces the site's entities. It reads back what the broker has kept, so that it can also remove those of a
    device that left the site file while no daemon ran."""

    def __init__(self, link: Link, topics: Topics, shadow: bool) -> None:
        self._link, self._topics, self._shadow = link, topics, shadow
        self._wanted: set[str] | None = None
        self._on_broker: set[str] = set()

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained and payload and len(self._on_broker) < MOST_STALE:
            self._on_broker.add(topic)

    async def announce(self, site: Site) -> None:
        entities = announcements(site, self._topics, self._shadow)
        self._wanted = {entity.topic for entity in entities}
        self._on_broker |= self._wanted
        await self._link.send(*entities)
        await self.remove_stale()

    async def remove_stale(self) -> None:
        """An empty message removes an entity."""
        stale = set() if self._wanted is None else self._on_broker - self._wanted
        if stale and await self._link.send(*(Outgoing(topic, "", retain=True) for topic in stale)):
            self._on_broker -= stale


def own_entities(site: Site, shadow: bool) -> list[str]:
    """The topic filter for all of them, unless discovery is off."""
    return [f"{site.service.discovery_prefix}/+/{_node(site, shadow)}/+/config"] * site.service.home_assistant


def announcements(site: Site, topics: Topics, shadow: bool) -> list[Outgoing]:
    if not site.service.home_assistant:
        return []
    node, messages = _node(site, shadow), []
    device = {"identifiers": [node], "name": f"dispatchd {site.name}{' (shadow)' * shadow}", "model": "dispatchd"}
    for entity in (*_sensors(site, topics), *(() if shadow else _controls(site, topics))):
        config = {
            "name": entity.name,
            "unique_id": f"{node}_{entity.identifier}",
            "value_template": f"{{{{ {entity.value} }}}}",
            **entity.options,
            "state_topic": entity.state_topic,
            "availability_topic": topics.status,
            "device": device,
        }
        topic = f"{site.service.discovery_prefix}/{entity.component}/{node}/{entity.identifier}/config"
        messages.append(Outgoing(topic, json.dumps(config), retain=True))
    return messages


def _node(site: Site, shadow: bool) -> str:
    return f"dispatchd_{site.name}{'_shadow' * shadow}"


def _sensors(site: Site, topics: Topics) -> Iterator[_Entity]:
    money = {"device_class": "monetary", "unit_of_measurement": site.currency, "suggested_display_precision": 2}
    for field, name, options in (
        ("mode", "Mode", {"device_class": "enum", "options": list(Mode)}),
        ("cost", "Interval cost", money),
        ("imbalance_cost", "Interval imbalance cost", money),
    ):
        yield _Entity("sensor", field, name, topics.report, f"value_json.{field}", options)
    for key in site.controls:
        power = {"device_class": "power", "unit_of_measurement": "kW"} if field_unit(key) == "kW" else {}
        name, value = f"{key.removesuffix('_kw').replace('.', ' ')} setpoint", f"value_json['values']['{key}']"
        kind = {**power, "state_class": "measurement"}
        yield _Entity("sensor", key.replace(".", "-"), name, topics.report, value, kind)
    # The band is left out, since Home Assistant records no attributes over 16 kB. A state has at most 255 characters.
    kept = ", ".join(f"'{key}': value_json['{key}']" for key in ("start", "interval", "values"))
    outlook = {"json_attributes_topic": topics.outlook, "json_attributes_template": f"{{{{ {{{kept}}} | tojson }}}}"}
    yield _Entity("sensor", "outlook", "Outlook", topics.outlook, "value_json['next'][:255]", outlook)
    listed = {"json_attributes_topic": topics.overrides}
    yield _Entity("sensor", "overrides", "Overrides", topics.overrides, "value_json.overrides | length", listed)


def _controls(site: Site, topics: Topics) -> Iterator[_Entity]:
    """Each shows its override for as long as that stands, so it goes back by itself."""
    for preset in presets(site):
        own = f"value_json.overrides | selectattr('id', 'eq', '{preset.name}')"
        options: dict[str, Any] = {"command_topic": topics.preset(preset.device, preset.kind)}
        if preset.kind == "hold":
            component, value = "switch", f"'ON' if {own} | list else 'OFF'"
        else:
            level = f"{own} | map(attribute='min') | first | default(0)"
            component, value = "number", f"(100 * ({level}) / {preset.capacity_kwh or 1!r}) | round | int"
            options |= {"min": 0, "max": 100, "step": 1, "unit_of_measurement": "%"}
        identifier, name = f"{preset.device}-{preset.kind}", f"{preset.device} {preset.kind}"
        yield _Entity(component, identifier, name, topics.overrides, value, options)

"""Home Assistant's MQTT discovery: one device for the site, with sensors that read the `report` topic."""

import json

from twin.messaging.link import Outgoing
from twin.messaging.messages import Mode
from twin.messaging.topics import Topics
from twin.site.model import Site
from twin.site.wiring import field_unit


def announcements(site: Site, topics: Topics, shadow: bool) -> list[Outgoing]:
    if not site.service.home_assistant:
        return []
    money = {"device_class": "monetary", "unit_of_measurement": site.currency, "suggested_display_precision": 2}
    sensors: dict[str, tuple[str, str, dict[str, object]]] = {
        "mode": ("Mode", "value_json.mode", {"device_class": "enum", "options": list(Mode)}),
        "cost": ("Interval cost", "value_json.cost", money),
        "imbalance_cost": ("Interval imbalance cost", "value_json.imbalance_cost", money),
    }
    for key in site.controls:
        unit = field_unit(key)
        kind = {"device_class": "power", "unit_of_measurement": unit} if unit == "kW" else {}
        name = f"{key.removesuffix('_kw').replace('.', ' ')} setpoint"
        sensors[key.replace(".", "-")] = name, f"value_json['values']['{key}']", {**kind, "state_class": "measurement"}

    node = f"dispatchd_{site.name}{'_shadow' if shadow else ''}"
    device = {
        "identifiers": [node],
        "name": f"dispatchd {site.name}{' (shadow)' if shadow else ''}",
        "model": "dispatchd",
    }
    shared = {"state_topic": topics.report, "availability_topic": topics.status, "device": device}
    return [
        Outgoing(
            f"{site.service.discovery_prefix}/sensor/{node}/{sensor}/config",
            json.dumps(
                {
                    "name": name,
                    "unique_id": f"{node}_{sensor}",
                    "value_template": f"{{{{ {value} }}}}",
                    **kind,
                    **shared,
                }
            ),
            retain=True,
        )
        for sensor, (name, value, kind) in sensors.items()
    ]

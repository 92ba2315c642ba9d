"""An outlook as its topic and the HTTP API carry it."""

import json
from typing import Any

import numpy as np

from controller.outlook.projection import Columns, Projection
from controller.outlook.wording import Wording
from twin.base.calendar import format_duration, stamp
from twin.messaging.messages import MAX_BYTES, MAX_KEYS
from twin.site.model import Site

_ENVELOPE_BYTES = 8192


def document_of(site: Site, projection: Projection) -> dict[str, Any]:
    """Where it would pass the limit on a message, the last keys go without their band, and then altogether."""
    tables: dict[str, dict[str, list[float | None]]] = {"values": {}, "low": {}, "high": {}}
    room = MAX_BYTES - _ENVELOPE_BYTES
    for names in (("values",), ("low", "high")):
        for key in list(getattr(projection, names[0]))[:MAX_KEYS]:
            rows = {name: listed(site, getattr(projection, name), key) for name in names}
            if (room := room - sum(len(encode({key: row})) for row in rows.values())) < 0:
                break
            for name, row in rows.items():
                tables[name][key] = row
    return {
        "start": stamp(site.calendar.start(projection.first)),
        "interval": format_duration(site.interval),
        **tables,
        "made_at": stamp(projection.made_at),
        "next": Wording(site, projection).next(),
        "shortcuts": [*projection.shortcuts, *(["keys are left out, to fit a message"] if room < 0 else [])],
    }


def listed(site: Site, columns: Columns, key: str) -> list[float | None]:
    """A series is in its own unit. What is not known is None."""
    values: Any = columns[key]
    if key in site.series:
        values = site.series[key].measure.from_standard(values, site.calendar.hours)
    rounded: list[float | None] = np.where(
        np.isfinite(values), (values.round(6) + 0.0).astype(object), np.array(None)
    ).tolist()
    return rounded


def encode(document: dict[str, Any]) -> str:
    return json.dumps(document, separators=(",", ":"), allow_nan=False)

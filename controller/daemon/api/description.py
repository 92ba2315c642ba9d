"""The OpenAPI description of the routes. The tests hold the server to it."""

from functools import cache
from importlib.metadata import version
from typing import Any

from controller.daemon.api import limits
from twin.base.schema import LARGEST
from twin.messaging.messages import Mode

PREFIX = "/api/v1"
Schema = dict[str, Any]

_TEXT, _NUMBER, _FLAG = {"type": "string"}, {"type": "number"}, {"type": "boolean"}
_STAMP = {"type": "string", "format": "date-time"}
_REFUSALS = {
    400: "Bad input, such as an unknown key.",
    401: "The token is missing or wrong.",
    403: "A foreign Origin or Host.",
    404: "There is no such thing, or not yet.",
    408: f"The body took over {limits.BODY_SECONDS} s to arrive.",
    409: "It clashes with an override that stands, or cannot be worked out now.",
    413: f"The body is over {limits.BODY_BYTES:,} bytes.",
    429: "Too many requests or streams. Retry-After says how long to wait.",
}


def _object(about: str = "", optional: tuple[str, ...] = (), **properties: Schema) -> Schema:
    required = [name for name in properties if name not in optional]
    return {"type": "object", "properties": properties, "required": required} | (
        {"description": about} if about else {}
    )


def _by_name(each: Schema, about: str) -> Schema:
    return {"type": "object", "additionalProperties": each, "description": about}


def _list(each: Schema) -> Schema:
    return {"type": "array", "items": each}


def _maybe(schema: Schema, about: str = "") -> Schema:
    return {**schema, "type": [schema["type"], "null"]} | ({"description": about} if about else {})


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _schemas() -> dict[str, Schema]:
    columns = _by_name(_list(_maybe(_NUMBER)), "By DEVICE.FIELD, series or 'cost': one value for each interval.")
    numbers, mode = _by_name(_maybe(_NUMBER), "By DEVICE.FIELD."), {"enum": [*Mode, None]}
    bound = {"type": "number", "minimum": -LARGEST, "maximum": LARGEST}
    note = {"type": "string", "maxLength": 200}
    part = _object(
        type=_TEXT,
        carriers=_list(_TEXT),
        role={"enum": ["grid", "store", "car", "load", "source", "other"]},
        flows=_by_name(_by_name(_NUMBER, "By carrier."), "The kW into each carrier for a kW of each field."),
    )
    asked = _object(
        "Give min, max or both. Without from, it holds at once.",
        ("min", "max", "from", "note"),
        key={**_TEXT, "description": "One of the site's 'boundable'."},
        min=_maybe(bound),
        max=_maybe(bound),
        until=_STAMP,
        note=_maybe(note),
        **{"from": _maybe(_STAMP)},
    )
    return {
        "Error": _object(error={**_TEXT, "description": "The place, the problem and the fix."}),
        "Site": _object(
            name=_TEXT,
            timezone=_TEXT,
            currency=_TEXT,
            interval={"type": "integer", "description": "Seconds."},
            devices=_by_name(part, "By name."),
            networks=_by_name(part, "By name."),
            boundable=_by_name(_object(min=_NUMBER, max=_NUMBER, unit=_TEXT), "What an override can bound."),
            series=_by_name(_object(unit=_TEXT, per_kwh_factor=_maybe(_NUMBER), is_price=_FLAG), "Those in use."),
            prices=_by_name(_maybe(_TEXT), "By grid, the series that its price follows."),
            can_override={**_FLAG, "description": "Whether the daemon has a token."},
        ),
        "Status": _object(
            time=_maybe(_STAMP, "The daemon's now. It is null until telemetry has set a telemetry clock."),
            decided_at=_maybe(_STAMP),
            valid_until=_maybe(_STAMP),
            mode=mode,
            notes=_list(_object(code=_TEXT, text=_TEXT)),
            trouble=_maybe(_TEXT, "Why /healthz fails, if it does."),
            shadow=_FLAG,
            setpoints=numbers,
            levels=numbers,
            powers=_by_name(_maybe(_NUMBER), "In kW: measured, or else expected."),
            prices=_by_name(_maybe(_NUMBER), "By grid, in money per kWh."),
            signals=_list(_object(key=_TEXT, value=_maybe(_NUMBER), age_s=_maybe(_NUMBER), max_age_s=_NUMBER)),
            next=_maybe(_TEXT, "What comes next, and why."),
            saved=_object(
                today=_maybe(_NUMBER),
                month=_maybe(_NUMBER),
                since=_maybe(_TEXT, "The first local day that 'month' counts."),
                against={**_TEXT, "description": "The baseline, in words."},
            ),
        ),
        "History": _object(start=_STAMP, interval=_TEXT, values=columns),
        "Outlook": _object(
            start=_STAMP, interval=_TEXT, values=columns, low=columns, high=columns, made_at=_STAMP, next=_TEXT
        ),
        "Explanation": _object(time=_STAMP, mode=_maybe(_TEXT, "Null for a coming moment."), lines=_list(_TEXT)),
        "NewOverride": asked | {"additionalProperties": False},
        "Override": _object(
            "",
            ("min", "max"),
            id=_TEXT,
            key=_TEXT,
            min=_NUMBER,
            max=_NUMBER,
            until=_STAMP,
            note=note,
            source=_TEXT,
            **{"from": _STAMP},
        ),
        "Overrides": _object(overrides=_list(_named("Override"))),
        "Cost": _object(
            cost=_maybe(_NUMBER, "Money more than without the override."), met=_FLAG, until=_STAMP, values=columns
        ),
    }


def _operation(name: str, summary: str, content: Schema, *refusals: int, **more: Any) -> Schema:
    error = {"application/json": {"schema": _named("Error")}}
    refused = {str(s): {"description": _REFUSALS[s], "content": error} for s in sorted({400, 401, 403, 429, *refusals})}
    responses = {"200": {"description": summary, "content": content}, **refused}
    return {"operationId": name, "summary": summary, "responses": responses, **more}


def _json(name: str) -> Schema:
    return {"application/json": {"schema": _named(name)}}


@cache
def description() -> Schema:
    name = {"name": "id", "in": "path", "required": True, "schema": {**_TEXT, "pattern": "^[A-Za-z0-9_-]{1,64}$"}}
    time = {"name": "time", "in": "query", "schema": _STAMP, "description": "Left out, it is now."}
    change: Schema = {"parameters": [name], "security": [{"token": []}]}
    with_body = change | {"requestBody": {"required": True, "content": _json("NewOverride")}}
    events = "Server-sent events named status, outlook and overrides, each with that route's JSON."
    readings = {
        "site": _operation("site", "The site's devices, series and limits.", _json("Site")),
        "status": _operation("status", "The present.", _json("Status")),
        "outlook": _operation("outlook", "What is expected from now on.", _json("Outlook"), 404),
        "history": _operation("history", "The intervals of the last day that have ended.", _json("History")),
        "explain": _operation("explain", "A past or coming moment.", _json("Explanation"), 404, 409, parameters=[time]),
        "overrides": _operation("overrides", "Those in force or to come.", _json("Overrides")),
        "events": _operation("events", events, {"text/event-stream": {}}),
    }
    put = _operation("setOverride", "Sets or replaces one.", _json("Override"), 404, 408, 409, 413, **with_body)
    delete = _operation("cancelOverride", "Cancels one, and lists the rest.", _json("Overrides"), 404, 409, **change)
    cost = _operation("costOverride", "What one would cost.", _json("Cost"), 404, 408, 409, 413, **with_body)
    about = "Every change needs the token. Where other machines can reach the daemon, reading needs it too."
    return {
        "openapi": "3.1.0",
        "info": {"title": "dispatchd", "version": version("dispatchd"), "description": about},
        "security": [{}, {"token": []}],
        "paths": {
            **{f"{PREFIX}/{route}": {"get": operation} for route, operation in readings.items()},
            f"{PREFIX}/overrides/{{id}}": {"put": put, "delete": delete},
            f"{PREFIX}/overrides/{{id}}/cost": {"post": cost},
        },
        "components": {"schemas": _schemas(), "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }

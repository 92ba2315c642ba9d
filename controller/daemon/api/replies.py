"""JSON as the API writes it, and its refusals."""

import json
from collections.abc import Mapping
from math import isfinite
from typing import Any

from aiohttp import web

from twin.base.errors import InputError


class Refusal(InputError):
    """Bad input whose HTTP status is not 400."""

    def __init__(self, status: int, place: str, problem: str, hint: str, headers: Mapping[str, str] | None = None):
        super().__init__(place, problem, hint)
        self.status, self.headers = status, headers


def encoded(payload: Any) -> bytes:
    """JSON has no NaN, so an unknown number is null."""
    try:
        return json.dumps(payload, allow_nan=False, separators=(",", ":")).encode()
    except ValueError:
        return encoded(json.loads(json.dumps(payload), parse_constant=lambda _: None))


def reply(payload: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    body = payload if isinstance(payload, bytes) else encoded(payload)
    return web.Response(body=body, status=status, headers=headers, content_type="application/json")


def rounded(value: float | None) -> float | None:
    return round(float(value), 6) + 0.0 if value is not None and isfinite(value) else None

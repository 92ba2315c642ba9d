"""What each route does. `description.py` says the same for clients."""

import asyncio
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from controller.daemon.api import limits
from controller.daemon.api.description import PREFIX, description
from controller.daemon.api.events import Events
from controller.daemon.api.explaining import Explainer, FromJournal
from controller.daemon.api.ledger import Ledger
from controller.daemon.api.replies import Refusal, encoded, reply
from controller.daemon.api.turns import Turns
from controller.daemon.api.views import site_view, status_view
from controller.daemon.service import Daemon
from twin.base.calendar import parse_stamp
from twin.base.errors import InputError, quoted

STATIC = Path(__file__).with_name("static")
SOURCE = "http"


class Routes:
    def __init__(self, daemon: Daemon, ledger: Ledger, from_journal: FromJournal, can_override: bool) -> None:
        self._daemon, self._ledger, self._can_override = daemon, ledger, can_override
        self.turns = Turns()
        self._explainer = Explainer(daemon, ledger, self.turns, from_journal)
        self.events = Events(
            {
                "status": self._status,
                "outlook": lambda: daemon.outlooks.latest,
                "overrides": self._overrides,
            }
        )
        self._bodies: dict[str, bytes] = {}
        """Large answers, kept until the next change."""

    def add_to(self, router: web.UrlDispatcher) -> None:
        router.add_get("/", self._page, name="page")
        router.add_static("/static", STATIC, name="static")
        router.add_get("/openapi.json", _plain(description))
        router.add_get(f"{PREFIX}/openapi.json", _plain(description))
        router.add_get(f"{PREFIX}/site", _plain(lambda: site_view(self._daemon.session.site, self._can_override)))
        router.add_get(f"{PREFIX}/status", _plain(self._status))
        router.add_get(f"{PREFIX}/outlook", _plain(lambda: self._kept("outlook", self._outlook)))
        router.add_get(f"{PREFIX}/history", _plain(lambda: self._kept("history", self._history)))
        router.add_get(f"{PREFIX}/explain", self._explain)
        router.add_get(f"{PREFIX}/events", self.events.stream, allow_head=False)
        router.add_get(f"{PREFIX}/overrides", _plain(self._overrides))
        router.add_put(f"{PREFIX}/overrides/{{id}}", self._put)
        router.add_delete(f"{PREFIX}/overrides/{{id}}", self._delete)
        router.add_post(f"{PREFIX}/overrides/{{id}}/cost", self._cost)

    def outdate(self, change: str) -> None:
        if change == "outlook":
            self._bodies.pop("outlook", None)
        elif change == "decision" and self._ledger.last is self._ledger.first_of_interval:
            self._bodies.pop("history", None)
        self.events.outdate(change)

    async def _page(self, request: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    def _status(self) -> dict[str, Any]:
        return status_view(self._daemon, self._ledger)

    def _overrides(self) -> dict[str, Any]:
        return {"overrides": [each.encode(name) for name, each in self._daemon.overrides.standing().items()]}

    def _outlook(self) -> dict[str, Any]:
        if (outlook := self._daemon.outlooks.latest) is None:
            raise Refusal(404, "outlook", "there is none yet", "Ask again after the first decision.")
        return outlook

    def _history(self) -> dict[str, Any]:
        return self._ledger.history(self._daemon.session.site, self._daemon.now())

    def _kept(self, name: str, view: Callable[[], Any]) -> bytes:
        if name not in self._bodies:
            self._bodies[name] = encoded(view())
        return self._bodies[name]

    async def _explain(self, request: web.Request) -> web.Response:
        try:
            time = parse_stamp(request.query["time"]) if "time" in request.query else self._daemon.now()
        except ValueError as error:
            raise InputError("time", str(error), "In an address, write the + of an offset as %2B.") from None
        return reply(await self._explainer.explain(time))

    async def _put(self, request: web.Request) -> web.Response:
        name, body = request.match_info["id"], await _body_of(request)
        # A client that hangs up must not leave a change half made.
        override = await asyncio.shield(self._daemon.overrides.put(name, body, SOURCE))
        return reply(override.encode(name))

    async def _delete(self, request: web.Request) -> web.Response:
        name = request.match_info["id"]
        if not await asyncio.shield(self._daemon.overrides.cancel(name, SOURCE)):
            raise Refusal(404, "id", f"no override {quoted(name)} stands", "GET /overrides lists those that do.")
        return reply(self._overrides())

    async def _cost(self, request: web.Request) -> web.Response:
        name = request.match_info["id"]
        override = self._daemon.overrides.candidate(name, await _body_of(request))
        return reply(await asyncio.shield(self.turns.start(lambda: self._daemon.outlooks.cost_of(name, override))))


def _plain(view: Callable[[], Any]) -> Handler:
    async def handler(request: web.Request) -> web.Response:
        return reply(view())

    return handler


async def _body_of(request: web.Request) -> Any:
    too_large = Refusal(413, "body", f"it is over {limits.BODY_BYTES:,} bytes", "Send one override, with a short note.")
    if (request.content_length or 0) > limits.BODY_BYTES:
        raise too_large
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            return json.loads(await request.read())
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except TimeoutError:
        raise Refusal(408, "body", f"it took over {limits.BODY_SECONDS} s to arrive", "Send it again.") from None
    except (ValueError, RecursionError, web.RequestPayloadError, ConnectionError):
        hint = 'Send one object, such as {"key": "battery.power_kw", "max": 0, "until": "2024-03-11T10:00:00Z"}.'
        raise InputError("body", "this is not JSON", hint) from None

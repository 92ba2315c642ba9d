"""Bounds the open connections. aiohttp alone would keep any number, for as long as their clients like."""

import asyncio
from math import inf
from time import monotonic

from aiohttp import web
from aiohttp.typedefs import Handler

from controller.daemon.api import limits


class Connections:
    def __init__(self) -> None:
        self._idle_since: dict[web.RequestHandler, float] = {}

    def admit(self, new: web.RequestHandler) -> web.RequestHandler:
        """At the limit the one that has been idle longest makes room, so silent clients cannot lock anybody out."""
        if len(self._idle_since) >= limits.CONNECTIONS:
            self._drop(min(self._idle_since, key=self._idle_since.__getitem__))
        self._idle_since[new] = monotonic()
        return new

    @web.middleware
    async def note_use(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._idle_since[request.protocol] = inf
        try:
            return await handler(request)
        finally:
            self._idle_since[request.protocol] = monotonic()

    async def drop_idle(self) -> None:
        while True:
            await asyncio.sleep(limits.IDLE_SECONDS / 10)
            for connection, since in list(self._idle_since.items()):
                if monotonic() - since > limits.IDLE_SECONDS:
                    self._drop(connection)

    def _drop(self, connection: web.RequestHandler) -> None:
        del self._idle_since[connection]
        if connection.transport is not None:
            connection.transport.abort()
        else:  # closed already, or accepted in this very turn of the loop
            asyncio.get_running_loop().call_later(0.1, connection.force_close)

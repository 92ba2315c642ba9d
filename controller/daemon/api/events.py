"""Server-sent events. Each is serialised once for all clients, and a client gets only the latest of each name, so
nothing queues up behind a slow one."""

import asyncio
import logging
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from aiohttp import web

from controller.daemon.api import limits
from controller.daemon.api.replies import Refusal, encoded

log = logging.getLogger(__name__)

PAUSE_SECONDS = 1.0
"""Between two rounds of events."""
HEARTBEAT_SECONDS = 2.0
"""After a pause and this long without news, `status` goes out anyway: its ages move, and it shows that we are alive."""
SETTLE_SECONDS = 0.05
"""A round waits for the journal and the broker to be done with the decision that set it off."""
_SEND_BUFFER = 32_768
"""The kernel would otherwise hold megabytes for a client that never reads, and hide it from us for an hour."""


class Events:
    def __init__(self, views: Mapping[str, Callable[[], Any]]) -> None:
        """By the event's name, what gives its payload, or None while there is none."""
        self._views = views
        self._frames: dict[str, bytes] = {}
        self._outdated = set(views)
        self._news = asyncio.Event()
        self._clients: set[asyncio.Event] = set()
        self._is_closing = False

    def outdate(self, *names: str) -> None:
        self._outdated.update(names)
        self._news.set()

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(HEARTBEAT_SECONDS):
                    await self._news.wait()
            await asyncio.sleep(SETTLE_SECONDS)
            self._news.clear()
            self._outdated.add("status")
            if self._clients:
                self._refresh()
                for client in self._clients:
                    client.set()
                await asyncio.sleep(PAUSE_SECONDS - 2 * SETTLE_SECONDS)

    def close(self) -> None:
        self._is_closing = True
        for client in self._clients:
            client.set()

    async def stream(self, request: web.Request) -> web.StreamResponse:
        if len(self._clients) >= limits.STREAMS:
            problem = f"{limits.STREAMS} streams are already open"
            raise Refusal(429, "events", problem, "Close a page, or poll /status.", {"Retry-After": "10"})
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        if (transport := request.transport) is None:
            return response
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        transport.set_write_buffer_limits(0)  # so that `drain` waits until the kernel has taken every byte
        if not self._clients:
            self._refresh()
        self._clients.add(due := asyncio.Event())
        sent: dict[str, bytes] = {}
        try:
            await response.prepare(request)
            while not self._is_closing:
                due.clear()
                new, sent = [f for name, f in self._frames.items() if f is not sent.get(name)], dict(self._frames)
                async with asyncio.timeout(limits.STALLED_SECONDS):
                    await response.write(b"".join(new))
                    await request.writer.drain()
                await due.wait()
        except (TimeoutError, ConnectionError):
            transport.abort()
        finally:
            self._clients.remove(due)
        return response

    def _refresh(self) -> None:
        outdated, self._outdated = self._outdated, set()
        for name in (name for name in self._views if name in outdated):
            try:
                if (payload := self._views[name]()) is not None:
                    self._frames[name] = b"event: %s\ndata: %s\n\n" % (name.encode(), encoded(payload))
            except Exception:  # a fault of ours in one view must not end the others, or control
                log.exception("the event '%s' could not be made", name)

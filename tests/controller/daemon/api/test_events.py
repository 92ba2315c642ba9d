"""Streams and connections, on a real server with nothing behind it."""

import asyncio
import socket
from contextlib import asynccontextmanager

import pytest
from aiohttp import web

from controller.daemon.api import events, limits
from controller.daemon.api.connections import Connections
from controller.daemon.api.guard import worded_errors

pytestmark = pytest.mark.thorough


@asynccontextmanager
async def served(views):
    """Gives the events, and what opens a stream."""
    hub, connections, writers = events.Events(views), Connections(), []
    app = web.Application(middlewares=[connections.note_use, worded_errors])
    app.router.add_get("/", hub.stream)
    runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.1)
    await runner.setup()
    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: connections.admit(runner.server()), "127.0.0.1", 0)
    chores = [asyncio.create_task(each) for each in (hub.run(), connections.drop_idle())]

    async def connect(request=b"GET / HTTP/1.0\r\n\r\n"):
        reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname(), limit=2**21)
        writers.append(writer)
        writer.write(request)
        return reader

    try:
        async with asyncio.timeout(30):
            yield hub, connect, server.sockets[0].getsockname()
    finally:
        for each in (*writers, server, hub):
            each.close()
        for chore in chores:
            chore.cancel()
        await runner.cleanup()


def test_an_event_is_made_once_for_all_and_a_burst_of_changes_makes_one():
    made = []

    async def scenario():
        async with served({"status": lambda: made.append(0) or len(made)}) as (hub, connect, _):
            readers = [await connect() for _ in range(10)]
            for reader in readers:
                await reader.readuntil(b"data: 1\n\n")
            for _ in range(100):
                hub.outdate("status")
            for reader in readers:
                assert await reader.readuntil(b"\n\n") == b"event: status\ndata: 2\n\n"

    asyncio.run(scenario())
    assert len(made) == 2


def test_a_client_that_never_reads_is_dropped_and_frees_its_place(monkeypatch):
    monkeypatch.setattr(limits, "STALLED_SECONDS", 1.5)
    monkeypatch.setattr(limits, "STREAMS", 2)

    async def scenario():
        async with served({"status": lambda: "x" * 500_000}) as (_, connect, address):
            with socket.create_connection(address) as deaf:
                deaf.sendall(b"GET / HTTP/1.0\r\n\r\n")
                reader = await connect()
                await reader.readuntil(b'"\n\n')
                assert b"2 streams are already open" in await (await connect()).read()
                while b" 429 " in await (await connect()).readline():
                    await reader.readuntil(b'"\n\n')

    asyncio.run(scenario())


def test_silent_connections_make_room_and_time_out(monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 3)
    monkeypatch.setattr(limits, "IDLE_SECONDS", 1)

    async def scenario():
        async with served({"status": lambda: 1}) as (_, connect, _):
            stream = await connect()
            await stream.readuntil(b"data: 1\n\n")
            silent = [await connect(b"") for _ in range(5)]
            await (await connect()).readuntil(b"data: 1\n\n")
            assert [await each.read() for each in silent] == [b""] * 5
            await stream.readuntil(b"data: 1\n\n")

    asyncio.run(scenario())

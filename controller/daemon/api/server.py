"""Serves the page and the API on the daemon's own event loop, for as long as the daemon runs."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from controller.daemon.api import limits
from controller.daemon.api.access import Access
from controller.daemon.api.connections import Connections
from controller.daemon.api.explaining import FromJournal
from controller.daemon.api.guard import add_headers, guard, worded_errors
from controller.daemon.api.ledger import Ledger
from controller.daemon.api.ledger_file import LedgerFile
from controller.daemon.api.routes import Routes
from controller.daemon.service import Daemon
from twin.base.arguments import argument
from twin.base.errors import InputError


def listen(access: Access) -> socket.socket:
    """Apart from `serving`, so that a busy port is refused before the slow start of a daemon."""
    family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
    try:
        return socket.create_server((access.host, access.port), family=family)
    except (OSError, TypeError) as error:  # the second is for a name with an empty or overlong label
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        problem = f"cannot listen on {access.host}:{access.port} ({cause})"
        raise InputError(argument("web"), problem, "Choose another address.") from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


@asynccontextmanager
async def serving(
    daemon: Daemon, access: Access, listener: socket.socket, from_journal: FromJournal
) -> AsyncIterator[None]:
    file = LedgerFile(daemon.setup.state) if daemon.setup.state else None
    ledger, connections = Ledger(file), Connections()
    routes = Routes(daemon, ledger, from_journal, can_override=access.token is not None)

    def follow(change: str) -> None:
        if change == "decision":
            ledger.take(daemon.session.controller, daemon.session.correct_every)
        routes.outdate(change)

    last, site = daemon.session.controller.last, daemon.session.site
    if last is not None and last.observation.levels.keys() == site.states.keys():
        follow("decision")  # the journal's last, whose interval is still to be counted
    daemon.changes.subscribe(follow)
    middlewares = [connections.note_use, worded_errors, guard(access)]
    app = web.Application(middlewares=middlewares, client_max_size=limits.BODY_BYTES)
    app.on_response_prepare.append(add_headers)
    routes.add_to(app.router)
    # aiohttp's logs quote addresses and malformed headers, either of which could hold the token.
    silent = logging.Logger("silent", logging.CRITICAL + 1)
    runner = web.AppRunner(
        app, access_log=None, logger=silent, auto_decompress=False, handler_cancellation=True, shutdown_timeout=0.5
    )
    await runner.setup()
    new_connection = runner.server
    assert new_connection is not None
    server = await asyncio.get_running_loop().create_server(lambda: connections.admit(new_connection()), sock=listener)
    chores = [asyncio.create_task(chore) for chore in (routes.events.run(), connections.drop_idle())]
    try:
        yield
    finally:
        server.close()
        routes.events.close()
        for chore in chores:
            chore.cancel()
        await routes.turns.stop()
        await runner.cleanup()
        if file is not None:
            file.close()

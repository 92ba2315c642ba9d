"""`demo --web`: the live page, on a bundled site that keeps running."""

import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from controller.daemon.api.access import DEFAULT_PORT, Access, parse_address
from controller.daemon.api.server import listen, serving, url_of
from controller.daemon.service import Daemon
from dispatchd.cli.explain_for_page import explain_from_journal
from dispatchd.cli.stopping import until_stopped
from dispatchd.workflows.watched_demo import watched_demo
from twin.base.errors import InputError


def run_watched_demo(case: str, policy: str, seed: int, address: str | None, speed: float) -> None:
    access = Access(*parse_address(address or f":{DEFAULT_PORT}"), secrets.token_hex(12))
    try:
        listener = listen(access)
    except InputError:
        if address is not None:
            raise
        listener = listen(Access(access.host, 0))

    @asynccontextmanager
    async def announced(daemon: Daemon) -> AsyncIterator[None]:
        async with serving(daemon, access, listener, explain_from_journal):
            print(f"The page is at {url_of(listener)}")
            print(f"Token: {access.token}")
            print("Paste it when the page asks for it.")
            print(f"{case} hurries through its first day, and then runs at {speed:g} times real time.")
            print("Press Ctrl-C to stop.", flush=True)
            yield

    with listener:
        until_stopped(watched_demo(case, policy, seed, speed, announced))

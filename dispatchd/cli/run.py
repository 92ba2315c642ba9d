"""`run`: the daemon, with its metrics server, its page and its signals."""

import asyncio
import logging
import signal
from contextlib import AbstractAsyncContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple

from controller.daemon import systemd, web
from controller.daemon.api.access import find_access
from controller.daemon.service import Daemon
from controller.daemon.session import Setup
from dispatchd.cli.explain_for_page import explain_from_journal
from twin.base.errors import InputError
from twin.messaging.broker import Broker

log = logging.getLogger(__name__)


class Page(NamedTuple):
    """The options of the page, as they were given."""

    address: str | None
    token_file: Path | None
    hosts: list[str]


def run_daemon(setup: Setup, broker: Broker, metrics: str | None, page: Page, verbose: bool, held: list[int]) -> None:
    systemd.start_logging(verbose)
    address = None if metrics == "off" else web.parse_address(metrics or web.DEFAULT_ADDRESS)
    daemon, serving = _with_page(setup, broker, page)
    if address is not None:
        try:
            web.serve(address, daemon.metrics.registry, daemon.trouble)
            log.info("metrics are at http://%s:%d/metrics", *address)
        except OSError as error:
            refusal = InputError(
                "--metrics", f"cannot listen on {address[0]}:{address[1]} ({error.strerror})", "Choose another address."
            )
            if metrics is not None:
                raise refusal from None
            log.warning("no metrics are served. %s", refusal)
    asyncio.run(_until_signalled(daemon, serving, held))
    log.info("stopped")


def _with_page(setup: Setup, broker: Broker, page: Page) -> tuple[Daemon, AbstractAsyncContextManager[None]]:
    if not page.address or page.address == "off":
        if page.address is None and (page.token_file or page.hosts):
            raise InputError(
                "--web-host" if page.hosts else "--token-file", "no page is served", "Add --web HOST:PORT."
            )
        return Daemon(setup, broker), nullcontext()
    access = find_access(page.address, page.token_file, page.hosts)
    from controller.daemon.api.server import listen, serving, url_of  # only now, since it loads aiohttp

    listener, daemon = listen(access), Daemon(setup, broker)
    log.info("the page is at %s%s", url_of(listener), "" if access.token else ", to read only: there is no token")
    return daemon, serving(daemon, access, listener, explain_from_journal)


async def _until_signalled(daemon: Daemon, serving: AbstractAsyncContextManager[None], held: list[int]) -> None:
    loop = asyncio.get_running_loop()
    for number, action in ((signal.SIGTERM, daemon.stop), (signal.SIGINT, daemon.stop), (signal.SIGHUP, daemon.reload)):
        loop.add_signal_handler(number, action)
    if held:
        daemon.reload()
    async with serving:
        await daemon.run()

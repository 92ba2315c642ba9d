"""`run`: the daemon, with its metrics server and its signals."""

import asyncio
import logging
import signal

from controller.daemon import systemd, web
from controller.daemon.service import Daemon
from controller.daemon.session import Setup
from twin.base.errors import InputError
from twin.messaging.broker import Broker

log = logging.getLogger(__name__)


def run_daemon(setup: Setup, broker: Broker, metrics: str | None, verbose: bool, held: list[int]) -> None:
    systemd.start_logging(verbose)
    address = None if metrics == "off" else web.parse_address(metrics or web.DEFAULT_ADDRESS)
    daemon = Daemon(setup, broker)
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
    asyncio.run(_until_signalled(daemon, held))
    log.info("stopped")


async def _until_signalled(daemon: Daemon, held: list[int]) -> None:
    loop = asyncio.get_running_loop()
    for number, action in ((signal.SIGTERM, daemon.stop), (signal.SIGINT, daemon.stop), (signal.SIGHUP, daemon.reload)):
        loop.add_signal_handler(number, action)
    if held:
        daemon.reload()
    await daemon.run()

"""Serves `/metrics` and `/healthz` from a thread."""

import socket
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from twin.base.arguments import argument
from twin.base.errors import InputError, quoted

DEFAULT_ADDRESS = "127.0.0.1:9464"


def parse_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 65536):
        raise InputError(
            argument("metrics"), f"{quoted(text)} is not an address", f"Write it as {DEFAULT_ADDRESS}, or 'off'."
        )
    return host.strip("[]") or "127.0.0.1", int(port)


def serve(
    address: tuple[str, int], registry: CollectorRegistry, trouble: Callable[[], str | None]
) -> ThreadingHTTPServer:
    """`trouble` says why the daemon is not healthy, if it is not."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, content_type = self.path.partition("?")[0], "text/plain; charset=utf-8"
            if path == "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                status, body = 200, encode(registry)
            elif path == "/healthz":
                cause = trouble()
                status, body = 503 if cause else 200, f"{cause or 'ok'}\n".encode()
            else:
                status, body = 404, b"Try /metrics or /healthz.\n"
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes are not worth a line in the log."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET

        def handle_error(self, request: object, client_address: object) -> None:
            """A scraper that hangs up is not the daemon's problem."""

    server = Server(address, Handler)
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    return server

"""Where the page is served, and who may read and change what."""

import hmac
import logging
import os
import re
import socket
from collections.abc import Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

from twin.base.arguments import argument
from twin.base.errors import InputError, quoted
from twin.base.files import read_text

log = logging.getLogger(__name__)

DEFAULT_PORT = 8464
CREDENTIALS = "web-token", "mqtt_web-token"
"""The second is what systemd makes of a file `web-token` in the folder that the shipped unit loads as `mqtt`."""
SHORTEST_SAFE_TOKEN = 16
_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]{1,253}))(?::[0-9]{1,5})?")


@dataclass(frozen=True)
class Access:
    host: str
    port: int
    token: str | None = field(default=None, repr=False)
    names: frozenset[str] = frozenset()
    """Further names by which browsers reach it, such as a reverse proxy's."""

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach it. A name of its own means that something passes requests on."""
        return _is_loopback(self.host) and not self.names

    def accepts(self, authorization: str) -> bool:
        """Compares digests, so that the time taken gives away neither the token nor its length."""
        scheme, _, offered = authorization.partition(" ")
        if self.token is None or scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(_digest(offered.strip()), _digest(self.token))

    def knows_host(self, header: str) -> bool:
        """A page that rebinds its own name to our address still sends that name, so only names are suspect."""
        if (name := _host_in(header)) is None:
            return False
        if _is_loopback(name) or name in self.names:
            return True
        own = (self.host, socket.gethostname().lower())
        return not _is_loopback(self.host) and (name in own or _address(name) is not None)

    def knows_origin(self, origin: str, host_header: str) -> bool:
        scheme, _, authority = origin.lower().partition("://")
        if scheme not in ("http", "https"):
            return False
        # A proxy may put our address in the Host header. Otherwise another port is another origin.
        is_proxied = _host_in(authority) in self.names and _host_in(host_header) not in self.names
        return authority == host_header.lower() or is_proxied


def find_access(address: str, token_file: Path | None = None, names: Sequence[str] = ()) -> Access:
    """From the options of `run`. Without `token_file`, the token may be among systemd's credentials."""
    hosts = set()
    for name in names:
        if (host := _host_in(name)) is None:
            hint = "Write it as plant.example.org, with no scheme or path."
            raise InputError(argument("web_host"), f"{quoted(name)} is not a host's name", hint)
        hosts.add(host)
    path = token_file or _credential()
    access = Access(*parse_address(address), _read_token(path) if path else None, frozenset(hosts))
    if access.token is None and not access.is_local:
        problem = "other machines could reach the page, so it needs a token"
        raise InputError(argument("web_host" if names else "web"), problem, token_hint())
    return access


def token_hint() -> str:
    return f"Make one with 'openssl rand -hex 24 > token', and start the daemon with {argument('token_file')} token."


def parse_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    is_host = not host or _host_in(host) is not None
    if not (is_host and port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 65536):
        hint = f"Write it as 127.0.0.1:{DEFAULT_PORT}, or [::1]:{DEFAULT_PORT}."
        raise InputError(argument("web"), f"{quoted(text)} is not an address", hint)
    return host.strip("[]").lower() or "127.0.0.1", int(port)


def _credential() -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    paths = [Path(folder, name) for name in CREDENTIALS] if folder else []
    return next((path for path in paths if path.is_file()), None)


def _read_token(path: Path) -> str:
    token = read_text(path, 1).strip()
    if not re.fullmatch(r"[!-~]{1,512}", token):
        raise InputError(path, "a token is one word of 1 to 512 ASCII characters", token_hint())
    if len(token) < SHORTEST_SAFE_TOKEN:
        log.warning("%s holds under %d characters, which could be guessed. %s", path, SHORTEST_SAFE_TOKEN, token_hint())
    return token


def _digest(text: str) -> bytes:
    return sha256(text.encode(errors="replace")).digest()


def _host_in(authority: str) -> str | None:
    match = _AUTHORITY.fullmatch(authority.lower())
    return match and (match[1] or match[2])


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"

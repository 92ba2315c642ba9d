"""Where the broker is, and how to prove who we are to it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from twin.base.arguments import argument
from twin.base.errors import InputError
from twin.base.files import read_text

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_CREDENTIALS = {"password_file": "password", "ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}


@dataclass(frozen=True)
class Broker:
    """An MQTT broker's address and the credentials for it. Its text never shows them."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def find_broker(url: str, username: str | None = None, **files: Path | None) -> Broker:
    """Takes `password_file`, `ca_file`, `cert_file` and `key_file`. One left out may be among systemd's credentials."""
    # The address is never echoed, since a mistyped one may hold a password.
    forms = "Write mqtt://HOST:PORT or mqtts://HOST:PORT."
    wrong = InputError(argument("broker"), "this is not a broker's address", forms)
    try:
        parts = urlsplit(url)
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise wrong from None
    if parts.scheme not in _PORTS or not parts.hostname or port == 0 or parts.path.strip("/") or parts.query:
        raise wrong
    if parts.password is not None:
        hint = f"Use {argument('password_file')}."
        raise InputError(argument("broker"), "every user could read a password in the address", hint)
    if parts.scheme == "mqtt":
        for key in ("ca_file", "cert_file", "key_file"):
            if files.get(key):
                raise InputError(argument(key), "an mqtt:// broker uses no TLS", "Write mqtts://.")
    found = {key: files.get(key) or _credential(name) for key, name in _CREDENTIALS.items()}
    username = username or (unquote(parts.username) if parts.username else None)
    password = read_text(path, 1).rstrip("\n") if (path := found["password_file"]) else None
    if password and not username:
        raise InputError(argument("password_file"), "a password needs a user name", f"Add {argument('username')}.")
    tls = _tls(found["ca_file"], found["cert_file"], found["key_file"]) if parts.scheme == "mqtts" else None
    return Broker(parts.hostname, port or _PORTS[parts.scheme], username, password or None, tls)


def _credential(name: str) -> Path | None:
    """A file of the credential `mqtt`, which systemd makes from a folder by prefixing each name."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    path = Path(folder, f"mqtt_{name}") if folder else None
    return path if path and path.is_file() else None


def _tls(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(ca_file, f"cannot be used ({error.strerror})", "Give the authority's PEM file.") from None
    if ca_file:
        # From 3.13 on Python also demands the extensions of RFC 5280, which an authority made as Mosquitto's manual
        # says lacks. The chain, its dates and the host name are still checked.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if key_file and not cert_file:
        raise InputError(argument("key_file"), "a key needs its certificate", f"Add {argument('cert_file')}.")
    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file, password="")
        except OSError as error:
            hint = f"Give a PEM certificate, and its unencrypted key with {argument('key_file')}."
            raise InputError(cert_file, f"cannot be used ({error.strerror})", hint) from None
    return context

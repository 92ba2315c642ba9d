import subprocess
import sys

import pytest

from controller.daemon.api.access import Access, find_access
from controller.daemon.api.limits import RateLimit
from twin.base.errors import InputError

LOCAL = Access("127.0.0.1", 8464, "secret")
OPEN = Access("0.0.0.0", 8464, "secret")
PROXIED = Access("127.0.0.1", 8464, "secret", frozenset({"plant.example"}))


@pytest.mark.parametrize(("address", "names"), [("0.0.0.0:1", []), ("[::]:1", []), ("127.0.0.1:1", ["plant.example"])])
def test_what_other_machines_could_reach_needs_a_token(address, names):
    with pytest.raises(InputError, match=r"needs a token.*token_file"):
        find_access(address, None, names)


@pytest.mark.parametrize("address", [":1", "localhost:1", "127.0.0.2:1", "[::1]:1"])
def test_loopback_needs_none(address):
    assert find_access(address).is_local


@pytest.mark.parametrize("address", ["", "host", "host:65536", "http://host:1", "::1:80", "a b:1", "host:²"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match="is not an address"):
        find_access(address)


@pytest.mark.parametrize("text", ["", "\n", "two s3cret", "s3cret-ä", "s3cret" * 100])
def test_a_bad_token_is_refused_and_not_shown(tmp_path, text):
    (tmp_path / "token").write_text(text)
    with pytest.raises(InputError, match="one word") as refusal:
        find_access(":1", tmp_path / "token")
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("name", ["web-token", "mqtt_web-token"])
def test_the_token_may_be_a_credential_of_systemd(tmp_path, monkeypatch, name):
    (tmp_path / name).write_text("s3cret\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    access = find_access("0.0.0.0:1")
    assert access.accepts("Bearer s3cret")
    assert "s3cret" not in repr(access)


def test_only_the_whole_token_is_accepted():
    offers = [
        "Bearer secret",
        "bearer secret",
        "Bearer secre",
        "Bearer secrets",
        "Basic secret",
        "secret",
        "Bearer \udcff",
    ]
    assert [LOCAL.accepts(offer) for offer in offers] == [True, True, *[False] * 5]
    assert not any(Access("127.0.0.1", 1).accepts(offer) for offer in ("", "Bearer ", "Bearer None"))


def test_hosts():
    hosts = ["localhost:8464", "[::1]", "192.0.2.1:80", "Plant.example", "127.0.0.1.evil.example", "a@localhost", ""]
    assert [LOCAL.knows_host(host) for host in hosts] == [True, True, False, False, False, False, False]
    assert [OPEN.knows_host(host) for host in hosts] == [True, True, True, False, False, False, False]
    assert [PROXIED.knows_host(host) for host in hosts] == [True, True, False, True, False, False, False]


def test_origins():
    origins = ["http://localhost:8464", "http://localhost:3000", "https://plant.example", "null", "http://evil.example"]
    assert [LOCAL.knows_origin(origin, "localhost:8464") for origin in origins] == [True, False, False, False, False]
    assert [PROXIED.knows_origin(origin, "localhost:8464") for origin in origins] == [True, False, True, False, False]
    assert PROXIED.knows_origin("https://plant.example", "plant.example")
    assert not PROXIED.knows_origin("https://plant.example:3000", "plant.example")


def test_a_rate_limit_refills_and_is_each_clients_own():
    limit = RateLimit(per_second=2, at_once=3)
    assert [limit.allows("a", 0) for _ in range(4)] == [True, True, True, False]
    assert limit.allows("b", 0)
    assert [limit.allows("a", 1) for _ in range(3)] == [True, True, False]


@pytest.mark.thorough
def test_a_daemon_without_the_page_does_not_load_aiohttp():
    probe = "import sys, dispatchd.cli.run, dispatchd.cli.demo; print('aiohttp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True).stdout == "False\n"

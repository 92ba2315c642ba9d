"""Access to a real Mosquitto that runs on the shipped configuration."""

import asyncio
import json
import re
import ssl
import subprocess
from dataclasses import replace
from glob import glob

import pytest
import trustme

from tests.config import access
from tests.servers import Mosquitto, Peer, eventually, tool
from twin.base.errors import InputError
from twin.messaging.broker import find_broker
from twin.messaging.link import Link, Outgoing, Refused
from twin.messaging.messages import MAX_BYTES

SITE = access.ROOT / "twin/cases/works/site.toml"
SETPOINTS, TELEMETRY = "dispatchd/works/setpoints", "dispatchd/works/telemetry"
FORECAST = "dispatchd/works/forecast"


class Guarded(Mosquitto):
    """The shipped configuration, moved to a folder and a port of the test's own."""

    def __init__(self, folder, client_certificates=False):
        self.folder = folder / "mosquitto"
        self.authority = access.install(self.folder)
        self.ca_file = self.folder / "ca_certificates/clients.crt"
        settings = (self.folder / "conf.d/dispatchd.conf").read_text().replace("/etc/mosquitto", str(self.folder))
        if client_certificates:
            settings = re.sub(r"^#(?=\w)", "", settings, flags=re.MULTILINE)
        super().__init__(folder, re.sub(r"^listener .*", "", settings, flags=re.MULTILINE))
        self.url = self.url.replace("mqtt", "mqtts")

    def login(self, user, password=None, **files):
        (file := self.folder / "password").write_text(f"{password or access.password(user)}\n")
        return find_broker(self.url, user, **{"password_file": file, "ca_file": self.ca_file, **files})

    def peer(self, user, *topics):
        def prepare(client):
            client.tls_set_context(ssl.create_default_context(cafile=self.ca_file))
            client.username_pw_set(user, access.password(user))

        return Peer(self.port, *topics, prepare=prepare)


@pytest.fixture
def guarded(tmp_path):
    with Guarded(tmp_path) as broker:
        yield broker


def connect(broker, *messages, until=lambda: False, topics=(TELEMETRY,)):
    """Whether a link came up and had its messages acknowledged, before `until` held."""

    async def attempt():
        link = Link(broker, topics, lambda *_: None, lambda: asyncio.sleep(0))
        running = asyncio.create_task(link.run())
        async with asyncio.timeout(30):
            while not (link.is_up or running.done() or until()):
                await asyncio.sleep(0.01)
        if running.done():
            running.result()
        return await link.send(*messages)

    return asyncio.run(attempt())


def test_the_right_password_connects(guarded):
    assert connect(guarded.login("works"))


def test_a_wrong_password_or_none_is_named(guarded):
    for broker in (guarded.login("works", "guess"), find_broker(guarded.url, ca_file=guarded.ca_file)):
        with pytest.raises(Refused, match="refused the user name or password"):
            connect(broker)


def test_an_untrusted_certificate_is_named(guarded, tmp_path):
    trustme.CA().cert_pem.write_to_path(other := tmp_path / "other.crt")
    for ca_file in (other, None):
        with pytest.raises(Refused, match=r"certificate is not trusted \(unable to get local issuer.*ca_file"):
            connect(guarded.login("works", ca_file=ca_file))


def test_a_certificate_for_another_host_is_named(tmp_path):
    broker = Guarded(tmp_path)
    access.issue(broker.authority, "elsewhere.example", broker.folder / "certs/broker")
    with broker, pytest.raises(Refused, match=r"not valid for '127\.0\.0\.1'.*host name"):
        connect(broker.login("works"))


@pytest.mark.parametrize("signer", ["trusted", "other", None])
def test_client_certificates(tmp_path, caplog, monkeypatch, signer):
    if signer != "trusted":
        monkeypatch.setattr("twin.messaging.link.ACK_SECONDS", 0.3)
    with Guarded(tmp_path, client_certificates=True) as broker:
        authority = broker.authority if signer == "trusted" else trustme.CA()
        files = access.issue(authority, "works", tmp_path / "client") if signer else {}
        assert connect(broker.login("works", **files), until=lambda: "no connection" in caplog.text) == (
            signer == "trusted"
        )
    assert ("client certificate" in caplog.text) == (signer != "trusted")


def test_plain_mqtt_to_a_tls_port_is_named(guarded, caplog, monkeypatch):
    monkeypatch.setattr("twin.messaging.link.ACK_SECONDS", 0.3)
    assert not connect(find_broker(f"mqtt://127.0.0.1:{guarded.port}"), until=lambda: "no connection" in caplog.text)
    assert "mqtts://" in caplog.text


def test_a_refused_subscription_is_named(tmp_path, caplog):
    # An acl_file grants every subscription and then delivers nothing. This plugin refuses.
    plugins = glob("/usr/lib/**/mosquitto_dynamic_security.so") + glob("/usr/lib/mosquitto_dynamic_security.so")
    if not plugins:
        pytest.skip("Mosquitto's dynamic-security plugin is not installed")
    (rules := tmp_path / "rules.json").write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    settings = f"allow_anonymous true\nplugin {plugins[0]}\nplugin_opt_config_file {rules}"
    with Mosquitto(tmp_path, settings) as broker:
        with pytest.raises(Refused, match=f"subscription to {TELEMETRY}"):
            connect(find_broker(broker.url))
        assert connect(find_broker(broker.url), topics=[f"{FORECAST}/+"])  # an earlier release did not ask for it
    assert f"subscription to {FORECAST}/+" in caplog.text


def test_forecasts_reach_the_daemon_on_the_shared_topic_and_on_a_series_own(guarded):
    with guarded.peer("works", FORECAST, f"{FORECAST}/+") as daemon, guarded.peer("works-plant") as plant:
        for topic in (FORECAST, f"{FORECAST}/price"):
            plant.send(topic, "sent")
            assert eventually(lambda topic=topic: daemon.payloads(topic)) == ["sent"]


def test_only_the_daemon_gets_a_setpoint_to_the_plant(guarded):
    topics = [SETPOINTS, f"{SETPOINTS}/battery/power_kw"]
    with guarded.peer("works-plant", f"{SETPOINTS}/#") as plant:
        for user in sorted(access.USERS, key=lambda user: user == "works"):
            with guarded.peer(user) as sender:
                for topic in topics:
                    sender.send(topic, user)
        eventually(lambda: "works" in plant.payloads(topics[-1]))
        assert [plant.payloads(topic) for topic in topics] == [["works"], ["works"]]


def test_only_the_plant_gets_telemetry_to_the_daemon_and_a_stranger_hears_none(guarded):
    with guarded.peer("works") as daemon, guarded.peer("viewer") as viewer, guarded.peer("stranger") as stranger:
        for user in sorted(access.USERS, key=lambda user: user == "works-plant"):
            with guarded.peer(user) as sender:
                sender.send(TELEMETRY, user)
        eventually(lambda: "works-plant" in daemon.payloads(TELEMETRY) and viewer.heard)
        stranger.send("anything", "its acknowledgement comes after whatever was sent to it before")
        assert (daemon.payloads(TELEMETRY), stranger.heard) == (["works-plant"], [])


@pytest.mark.parametrize(
    ("topic", "reader", "writer"),
    [
        ("override", "works", "works-operator"),
        ("override", "works-shadow", "works-operator"),
        ("override/battery/hold", "works", "homeassistant"),
        ("override/answer", "works-operator", "works"),
        ("overrides", "works-shadow", "works"),
        ("outlook", "viewer", "works"),
    ],
)
@pytest.mark.thorough
def test_each_topic_of_the_operator_has_one_writer(guarded, topic, reader, writer):
    topic = f"dispatchd/works/{topic}"
    with guarded.peer(reader, topic) as listener:
        for user in sorted(access.USERS, key=lambda user: user == writer):
            with guarded.peer(user) as sender:
                sender.send(topic, user)
        eventually(lambda: writer in listener.payloads(topic))
        assert listener.payloads(topic) == [writer]


def test_the_broker_passes_what_the_daemon_would_read_and_not_much_more(guarded):
    assert connect(guarded.login("works-plant"), Outgoing(TELEMETRY, "x" * MAX_BYTES))
    assert not connect(guarded.login("works-plant"), Outgoing(TELEMETRY, "x" * (MAX_BYTES + 2048)))


@pytest.mark.thorough
def test_daemon_shadow_and_plant_work_within_the_access_list(guarded, spawn, tmp_path, monkeypatch):
    common = (SITE, "--broker", guarded.url, "--ca-file", guarded.ca_file, "--username")
    daemon = ("--policy", "myopic", "--clock", "telemetry", "--metrics", "off", "--verbose")
    for user in ("works-shadow", "works-plant", "works-operator"):
        (tmp_path / user).write_text(access.password(user))
    (tmp_path / "mqtt_password").write_text(f"{access.password('works')}\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    with guarded.peer("homeassistant") as home:
        commands = [
            spawn("run", *common, "works", *daemon),
            spawn("run", *common, "works-shadow", "--password-file", tmp_path / "works-shadow", "--shadow", *daemon),
        ]
        eventually(lambda: home.payloads("dispatchd/works/shadow/status") == ["online"])
        day = ("--from", "2024-03-11", "--to", "2024-03-12")
        commands.append(spawn("plant", *common, "works-plant", "--password-file", tmp_path / "works-plant", *day))
        assert commands[-1].wait() == 0
        eventually(lambda: len(home.payloads("dispatchd/works/settlement")) == 24)
        for topic in ("report", "shadow/report", "presence", "setpoints/battery/power_kw"):
            eventually(lambda topic=topic: home.payloads(f"dispatchd/works/{topic}"))
        operator = ("works-operator", "--password-file", tmp_path / "works-operator")
        commands.append(spawn("override", *common, *operator, "battery", "--hold", "--for", "1h"))
        assert commands[-1].wait() == 0, commands[-1].output
        eventually(lambda: "battery-power_kw" in home.payloads("dispatchd/works/shadow/overrides")[-1])
        assert home.payloads("homeassistant/switch/dispatchd_works/battery-hold/config")
        for node in ("works", "works_shadow"):
            assert home.payloads(f"homeassistant/sensor/dispatchd_{node}/mode/config")
    assert not any("s3cret" in command.output for command in commands)


def test_the_command_names_a_wrong_password_without_showing_it(guarded, spawn, tmp_path):
    (file := tmp_path / "password").write_text("wrong-s3cret")
    login = ("--username", "works", "--password-file", file, "--ca-file", guarded.ca_file)
    command = spawn("run", SITE, "--broker", guarded.url, *login, "--metrics", "off", "--policy", "myopic", "--verbose")
    assert command.wait() == 1
    assert "refused the user name or password" in command.output
    assert "s3cret" not in command.output
    assert "Traceback" not in command.output


def test_a_password_file_may_come_from_windows(tmp_path):
    (file := tmp_path / "password").write_bytes(b"s3cret \r\n")
    broker = find_broker("mqtt://me@127.0.0.1", password_file=file)
    assert (broker.username, broker.password, broker.port) == ("me", "s3cret ", 1883)
    assert "s3cret" not in f"{broker} {broker!r}"


@pytest.mark.parametrize(
    ("url", "files", "message"),
    [
        ("mqtt://me:s3cret@127.0.0.1", {}, "Use password_file"),
        ("me:s3cret@127.0.0.1", {}, "not a broker's address"),
        ("mqtt://127.0.0.1:99999", {}, "not a broker's address"),
        ("mqtt://127.0.0.1", {"ca_file": SITE}, "uses no TLS"),
        ("mqtts://127.0.0.1", {"ca_file": SITE}, "authority's PEM file"),
        ("mqtts://127.0.0.1", {"cert_file": SITE}, "PEM certificate"),
        ("mqtts://127.0.0.1", {"key_file": SITE}, "Add cert_file"),
        ("mqtt://127.0.0.1", {"password_file": SITE}, "Add username"),
    ],
)
def test_bad_access_options_are_refused(url, files, message):
    with pytest.raises(InputError, match=message) as refusal:
        find_broker(url, **files)
    assert "s3cret" not in str(refusal.value)


def test_an_authority_made_as_mosquittos_manual_says_is_trusted_on_any_python(tmp_path, monkeypatch):
    """Its authority states no key usage, and its server's certificate has no extensions at all."""
    for line in (
        "req -new -x509 -days 2 -extensions v3_ca -newkey rsa:2048 -noenc -subj /CN=ca -keyout ca.key -out ca.crt",
        "req -new -newkey rsa:2048 -noenc -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 2",
    ):
        subprocess.run([tool("openssl"), *line.split()], cwd=tmp_path, check=True, capture_output=True)
    usual = ssl.create_default_context

    def as_from_python_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    settings = f"allow_anonymous true\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    with Mosquitto(tmp_path, settings) as server:
        broker = find_broker(f"mqtts://localhost:{server.port}", ca_file=tmp_path / "ca.crt")
        assert connect(broker)
        with pytest.raises(Refused, match="key usage extension"):
            connect(replace(broker, tls=as_from_python_3_13(cafile=tmp_path / "ca.crt")))

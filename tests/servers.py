"""Real servers on loopback, and the product's own commands as separate processes."""

import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as mqtt
import pytest


def tool(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(check, seconds=30):
    """Polls until `check` gives something true, and returns that."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        user = "user root\n" if os.geteuid() == 0 else ""
        self._config.write_text(f"{user}set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n")

    def start(self):
        self.process = subprocess.Popen([tool("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL)
        eventually(lambda: listening(self.port))
        return self

    def stop(self):
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Peer:
    """An MQTT client that shares no code with the product, and keeps what it hears."""

    def __init__(self, port, *topics, prepare=lambda client: None):
        self.forget()
        subscribed = threading.Event()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe([(topic, 1) for topic in topics or ["#"]])
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = self._keep
        self.client.reconnect_delay_set(0.05, 0.2)
        prepare(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(10)

    def send(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(10)

    def payloads(self, topic):
        return list(self._by_topic[topic])

    def forget(self):
        self.heard, self._by_topic = [], defaultdict(list)

    def _keep(self, _, __, message):
        self.heard.append((message, time.time()))
        self._by_topic[message.topic].append(message.payload.decode(errors="replace"))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


class Command:
    """`dispatchd` in the background, with its output in a file."""

    def __init__(self, log, *arguments, module="dispatchd.cli", **options):
        self._log = log
        with log.open("w") as file:
            command = [sys.executable, "-m", module, *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=file, stderr=file, **options)

    @property
    def output(self):
        return self._log.read_text()

    def wait(self, seconds=120):
        return self.process.wait(seconds)

    def kill(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def dask_cluster():
    """A scheduler and two workers."""
    port = free_port()
    address, worker = f"tcp://127.0.0.1:{port}", ["--nthreads", "1", "--no-nanny"]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    started = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *loopback], cwd=Path(__file__).parents[1], stderr=subprocess.DEVNULL
        )
        for role in (["scheduler", "--port", str(port)], *[["worker", address, *worker]] * 2)
    ]
    try:
        eventually(lambda: listening(port))
        yield address
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def spawn(tmp_path):
    started = []

    def start(*arguments, **options):
        started.append(Command(tmp_path / f"command-{len(started)}.log", *arguments, **options))
        return started[-1]

    yield start
    for command in started:
        command.kill()

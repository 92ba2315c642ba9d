"""The product as a user meets it: the command, and a daemon behind a broker."""

import io
import json
import sys
import tomllib
import urllib.request
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

from prometheus_client.parser import text_string_to_metric_families

from tests.servers import Command, eventually, free_port


class Product:
    """The `dispatchd` command of a checkout, found by its console script."""

    def __init__(self, checkout):
        self._checkout = checkout
        self._script = tomllib.loads((checkout / "pyproject.toml").read_text())["project"]["scripts"]["dispatchd"]

    def run(self, *arguments):
        """Runs a command that must succeed, and returns its output. It stays in this process, to save the imports."""
        output, errors = io.StringIO(), io.StringIO()
        argv = ["dispatchd", *map(str, arguments)]
        with patch.object(sys, "argv", argv), redirect_stdout(output), redirect_stderr(errors):
            try:
                resolve_name(self._script)()
            except SystemExit as stop:
                assert not stop.code, f"{' '.join(argv)}\n{output.getvalue()}{errors.getvalue()}"
        return output.getvalue()

    def start(self, log, *arguments):
        return Command(log, *arguments, module=self._script.partition(":")[0], cwd=self._checkout)


class Daemon:
    """`dispatchd run` on the telemetry clock, for the length of a `with` block. `peer` must hear every topic."""

    def __init__(self, product, peer, broker, site, folder, *flags):
        self.peer, self._port = peer, free_port()
        self.root = f"dispatchd/{tomllib.loads(site.read_text())['name']}"
        self._own = f"{self.root}/shadow" if "--shadow" in flags else self.root
        self._starts = self._count_starts()
        options = ["--broker", broker.url, "--clock", "telemetry", "--metrics", f"127.0.0.1:{self._port}", *flags]
        self.command = product.start(Path(folder, f"daemon-{self._port}.log"), "run", site, *options)

    def __enter__(self):
        try:
            self.wait_for(lambda: self._count_starts() > self._starts)
        except BaseException:
            self.command.kill()
            raise
        return self

    def __exit__(self, *_):
        self.command.process.terminate()
        try:
            self.command.wait(30)
        finally:
            self.command.kill()

    def _count_starts(self):
        return self.peer.payloads(f"{self._own}/status").count("online")

    def wait_for(self, check):
        def while_running():
            assert self.command.process.poll() is None, self.command.output
            return check()

        return eventually(while_running, 120)

    def send(self, topic, message, retain=False):
        self.peer.send(f"{self.root}/{topic}", json.dumps(message), retain)

    def ask(self, telemetry, answered_on="setpoints"):
        topic = f"{self.root}/{answered_on}"
        earlier = len(self.peer.payloads(topic))
        self.send("telemetry", telemetry)

        def answers():
            return [
                new for new in map(json.loads, self.peer.payloads(topic)[earlier:]) if new["time"] == telemetry["time"]
            ]

        return self.wait_for(answers)[0]

    def get(self, route):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self._port}{route}", timeout=30) as response:
            return response.read().decode()

    def metrics(self):
        return list(text_string_to_metric_families(self.get("/metrics")))

"""The API of a real daemon, behind a real broker."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

import pytest

from controller.daemon.api import limits
from tests.controller.daemon.conftest import HOUR, MIDNIGHT, Rig
from tests.servers import Command, Mosquitto, eventually, free_port
from twin.base.calendar import parse_stamp, stamp

pytestmark = pytest.mark.thorough

TOKEN = "s3cret-0123456789abcdef"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
NOW = MIDNIGHT + 13 * HOUR
HOLD = {"key": "battery.power_kw", "min": 0, "max": 0, "until": stamp(NOW + 2 * HOUR)}
# A refusal for its rate would hide whatever else is wrong.
SCHEMATHESIS = f"""
hooks = "tests.controller.daemon.api.schemathesis_hooks"

[[operations]]
include-name-regex = "overrides/"
rate-limit = "{limits.CHANGES_PER_SECOND}/s"
"""


class Client:
    def __init__(self, port):
        self.port = port

    def open(self, method, path, body=None, headers=None):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        path = path if path.startswith("/") else f"/api/v1/{path}"
        connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, headers or {})
        return connection.getresponse()

    def ask(self, *request, **options):
        with self.open(*request, **options) as response:
            return response.status, json.loads(response.read())

    def get(self, path):
        status, answer = self.ask("GET", path)
        assert status == 200, answer
        return answer


def start(rig, *flags, token=True):
    (rig.folder / "token").write_text(f"{TOKEN}\n")
    client = Client(free_port())
    rig.start("--web", f"127.0.0.1:{client.port}", *["--token-file", rig.folder / "token"] * token, *flags)
    return client


def charge_and_discharge(rig):
    """3 kWh go in at 0.10, and 2 come out at 0.40."""
    rig.ask(NOW - 2 * HOUR, {"load": 2, "battery.energy_kwh": 0})
    rig.ask(NOW - HOUR, {"load": 2, "battery.energy_kwh": 3, "battery.power_kw": -3, "grid.power_kw": 5})
    rig.ask(NOW, {"load": 2, "battery.energy_kwh": 1, "battery.power_kw": 2, "grid.power_kw": 0})


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    with Mosquitto(folder) as broker:
        rig = Rig(folder, broker, lambda *arguments, **options: Command(folder / "log", *arguments, **options))
        with rig.peer:
            try:
                client = start(rig, "--state", folder / "state", "--verbose")
                charge_and_discharge(rig)
                eventually(lambda: client.get("status")["next"], 60)
                yield rig, client
            finally:
                rig.daemon.kill()


@pytest.fixture
def client(running):
    return running[1]


def test_the_status_shows_what_was_measured_decided_and_saved(client):
    status = client.get("status")
    assert (status["time"], status["mode"], status["trouble"]) == (stamp(NOW), "optimal", None)
    assert status["powers"] == {"grid.power_kw": 0, "lights.power_kw": 2, "battery.power_kw": 2}
    assert (status["levels"], status["prices"]) == ({"battery.energy_kwh": 1}, {"grid": 0.4})
    assert {"key": "load", "value": 2, "age_s": 0, "max_age_s": HOUR} in status["signals"]
    assert status["saved"]["today"] == pytest.approx(2 * (0.4 - 0.1 - 2 * 0.01))
    assert client.get("history")["values"]["battery.energy_kwh"] == [3, 1]


def test_the_outlook_is_as_its_topic(running):
    rig, client = running
    eventually(lambda: rig.answers("outlook")[-1:] == [client.get("outlook")])


def test_any_moment_is_explained(client):
    past = client.get(f"explain?time={stamp(NOW - 2 * HOUR + 5)}")
    assert past["mode"] == "optimal"
    assert "One more kWh of power would have cost 0.1000 EUR." in past["lines"]
    assert "battery.power_kw -3 kW (charge)" in past["lines"][0]
    assert "battery" in " ".join(client.get(f"explain?time={stamp(NOW + 20 * HOUR)}")["lines"])
    times = (stamp(NOW - 9 * HOUR), stamp(NOW + 999 * HOUR), "noon")
    assert [client.ask("GET", f"explain?time={time}")[0] for time in times] == [404, 404, 400]


def test_many_pages_share_one_explanation_and_a_queue_of_others_is_refused(client):
    with ThreadPoolExecutor(20) as pool:
        assert set(pool.map(lambda _: client.ask("GET", f"explain?time={stamp(NOW)}")[0], range(20))) == {200}
        others = pool.map(lambda n: client.ask("GET", f"explain?time={stamp(NOW - n)}")[0], range(1, 41))
        assert set(others) == {200, 429}


def test_an_override_is_priced_set_streamed_and_cancelled(running):
    rig, client = running
    status, priced = client.ask("POST", "overrides/hold/cost", HOLD | {"until": stamp(NOW + 11 * HOUR)}, BEARER)
    assert (status, priced["met"], client.get("overrides")) == (200, True, {"overrides": []})
    assert priced["cost"] > 0.2  # the last kWh would have spared 0.40, and tomorrow one costs 0.10
    own = BEARER | {"Origin": f"http://127.0.0.1:{client.port}"}
    with client.open("GET", "events") as stream:
        status, made = client.ask("PUT", "overrides/hold", HOLD | {"note": "<b>"}, own)
        assert (status, made) == (200, {"id": "hold", **HOLD, "from": stamp(NOW), "note": "<b>", "source": "http"})
        assert any(line.startswith(b"data:") and json.loads(line[5:]) == {"overrides": [made]} for line in stream)
    eventually(lambda: rig.answers("overrides")[-1:] == [client.get("overrides")])
    status, refusal = client.ask("PUT", "overrides/other", HOLD | {"min": 1, "max": 2}, BEARER)
    assert (status, "clashes with override hold" in refusal["error"]) == (409, True)
    assert client.ask("DELETE", "overrides/hold", headers=BEARER) == (200, {"overrides": []})
    assert client.ask("DELETE", "overrides/hold", headers=BEARER)[0] == 404


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "words"),
    [
        ("", HOLD, {}, 401, "the token is missing"),
        ("", HOLD, {"Authorization": f"Bearer {TOKEN[:-1]}"}, 401, "the token is wrong"),
        (f"?token={TOKEN}", HOLD, {}, 401, "the token is missing"),
        ("", HOLD, BEARER | {"Origin": "https://evil.example"}, 403, "is a foreign origin"),
        ("", HOLD, BEARER | {"Origin": "null"}, 403, "is a foreign origin"),
        ("", HOLD, BEARER | {"Host": "evil.example", "Origin": "http://evil.example"}, 403, "--web-host"),
        ("", json.dumps(HOLD) + " " * limits.BODY_BYTES, BEARER, 413, "over 8,192 bytes"),
        ("", [json.dumps(HOLD).encode(), b" " * limits.BODY_BYTES], BEARER, 413, "over 8,192 bytes"),
        ("", HOLD | {"untill": 1}, BEARER, 400, "unknown key. Did you mean 'until'?"),
        ("", HOLD | {"key": "batery.power_kw"}, BEARER, 400, "Did you mean 'battery.power_kw'?"),
        ("", HOLD | {"min": float("nan")}, BEARER, 400, "min"),
        ("", "[" * 4000, BEARER, 400, "this is not JSON"),
        ("", b"\xff\xfe\x00", BEARER, 400, "this is not JSON"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_request_is_refused_and_changes_nothing(client, path, body, headers, status, words):
    before = client.ask("PUT", "overrides/kept", HOLD | {"min": -1, "max": 1}, BEARER)[1]
    requests = [("PUT", "kept"), ("PUT", "new"), ("POST", "new/cost"), *[("DELETE", "kept")] * (status in (401, 403))]
    for method, name in requests:
        found, answer = client.ask(method, f"overrides/{name}{path}", body, headers)
        assert (found, words in answer["error"]) == (status, True), answer
    assert client.get("overrides") == {"overrides": [before]}
    client.ask("DELETE", "overrides/kept", headers=BEARER)


def test_the_page_is_served_under_a_strict_policy_and_nothing_beside_it(client):
    with client.open("GET", "/") as page:
        policy = page.headers["Content-Security-Policy"]
        files = re.findall(r'(?:src|href)="(static/[^"]+)"', page.read().decode())
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    assert {client.open("GET", f"/{name}").status for name in files} == {200}
    for path in ("/static/../access.py", "/static/%2e%2e/access.py", "/static/", "/static/%00", "/nothing"):
        assert client.ask("GET", path)[0] in (403, 404)
    assert client.ask("GET", "status", headers={"Host": "evil.example"})[0] == 403


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_description(running):
    rig, client = running
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = ["--seed=18", "--max-examples=25", "--exclude-operation-id=events", f"--checks={checks}"]
    options += ["--phases=examples,coverage,fuzzing", f"--header=Authorization: Bearer {TOKEN}", "--no-color"]
    (rig.folder / "schemathesis.toml").write_text(SCHEMATHESIS)
    url = f"http://127.0.0.1:{client.port}/api/v1/openapi.json"
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run", url, *options]
    before = rig.daemon.output.count("set by http")
    environment = os.environ | {"UNTIL": HOLD["until"], "PYTHONPATH": str(Path(__file__).parents[4])}
    done = subprocess.run(command, cwd=rig.folder, env=environment, capture_output=True, text=True)
    for override in client.get("overrides")["overrides"]:
        eventually(lambda name=override["id"]: client.ask("DELETE", f"overrides/{name}", headers=BEARER)[0] == 200)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Tested: 9" in done.stdout
    assert rig.daemon.output.count("set by http") > before + 10, "no body got past the checks"
    assert "Traceback" not in rig.daemon.output


def test_a_flood_is_refused_and_does_not_lock_the_operator_out(rig):
    client = start(rig, "--policy", "myopic")
    assert client.ask("DELETE", "overrides/none")[0] == 401
    assert any(client.ask("DELETE", "overrides/none")[0] == 429 for _ in range(9 * limits.CHANGES_AT_ONCE))
    assert client.ask("DELETE", "overrides/none", headers=BEARER)[0] == 404


def test_the_token_stays_out_of_the_log(running):
    rig, client = running
    assert client.ask("GET", f"status?token={TOKEN}")[0] == 400
    with socket.create_connection(("127.0.0.1", client.port)) as raw:
        raw.sendall(f"GET / HTTP/1.1\r\nAuthorization Bearer {TOKEN}\0\r\n\r\n".encode())
        assert b" 400 " in raw.recv(100)
    assert TOKEN not in rig.daemon.output


def test_without_a_token_or_a_journal_it_reads_and_explains_what_it_can(rig):
    client = start(rig, "--policy", "myopic", token=False)
    assert (client.get("status")["mode"], client.get("history")["values"]["cost"]) == (None, [])
    assert (client.ask("GET", "outlook")[0], client.get("site")["can_override"]) == (404, False)
    charge_and_discharge(rig)
    status, refusal = client.ask("PUT", "overrides/hold", HOLD, BEARER)
    assert (status, "--token-file" in refusal["error"]) == (401, True)
    lines = client.get(f"explain?time={stamp(NOW - HOUR)}")["lines"]
    assert lines[:2] == [
        "In that interval: grid.power_kw 0 kW, battery.power_kw 2 kW.",
        "It saw: price 0.4 EUR/kWh, load 2 kW.",
    ]
    assert "--state" in lines[-1]
    assert client.get("explain")["lines"][0].startswith("Now: ")


def test_history_and_savings_outlive_a_kill_and_behind_a_proxy_reading_needs_the_token(rig):
    flags = "--policy", "myopic", "--state", rig.folder / "state"
    client = start(rig, *flags)
    charge_and_discharge(rig)
    rig.ask(NOW)  # its answer follows the ledger's entry
    before = client.get("history"), client.get("status")["saved"]
    client.get("explain")
    rig.daemon.kill()
    client = start(rig, *flags, "--web-host", "plant.example")
    proxied = {"Host": "plant.example", "Origin": "https://plant.example"}
    assert {client.ask("GET", path, headers=proxied)[0] for path in ("status", "events", "site", "history")} == {401}
    assert client.open("GET", "/", headers=proxied).status == 200
    history, status = (client.ask("GET", path, headers=proxied | BEARER)[1] for path in ("history", "status"))
    assert (history, status["saved"]) == before
    with client.open("GET", "events", headers=BEARER):
        rig.daemon.process.terminate()
        assert rig.daemon.wait(20) == 0


def test_the_demo_prints_its_address_has_a_past_and_ends_on_ctrl_c(spawn):
    demo = spawn("demo", "--web", "127.0.0.1:0", "--case", "home", "--speed", "3600")
    port, token = eventually(lambda: re.search(r"http://127.0.0.1:(\d+)/\nToken: (\w+)\n", demo.output), 60).groups()
    client = Client(int(port))
    eventually(lambda: (client.get("status")["time"] or "") > "2025-01-16T09", 90)
    assert len(client.get("history")["values"]["cost"]) == 24
    hold = HOLD | {"until": stamp(parse_stamp(client.get("status")["time"]) + 99 * HOUR)}
    assert client.ask("PUT", "overrides/hold", hold, {"Authorization": f"Bearer {token}"})[0] == 200
    eventually(lambda: "override" in [note["code"] for note in client.get("status")["notes"]], 60)
    demo.process.send_signal(signal.SIGINT)
    assert (demo.wait(30), "Traceback" in demo.output) == (0, False)

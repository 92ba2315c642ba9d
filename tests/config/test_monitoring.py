"""The shipped Prometheus and Grafana files, against promtool and a real Prometheus that scrapes a real run."""

import json
import math
import re
import signal
import subprocess
import time
import warnings
from contextlib import contextmanager
from string import Template
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml
from prometheus_client import Counter, Gauge, Histogram

from controller.daemon.metrics import Metrics
from tests.config.access import ROOT
from tests.servers import Peer, eventually, free_port, listening, tool

# The SDK prefers a newer dashboard format, which most installed Grafanas cannot read.
with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    from config.grafana import generate

PROMETHEUS = ROOT / "config/prometheus"
RULES = yaml.safe_load((PROMETHEUS / "dispatchd.rules.yml").read_text())["groups"][0]["rules"]
DASHBOARDS = [json.loads(path.read_text()) for path in sorted(generate.FOLDER.glob("*.json"))]
QUERIES = [(panel["title"], query) for page in DASHBOARDS for panel in page["panels"] for query in panel["targets"]]


def promtool(*arguments, text=None):
    done = subprocess.run([tool("promtool"), *arguments], input=text, capture_output=True, text=True, cwd=PROMETHEUS)
    assert done.returncode == 0, done.stdout + done.stderr


def get(port, path, **parameters):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{path}?{urlencode(parameters)}") as answer:
        return answer.read().decode()


def test_each_alert_fires_when_it_should_and_not_otherwise():
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "dispatchd.rules.test.yml")
    cases = yaml.safe_load((PROMETHEUS / "dispatchd.rules.test.yml").read_text())["tests"]
    tested = {(check["alertname"], "exp_alerts" in check) for case in cases for check in case["alert_rule_test"]}
    assert tested == {(rule["alert"], fires) for rule in RULES for fires in (True, False)}


def test_the_docs_say_what_to_do_about_each_alert():
    page = (ROOT / "docs/reference/alerts.md").read_text()
    documented = re.findall(r"^\| `(Dispatchd\w+)` \| (\w+)", page, re.MULTILINE)
    assert documented == [(rule["alert"], rule["labels"]["severity"]) for rule in RULES]


def metric_rows():
    for metric in vars(Metrics()).values():
        if isinstance(metric, Counter | Gauge | Histogram):
            (family,) = metric.describe()
            name = family.name.removeprefix("dispatchd_") + "_total" * (family.type == "counter")
            labels = ", ".join(f"`{label}`" for label in metric._labelnames)
            yield f"| `{name}` | {family.type} | {labels} | {family.documentation} |"


def test_the_docs_list_each_metric():
    page = (ROOT / "docs/reference/metrics.md").read_text()
    table = page.partition("| --- | --- | --- | --- |\n")[2].partition("\n\n")[0]
    assert table.splitlines() == list(metric_rows())


def test_the_dashboards_are_current():
    committed = {path: path.read_text() for path in generate.FOLDER.iterdir()}
    assert committed == generate.files(), "run config/grafana/generate.py"


def test_the_panels_fill_the_page_without_overlap():
    for page in DASHBOARDS:
        boxes = [panel["gridPos"] for panel in page["panels"]]
        cells = [(box["y"] + y, box["x"] + x) for box in boxes for y in range(box["h"]) for x in range(box["w"])]
        assert sorted(cells) == [divmod(cell, 24) for cell in range(len(cells))]


def test_every_query_keeps_to_the_chosen_site():
    for _, query in QUERIES:
        assert not re.search(r'\b(dispatchd_\w+|process_\w+|up|ALERTS)\b(?!\{site="\$site")', query["expr"])


@contextmanager
def prometheus(folder, target):
    """On the shipped configuration, with another port to scrape, at a quicker pace, and with no Alertmanager."""
    settings = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text().replace(":9464", f":{target}"))
    settings["global"] = dict.fromkeys(settings["global"], "200ms")
    settings["rule_files"] = [str(PROMETHEUS / name) for name in settings["rule_files"]]
    del settings["alerting"]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    port = free_port()
    command = [tool("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with subprocess.Popen([*command, f"--web.listen-address=127.0.0.1:{port}"], cwd=folder) as process:
        try:
            eventually(lambda: listening(port) and is_ready(port))
            yield port
        finally:
            process.kill()


def is_ready(port):
    try:
        return get(port, "/-/ready")
    except OSError:
        return False


def ask(port, expression, since=None):
    """The series of a query that hold a number, as Grafana would ask: now, or over a range."""
    filled = Template(expression).substitute(site="works", __interval="5m", __range="1d")
    # Bars count whole minutes, so the range takes in the running one.
    span = {"start": since, "end": time.time() + 60, "step": 0.2} if since else {}
    answer = json.loads(get(port, "/api/v1/query_range" if since else "/api/v1/query", query=filled, **span))
    return [
        (series["metric"], numbers[-1])
        for series in answer["data"]["result"]
        if (numbers := [float(v) for _, v in series.get("values") or [series["value"]] if math.isfinite(float(v))])
    ]


@pytest.mark.thorough
def test_prometheus_scrapes_a_run_and_every_panel_has_data(tmp_path, mosquitto, spawn):
    text = (ROOT / "twin/cases/works/site.toml").read_text()
    # A peak charge and an override that never bind, for their panels.
    text = text.replace("import_fee = 0.03", "import_fee = 0.03\npeak_charge = 0.01\npeak_target_kw = 700")
    text += '\n[overrides.cap]\nkey = "grid.power_kw"\nmax = 700\nuntil = "2024-03-13T00:00:00Z"\n'
    (site := tmp_path / "site.toml").write_text(text)
    target, began = free_port(), time.time()
    options = ("--clock", "telemetry", "--metrics", f"127.0.0.1:{target}", "--state", tmp_path / "state")
    daemon = spawn("run", site, "--broker", mosquitto.url, *options)
    with prometheus(tmp_path, target) as port, Peer(mosquitto.port, "dispatchd/works/settlement") as peer:
        eventually(lambda: ask(port, "dispatchd_broker_connected == 1"), 60)

        # Before any decision, the page is valid and has a series of each family, and of all that rules and panels name.
        page = get(target, "/metrics")
        promtool("check", "metrics", text=page)
        served = set(re.findall(r"^\w+", page, re.MULTILINE))
        expressions = " ".join(each["expr"] for each in [*RULES, *(query for _, query in QUERIES)])
        assert set(re.findall(r"\b(?:dispatchd|process)_\w+", expressions)) <= served
        assert all(family.name in " ".join(served) for family in Metrics().registry.collect())

        assert spawn("plant", site, "--broker", mosquitto.url, "--from", "2024-03-11", "--to", "2024-03-12").wait() == 0
        eventually(lambda: ask(port, "sum(dispatchd_decisions_total) == 24"))
        promtool("check", "metrics", text=get(target, "/metrics"))
        assert not ask(port, 'ALERTS{alertstate="firing"}')

        # The money on the dashboard is the plant's.
        eventually(lambda: len(peer.heard) == 24)
        cost = sum(json.loads(message.payload)["values"]["cost"] for message, _ in peer.heard)
        net = 'sum(dispatchd_paid_total{source="settled",kind="cost"} - dispatchd_earned_total)'
        eventually(lambda: math.isclose(ask(port, net)[0][1], cost))

        # Two faults, for the panels that show nothing else.
        peer.send("dispatchd/works/telemetry", "{")
        site.write_text(text.replace("import_kw", "inport_kw"))
        daemon.process.send_signal(signal.SIGHUP)
        ((alert, _),) = eventually(lambda: ask(port, 'ALERTS{alertstate="firing"}'))
        assert (alert["alertname"], alert["site"]) == ("DispatchdReloadFailed", "works")

        def empty_panels():
            return [title for title, query in QUERIES if not ask(port, query["expr"], query["range"] and began)]

        deadline = time.monotonic() + 10
        while (empty := empty_panels()) and time.monotonic() < deadline:
            time.sleep(0.2)
        assert not empty

        for page in DASHBOARDS:
            choices = {}
            for variable in page["templating"]["list"][1:]:
                selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
                choices[variable["name"]] = [labels[label] for labels, _ in ask(port, selector)]
            assert choices == {"site": ["works"], "currency": ["EUR"]}
        rules = json.loads(get(port, "/api/v1/rules"))["data"]["groups"][0]["rules"]
        assert [rule["health"] for rule in rules] == ["ok"] * len(RULES)

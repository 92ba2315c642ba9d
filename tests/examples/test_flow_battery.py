"""A store from another package, which does not subclass `Storage`, gets every feature of a store."""

import ast
import json
import os
import re
import subprocess
import sys
import tomllib
from math import exp
from pathlib import Path

import pytest

from tests.controller.daemon.conftest import HOUR, MIDNIGHT, Rig
from tests.servers import eventually

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/flow-battery"
SITE = (EXAMPLE / "site.toml").read_text()
TUTORIAL = (ROOT / "docs/guide/adding-a-device.md").read_text()
LEVEL, POWER = "store.energy_kwh", "store.power_kw"


def advertise(folder):
    """Writes the metadata that pip would, so that the example's entry points are found with `folder` on the path."""
    declared = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    (info := folder / "flow_battery-0.1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: flow-battery\nVersion: 0.1.0\n")
    sections = (f"[{group}]\nflow_battery = {declared[group]['flow_battery']}\n" for group in declared)
    (info / "entry_points.txt").write_text("".join(sections))
    return os.pathsep.join(map(str, (ROOT, EXAMPLE, folder)))


@pytest.fixture(scope="module", params=["on the path", pytest.param("installed", marks=pytest.mark.thorough)])
def installation(request, tmp_path_factory):
    """An interpreter that finds dispatchd and the example, and its PYTHONPATH."""
    folder = tmp_path_factory.mktemp("flow-battery")
    if request.param == "on the path":
        return sys.executable, advertise(folder)

    def run(*command):
        subprocess.run(command, cwd=folder, check=True, env=os.environ | {"PYTHONPATH": ""})

    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "wheel", "--no-deps", ROOT)
    run("env/bin/pip", "install", "--constraint", ROOT / "requirements.lock", next(folder.glob("*.whl")), EXAMPLE)
    return str(folder / "env/bin/python"), ""


@pytest.fixture
def start(installation, spawn, tmp_path, monkeypatch):
    """Starts a command with that interpreter, outside the checkout."""
    python, path = installation
    monkeypatch.setattr(sys, "executable", python)
    (tmp_path / "site.toml").write_text(SITE)
    place = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}
    return lambda *arguments, **options: spawn(*arguments, **options | place)


def output(command, status=0):
    assert command.wait() == status, command.output
    return command.output


def test_the_tutorials_backtest_trains_slopes_and_draws_the_report(start, tmp_path):
    (line,) = re.findall(r"^dispatchd (backtest .*)", TUTORIAL, re.M)
    output(start(*line.split()))
    policies = json.loads((tmp_path / "results/summary.json").read_text())["policies"]
    # Each of two days, it buys 200 / 0.9 kWh at 0.1 and spares 200 * 0.9 kWh at 0.4.
    saving = policies["myopic"]["score"] - policies["slopes"]["score"]
    assert saving == pytest.approx(2 * (180 * 0.4 - 200 / 0.9 * 0.1), rel=0.01)
    assert policies["slopes"]["violations"] == 0
    report = (tmp_path / "results/report.html").read_text()
    assert "Stored electricity" in report
    assert LEVEL in report and "What one kWh more saves" in report


def test_its_keys_are_in_the_reference(start):
    section = output(start(module="twin.site.reference")).partition('### `type = "flow_battery"`')[2].partition("##")[0]
    assert "A battery whose tanks set its energy" in section
    assert "| `tank_kwh` | number | required | What its tanks hold. |" in section


@pytest.mark.thorough
def test_the_daemon_sees_drift_and_a_stuck_level_and_calibration_corrects_its_keys(start, mosquitto, tmp_path):
    rig = Rig(tmp_path, mosquitto, start)
    rig.site.write_text(SITE.replace('"works"', '"house"'))
    with rig.peer:
        rig.start("--state", "state", "--policy", "mpc")
        # The real one holds 160 kWh, not 200, and keeps 80 % of a charge, not 90 %.
        level = power = drift = 0.0
        for hour in range(96):
            order = rig.ask(MIDNIGHT + hour * HOUR, {LEVEL: level, POWER: power})["values"][POWER]
            if hour == 95:
                break
            power = min(max(order, (level - 160) / 0.8), level * 0.9)
            change = -power * (0.8 if power < 0 else 1 / 0.9)
            drift = drift * exp(-1 / 24) + change + order * (0.9 if order < 0 else 1 / 0.9)
            level += change
        assert drift < -20
        expected = pytest.approx(drift / 200, 1e-3)  # the gauges follow the setpoints
        eventually(lambda: rig.metric("state_drift_ratio", device="store", field="energy_kwh") == expected)

        output(start("calibrate", "state", "--out", "corrected.toml"))
        corrected = tomllib.loads((tmp_path / "corrected.toml").read_text())["devices"]["store"]
        assert corrected == {
            "type": "flow_battery",
            "tank_kwh": pytest.approx(160, rel=0.01),
            "stack_kw": 40,
            "efficiency_in": pytest.approx(0.8, rel=0.01),
            "efficiency_out": pytest.approx(0.9, rel=0.01),
        }

        assert rig.rejected("stuck") == 0
        for hour in range(96, 114):
            order = rig.ask(MIDNIGHT + hour * HOUR, {LEVEL: 100, POWER: order})["values"][POWER]
        assert rig.rejected("stuck") > 0
        assert f"{LEVEL} stays at 100 while energy goes in or out" in rig.daemon.output


def test_it_imports_only_the_extension_points():
    nodes = [node for path in EXAMPLE.glob("*/*.py") for node in ast.walk(ast.parse(path.read_text()))]
    assert not any(isinstance(node, ast.Import) for node in nodes)
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert modules == {"collections.abc", "dispatchd.extensions", "flow_battery.device"}


def test_the_tutorial_is_short_and_its_code_is_the_examples():
    device, simulator = re.findall(r"```python\n(.*?)```", TUTORIAL, re.S)
    assert device == (EXAMPLE / "flow_battery/device.py").read_text()
    assert simulator == (EXAMPLE / "flow_battery/simulator.py").read_text()
    entry_points, table = re.findall(r"```toml\n(.*?)```", TUTORIAL, re.S)
    assert entry_points in (EXAMPLE / "pyproject.toml").read_text()
    assert table in SITE
    assert len(TUTORIAL.split()) <= 700

import csv
import json

import pytest

from tests.controller.daemon.conftest import HOUSE
from tests.servers import eventually

pytestmark = pytest.mark.thorough

# The lights take 2 kW. The heater takes the next 2, half of it for the tank, and the battery the rest.
WINDY = (
    HOUSE
    + """
[series.wind]
unit = "kW"
profile = [0, 2.5, 3.5, 4.5]

[devices.wind]
type = "renewable"
carrier = "power"
power = "wind"

[devices.heater]
type = "converter"
input = "power"
output = "heat"
efficiency = 1
max_kw = 2

[devices.tank]
type = "storage"
carrier = "heat"
capacity_kwh = 20
initial_kwh = 0
charge_kw = 2
discharge_kw = 2

[devices.district]
type = "grid"
carrier = "heat"
import_kw = 10
price = 0.08

[devices.radiators]
type = "load"
carrier = "heat"
power = 3

[objective]
cost_span = 1
curtailment_span_kwh = 20
"""
)


def test_the_daemon_reports_its_state_in_setpoints_results_and_metrics(rig, spawn):
    rig.site.write_text(WINDY)
    rig.start("--policy", "situation")
    period = "--from", "2025-01-15", "--to", "2025-01-16"
    plant = spawn("plant", rig.site, "--broker", rig.broker.url, *period, "--out", rig.folder / "out")
    assert plant.wait() == 0, plant.output

    states = ["release", "boiler", "tank", "battery"]
    rows = list(csv.DictReader((rig.folder / "out/live.csv").read_text().splitlines()))
    assert [row["situation"] for row in rows] == [state for state in states for _ in range(6)]
    assert [float(row["surplus_kw"]) for row in rows[::6]] == [-2, 0.5, 1.5, 2.5]
    summary = json.loads((rig.folder / "out/summary.json").read_text())["policies"]["live"]
    assert summary["situations"] == dict.fromkeys(states, 6)
    assert summary["objective"]["curtailment_membership"] == 1
    assert rig.answers()[-1]["situation"] == {"state": "battery", "boundary_kw": 4.5, "surplus_kw": 2.5}

    eventually(lambda: rig.metric("decisions_total", mode="optimal") >= 24)
    assert [rig.metric("situation", state=state) for state in states] == [0, 0, 0, 1]
    assert (rig.metric("boundary_watts"), rig.metric("surplus_watts")) == (4500, 2500)
    assert rig.metric("curtailment_price_per_kwh") == 0.05

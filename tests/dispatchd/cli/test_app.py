import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.controller.daemon.conftest import HOUSE

SITE = HOUSE.replace("profile = [2]", 'file = "load.csv", column = "load"')
LOAD = "time,load\n" + "".join(f"2025-01-{day}T{hour:02}:00:00Z,2\n" for day in (14, 15) for hour in range(24))
BACKTEST = "backtest site.toml --from 2025-01-15 --to 2025-01-16 --out out"


@pytest.fixture
def house(dispatchd):
    Path("site.toml").write_text(SITE)
    Path("load.csv").write_text(LOAD)


def results():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def test_backtest_writes_the_contracts_files_and_a_table(dispatchd, house):
    status, out, err = dispatchd(f"{BACKTEST} --policy slopes --policy myopic --policy hindsight")
    assert status == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["site"], summary["currency"], summary["intervals"]) == ("house", "EUR", 24)
    # Without the battery the day costs 24 kWh at 0.1 and 24 at 0.4. Myopic spends its 5 kWh at once; the best is to
    # buy 5 more cheaply and spend all 10 when energy is dear. Wear is 0.01 a kWh.
    costs = {name: policy["cost"] for name, policy in summary["policies"].items()}
    best = 12 + 5 * 0.11 - 10 * 0.39
    assert costs == pytest.approx({"slopes": best, "myopic": 12 - 5 * 0.09, "hindsight": best})
    rows = list(csv.DictReader(Path("out/slopes.csv").read_text().splitlines()))
    assert (rows[0]["time"], float(rows[11]["battery.energy_kwh"])) == ("2025-01-15T00:00:00Z", 10)
    assert ["slopes", "8.65", "8.65", "2.90", "25.1", "0.00"] in [line.split()[:6] for line in out.splitlines()]
    assert "trained on the forecast alone" in err


@pytest.mark.parametrize(
    ("old", "new", "flags", "words"),
    [
        ("capacity_kwh", "capacity_kw", "", ["site.toml, line 18, devices.battery.capacity_kw", "'capacity_kwh'?"]),
        ("load.csv", "laod.csv", "", ["laod.csv: no such file", "'load.csv'?"]),
        ('column = "load"', 'column = "lod"', "", ["load.csv, line 1", "no column 'lod'", "'load'?"]),
        ('"kW"', '"kw"', "", ["series.load.unit", "'kW'?"]),
        ('"kW"', '"EUR/MWh"', "", ["devices.lights.power", "needs a power", "such as kW"]),
        ("", "", "--to 2025-01-18", ["series.load", "no values from 2025-01-16T00:00:00Z", "choose dates within"]),
        ('"load", carrier = "power"', '"load", carrier = "heat"', "", ["lights.carrier", "nothing supplies", "Add a"]),
        ("", "", "--slopes cut.json", ["cut.json", "damaged", "dispatchd train"]),
        ("\ncharge_kw = 3", "\ncharge_kw = 4", "--slopes slopes.json", ["slopes.json", "do not fit site.toml"]),
        ("", "", "--policy mcp", ["--policy", "'mpc'?"]),
        ("", "", "--from 15.1.2025", ["--from", "2024-03-11"]),
        ("", "", "--to 2025-01-15", ["--to", "not after"]),
        ("", "", "--step 7min", ["--step", "does not divide 1h"]),
        ("", "", "--out site.toml/out", ["site.toml", "where a folder is needed"]),
    ],
)
def test_bad_input_exits_2_with_the_place_and_the_fix_and_leaves_results(dispatchd, house, old, new, flags, words):
    assert dispatchd("train site.toml --out slopes.json")[0] == 0
    Path("cut.json").write_text(Path("slopes.json").read_text()[:-40])
    assert dispatchd(f"{BACKTEST} --slopes slopes.json")[0] == 0
    before = results()
    Path("site.toml").write_text(SITE.replace(old, new))
    status, _, err = dispatchd(f"{BACKTEST} {flags}")
    assert status == 2
    assert [word for word in words if word not in err] == [], err
    assert results() == before


def test_a_newcomer_goes_from_init_to_samples_and_the_seed_decides_them(dispatchd):
    assert dispatchd("init mine")[0] == 0
    status, out, _ = dispatchd("check mine/site.toml")
    assert (status, "24 values a day, 20 % noise" in out) == (0, True)
    assert "already exists" in dispatchd("init mine")[2]

    runs = []
    for seed in (1, 1, 2):
        assert dispatchd(f"backtest mine/site.toml --samples 20 --policy myopic --seed {seed} --out out")[0] == 0
        runs.append(results()["myopic.csv"])
    assert runs[0] == runs[1] != runs[2]
    myopic = json.loads(results()["summary.json"])["policies"]["myopic"]
    assert myopic["score"] < myopic["var95"] < myopic["cvar95"]


def test_the_demo_runs_on_its_own_broker_and_beats_myopic(spawn, tmp_path):
    demo = spawn("demo", "--out", tmp_path / "out")
    assert demo.wait() == 0, demo.output
    live = json.loads((tmp_path / "out/summary.json").read_text())["policies"]["live"]
    assert (live["modes"], live["violations"]) == ({"optimal": 72}, 0)
    myopic = next(line for line in demo.output.splitlines() if line.startswith("myopic"))
    assert live["score"] < 0.9 * float(myopic.split()[2].replace(",", ""))


def test_a_name_that_the_terminal_cannot_show_is_escaped(house):
    Path("Zoë.toml").write_text(SITE)
    command = [Path(sys.executable).with_name("dispatchd"), "check", "Zoë.toml"]
    ended = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True, text=True)
    assert ended.returncode == 0
    assert "Zo\\xeb.toml" in ended.stdout


def test_the_commands_are_declared_without_loading_their_work():
    heavy = "numpy", "pandas", "pyomo", "highspy", "dispatchd.workflows"
    probe = f"import sys, dispatchd.cli.app; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True).stdout == "[]\n"

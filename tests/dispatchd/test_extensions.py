"""The manual's package with a policy, a forecaster and a feed, as pip would leave it on the path."""

import csv
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.controller.daemon.conftest import HOUR, MIDNIGHT, rig  # noqa: F401
from tests.servers import eventually

PAGE = (Path(__file__).parents[2] / "docs/reference/extensions.md").read_text("utf-8")
SITE = """
format = 1
name = "house"
timezone = "UTC"
interval = "1h"
series.price = { unit = "EUR/kWh", known = "ahead", feed = { provider = "night-rate", night = 0.05 } }
series.load = { unit = "kW", known = "after", file = "load.csv", column = "kW", forecaster = "last-week" }
devices.grid = { type = "grid", carrier = "power", import_kw = 20, price = "price" }
devices.lights = { type = "load", carrier = "power", power = "load" }
policies.mine = { type = "fixed-worth", worth = 0.2 }

[devices.battery]
type = "storage"
carrier = "power"
capacity_kwh = 30
initial_kwh = 0
charge_kw = 5
discharge_kw = 5
"""


def install(folder, without=""):
    (folder / "my_package.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.S)))
    groups = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.S)[1])["project"]["entry-points"]
    (info := folder / "my_package-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-package\nVersion: 1.0\n")
    sections = (f"[{g}]\n{n} = {c}\n" for g, named in groups.items() if g != without for n, c in named.items())
    (info / "entry_points.txt").write_text("".join(sections))
    (folder / "site.toml").write_text(SITE)
    # Each Wednesday takes 2 kW, and every other day 1 kW.
    rows = (f"2025-01-{day:02}T{hour:02}:00Z,{1 + (day % 7 == 1)}\n" for day in range(1, 18) for hour in range(24))
    (folder / "load.csv").write_text("time,kW\n" + "".join(rows))
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(Path(__file__).parents[2])])}


def backtest(folder, environment):
    line = "backtest site.toml --from 2025-01-15 --to 2025-01-16 --policy mine --out out"
    command = [sys.executable, "-m", "dispatchd.cli", *line.split()]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_policy_decides_on_the_feeds_prices_and_the_forecasters_load(tmp_path):
    result = backtest(tmp_path, install(tmp_path))
    assert result.returncode == 0, result.stderr
    with (tmp_path / "out/mine.csv").open() as file:
        powers = [float(row["battery.power_kw"]) for row in csv.DictReader(file)]
    assert powers[:6] == pytest.approx([-5] * 6)
    # It gives last Wednesday's 2 kW, corrected a little by past errors. The week's mean would be 1.14 kW.
    assert powers[6:21] == pytest.approx([2] * 15, abs=0.1)


def test_a_policy_type_that_nothing_implements_is_an_error(tmp_path):
    result = backtest(tmp_path, install(tmp_path, without="dispatchd.policies"))
    assert result.returncode == 2
    assert "nothing implements the type 'fixed-worth'" in result.stderr


@pytest.mark.parametrize(("group", "key"), [("forecasters", "load.forecaster"), ("feeds", "price.feed.provider")])
def test_a_name_that_no_package_adds_is_refused_at_its_key(tmp_path, group, key):
    result = backtest(tmp_path, install(tmp_path, without=f"dispatchd.{group}"))
    assert result.returncode == 2
    assert f"series.{key}: no installed package adds" in result.stderr


@pytest.mark.thorough
def test_the_daemon_fetches_a_feed(rig):  # noqa: F811
    rig.start("--policy", "mine", "--verbose", env=install(rig.folder))
    rig.ask(MIDNIGHT, {"battery.energy_kwh": 0})  # tells it the time
    eventually(lambda: "fetched price" in rig.daemon.output)
    answer = rig.ask(MIDNIGHT + 7 * HOUR, {"battery.energy_kwh": 10})
    assert (answer["mode"], answer["values"]["battery.power_kw"]) == ("optimal", pytest.approx(2, abs=0.1))

"""The examples in docs/reference/devices.md are valid, and can be dispatched."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.sites import days, load, run, site_of
from tests.twin.devices.units import market

PAGE = Path(__file__).parents[3] / "docs/reference/devices.md"
EXAMPLES = re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.S)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_runs(example):
    tables = tomllib.loads(example)
    # A backtest has no telemetry but its own, so a live series gets a profile.
    series = {name: {"profile": [1]} | table for name, table in tables.get("series", {}).items()}
    around = {"grid": market(0.2), "pipe": market(0.05, carrier="heat"), "house": load()}
    site = site_of(around | tables["devices"], series)
    result = run(site, "myopic", days(site)[:2])
    assert result.modes == {"optimal"} and not result["violations"].any()

"""The examples in docs/reference/flexible-loads.md are valid, and can be dispatched."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.sites import grid, run, site_of

PAGE = Path(__file__).parents[3] / "docs/reference/flexible-loads.md"
EXAMPLES = re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.S)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sessions.csv").write_text("plugged_in,departure,energy_kwh,site\n2024-06-10T07:00Z,2024-06-10T15:00Z,9,north")
    tables = tomllib.loads(example)
    result = run(site_of({"grid": grid()} | tables["devices"], tables.get("series")), "hindsight")
    assert result.modes == {"optimal"}
    assert result["grid.power_kw"].sum() > 0

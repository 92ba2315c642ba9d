import pytest

from simulators.bench.scenario import load_scenario
from tests.controller.daemon.conftest import HOUSE

HEAD = 'format = 1\nsite = "site.toml"\nday = 2025-01-15\n'


@pytest.fixture
def scenario(tmp_path):
    """Reads a scenario on the house, whose battery holds 5 of 10 kWh and moves 3 kW, beside a load of 2 kW."""

    def read(text, site=HOUSE, head=HEAD):
        (tmp_path / "site.toml").write_text(site)
        (tmp_path / "scenario.toml").write_text(head + text)
        return load_scenario(tmp_path / "scenario.toml")

    return read

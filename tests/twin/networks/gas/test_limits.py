"""The error of the linear model where it matters: how near the plant comes to a limit that the controller rides."""

import numpy as np
import pytest

from tests.gases import burner, gas_grid, table_site
from tests.sites import days, powers, run

NODES = 20


def errors(folder, seed, loops):
    """For a day of overload on a random network, the unused share of the allowed drop from 5² to 3² bar²."""
    rng = np.random.default_rng(seed)
    ends = [(rng.integers(max(node - 4, 0), node), node) for node in range(1, NODES)]
    ends += [rng.choice(NODES, 2, replace=False) for _ in range(loops)]
    pipes = [f"{start},{end},{rng.uniform(300, 2000)},{rng.uniform(0.05, 0.12)}," for start, end in ends]
    places = rng.choice(np.arange(1, NODES), 5, replace=False).tolist()
    series = {f"demand{node}": powers(rng.uniform(0, 12_000, 24).tolist()) for node in places}
    devices = {f"load{node}": burner(node, f"demand{node}") for node in places} | {"gas": gas_grid(import_kw=1e6)}
    site = table_site(folder, pipes, devices, series, [f"{node},3,," for node in range(NODES)])
    result = run(site, "myopic", days(site))
    assert result.modes == {"optimal"} and not result["pipes.diverged"].any()
    riding = sum(result[f"load{node}.shed_kw"] for node in places) > 0
    return (result["pipes.min_pressure_bar"][riding] ** 2 - 3**2) / (5**2 - 3**2)


@pytest.mark.parametrize("networks", [1, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("loops", "over", "under"), [(0, 1e-6, 0.05), (1, 0.02, 0.15), (5, 0.05, 0.15)])
def test_the_plant_stays_near_the_limit_that_the_controller_rides(tmp_path, networks, loops, over, under):
    unused = np.concatenate([errors(tmp_path, seed, loops) for seed in range(networks)])
    print(f"{loops} loops, {len(unused)} intervals: least, median, most", np.quantile(unused, [0, 0.5, 1]).round(4))
    print(f"past the limit in {np.count_nonzero(unused < -1e-6)}")
    assert -over < unused.min() <= unused.max() < under

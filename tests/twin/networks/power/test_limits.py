import numpy as np

from tests.feeders import long_feeder, site_on
from tests.sites import grid
from twin.networks.power.limits import find_limits
from twin.networks.power.linear import LinearFlow
from twin.networks.power.losses import Injections


def test_a_few_rows_stand_for_all_limits_of_a_long_feeder(tmp_path):
    circuit = site_on(devices={"grid": grid()}, **long_feeder(tmp_path, 330)).networks["feeder"].circuit
    patterns = np.zeros((330, 4), dtype=complex)
    patterns[[100, 200, 329], [0, 1, 2]] = 1, 1, 1j
    patterns[:, 3] = -circuit.load / 4000
    injections = Injections(patterns, np.array([-1000, -1000, -1000, 0]), np.array([1000, 1000, 1000, 4000]))
    flow = LinearFlow(circuit, "lindistflow")
    limits = find_limits(flow, injections, is_lossy=False, margin=0, can_shed=True)
    assert len(limits) < 200  # of 8,554

    samples = np.random.default_rng(0).uniform(injections.lower, injections.upper, (6000, 4)).T
    allowed = np.all([limit.gains @ samples <= limit.room for limit in limits], axis=0)
    response = flow.response(patterns @ samples)
    in_band = (abs(flow.voltage(0.5 + response.buses.real) - 1) <= 0.1 + 1e-6).all(axis=0)
    loading = (abs(response.lines) / circuit.limit_kva[:, None]).max(axis=0)
    assert 200 < allowed.sum() < 5800
    assert (in_band & (loading <= 1 + 1e-6))[allowed].all()
    assert allowed[in_band & (loading <= 0.99)].all()

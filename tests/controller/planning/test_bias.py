"""A load that runs 20 % above its forecast until noon and 20 % below it after, of which only past days tell."""

from statistics import NormalDist

import numpy as np
import pytest

from controller.forecasting.history import History
from controller.planning.neural.equipment import equipment_of
from controller.planning.neural.network import shapes
from controller.planning.neural.past_errors import relative_errors
from controller.planning.neural.planner import plan_by
from controller.planning.planners import make_plan
from dispatchd.workflows.train_planner import network_for
from tests.controller.planning.neural.sites import case
from tests.controller.planning.sites import KEY, market, request_of
from tests.sites import DAY, archive_of, load, powers, site_of, stored
from twin.base.errors import InputError
from twin.site.planner_options import NeuralOptions
from twin.site.release import Release

PAST_DAYS = 90
TRUE_MEAN = np.repeat([120, 80], 12)
BEST = TRUE_MEAN + 3 * NormalDist().inv_cdf(0.03 / (0.03 + 0.01))
"""The newsvendor's quantile."""


@pytest.fixture(scope="module")
def archive():
    devices = {"grid": market(import_kw=200), "load": load("load")}
    site = site_of(devices, {"load": stored(powers(forecast="expected"))}, timezone="UTC")
    actual = np.random.default_rng(0).normal(TRUE_MEAN, 3, (PAST_DAYS, 24)).ravel()
    first = site.calendar.midnight(DAY) - 24 * PAST_DAYS
    return archive_of(site, first, {"load": actual}, {"load": np.full(24 * (PAST_DAYS + 1), 100)})


def test_the_benchmark_buys_the_forecast_as_it_was_given(archive):
    assert make_plan(request_of(archive, "forecast")).values[KEY] == pytest.approx(100)


def test_the_stochastic_planner_learns_it(archive):
    assert np.abs(make_plan(request_of(archive)).values[KEY] - BEST).mean() < 1


@pytest.mark.thorough
@pytest.mark.parametrize(("keys", "days"), [({}, 28), ({"preset": "you", "learning_rate": 2e-3}, PAST_DAYS - 1)])
def test_each_network_learns_it_once(archive, keys, days):
    options = NeuralOptions(type="neural", batches=400, width=16, **keys)
    network = network_for(archive, archive.site.calendar.midnight(DAY), options, seed=0)
    assert f"the errors of {days} days" in network.basis
    assert np.abs(plan_by(network, request_of(archive, "neural")).values[KEY] - BEST).mean() < 1


def test_the_preset_has_the_papers_sizes_unless_a_key_says_otherwise():
    options = NeuralOptions(type="neural", preset="you", batches=5)
    assert (options.batches, options.learning_rate, options.batch_days, options.batch_outcomes) == (5, 1e-5, 4, 55)
    layers = shapes(equipment_of(case("hub")), 4, options.width, is_plain=True)
    assert [size for _, size in layers] == [768, 576, 384, 24 * 11]


def errors_of(archive, actual, forecast):
    history = History(archive.site)
    history.learn(Release(0, {"load": np.ravel(actual)}, {"load": np.tile(forecast, len(actual))}))
    return relative_errors(history, np.arange(np.size(actual)).reshape(len(actual), -1))["load"]


def test_days_with_a_gap_or_an_extreme_error_are_left_out(archive):
    actual = [[0, 2, 110], [0, 9, 90], [1, 2, 100], [0, 2, 150], [0, 2, np.nan]]
    errors = errors_of(archive, actual, [0.0, 2.0, 100.0])
    assert errors == pytest.approx(np.array([[0, 0, 0.1], [0, 0.45, -0.1], [0, 0, 0]]))


def test_too_few_such_days_are_refused(archive):
    with pytest.raises(InputError, match="within 45 %, and there are 1"):
        errors_of(archive, [[110.0], [200.0], [20.0]], [100.0])

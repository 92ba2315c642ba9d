from dataclasses import replace

import numpy as np
import pytest

from controller.forecasting.markov import ChainSettings, fit_chain, stationary

HOUR = 3600
QUARTERS = ChainSettings(fast=(0.25, 0.5, 0.75), slow=(0.5,), half_life=HOUR, pool=0)


def chain_of(by_day, settings=QUARTERS):
    errors, slots = np.ravel(by_day).astype(float), np.shape(by_day)[1]
    return fit_chain(errors[:, None], errors, np.arange(len(errors)) % slots, (1, slots), settings, HOUR)


def test_each_time_of_day_has_the_means_of_its_own_quarters():
    chain = chain_of(np.column_stack([np.arange(8), 10 * np.arange(8)]))
    assert chain.errors[..., 0] == pytest.approx(np.array([[0.5, 2.5, 4.5, 6.5], [5, 25, 45, 65]]))
    assert chain.states.edges[0] == pytest.approx([1.5, 3.5, 5.5])


def test_a_shared_tail_raises_a_thin_one_but_never_past_what_it_has_seen():
    thin, heavy = [0, 1, 2, 3, 4, 5, 6, 7], [0, 0, 0, 0, 0, 0, 8, 8]
    by_day = np.column_stack([thin, heavy, heavy, heavy])
    own, shared = (chain_of(by_day, replace(QUARTERS, shares_tail=each)).errors[..., 0] for each in (False, True))
    assert (own[0, -1], shared[0, -1]) == pytest.approx((6.5, 7))
    assert shared[1, -1] == pytest.approx(8)
    assert (shared >= own).all()


def test_independent_errors_visit_every_quarter_equally():
    chain = chain_of(np.random.default_rng(0).normal(size=(400, 24)))
    assert stationary(chain.transitions).reshape(4, 2).sum(axis=1) == pytest.approx(0.25, abs=0.01)
    assert chain.states.slow_centres[0] < chain.states.slow_edges[0] < chain.states.slow_centres[1]

from collections import defaultdict
from dataclasses import replace

import pytest

from tests.controller.calibration.made_up import HALL, TRUTH, boilers, estimates, finding_of, hall, store

STORE = TRUTH | {"round_trip": 0.81}
SEEDS = 40


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("journal", "truth"),
    [
        (store, STORE),
        (lambda seed: replace(store(seed, meter=0.6), orders={}), STORE),
        (hall, HALL),
        (boilers, {"efficiency": 0.8}),
    ],
    ids=["store", "shadow", "building", "converter"],
)
def test_intervals_cover_the_truth_and_are_not_padded(journal, truth):
    errors = defaultdict(list)
    for seed in range(SEEDS):
        for key, estimate in estimates(finding_of(journal(seed))).items():
            errors[key].append(abs(estimate.value - truth[key]) / estimate.margin)
    assert errors
    for key, shares in errors.items():
        assert len(shares) == SEEDS, key
        # A true 95 % interval misses over 6 times in 40 with a chance of 0.3 %, and a third of it misses 20 times.
        assert sum(share > 1 for share in shares) <= 6, key
        assert sum(share > 1 / 3 for share in shares) >= 8, key

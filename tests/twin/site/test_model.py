import pickle

import pytest

from tests.sites import battery, grid, load, site_of
from twin.base.errors import InputError


def fingerprint(**keys):
    return site_of({"grid": grid(), "battery": battery(**keys)}).fingerprint


def test_the_fingerprint_follows_only_what_slopes_depend_on():
    assert fingerprint() == fingerprint(initial_kwh=10) == fingerprint(safe_kw=5) == fingerprint(wear_cost=0.0)
    assert len({fingerprint(), fingerprint(capacity_kwh=101), fingerprint(wear_cost=0.01)}) == 3


def test_only_further_grids_on_a_carrier_get_a_setpoint():
    site = site_of({"main": grid(), "spare": grid(), "gas": grid(carrier="gas")})
    assert list(site.controls) == ["spare.power_kw"]


def test_a_site_in_use_can_be_sent_to_a_worker():
    site = site_of({"grid": grid(), "house": load(), "battery": battery()})
    assert site.controls
    assert pickle.loads(pickle.dumps(site)) == site


def test_an_unknown_policy_gets_a_suggestion():
    with pytest.raises(InputError, match=r"^policy: .*'myopic'\?"):
        site_of({"grid": grid()}).policy("miopic")

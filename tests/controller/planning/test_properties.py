"""What must hold on any site with a planned position."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from tests.controller.audit import breaches
from tests.controller.policies.test_properties import is_untroubled, sagged
from tests.sites import run
from tests.strategies import cases

MARKUPS = {"short_price": {"series": "price", "add": 0.03}, "long_price": {"series": "price", "add": -0.01}}
KEPT = ("type", "carrier", "import_kw", "export_kw", "import_fee")


def planned(case):
    devices = {
        name: {key: keys[key] for key in KEPT} | MARKUPS | {"price": "price", "position": "planned"}
        if keys["type"] == "grid"
        else keys
        for name, keys in case.tables["devices"].items()
    }
    planners = {"stochastic": {"type": "stochastic", "scenarios": 3, "risk": {"alpha": 0.5, "weight": 0.5}}}
    return replace(case, tables=case.tables | {"devices": devices, "planners": planners, "planner": "stochastic"})


@settings(max_examples=settings().max_examples // 5)
@given(cases(rules=True).map(planned))
@pytest.mark.parametrize("policy", ["myopic", pytest.param("schedule", marks=pytest.mark.slow)])
def test_a_plan_is_made_within_the_limits_and_none_beats_the_ideal(policy, case):
    archive, steps, series = case.build()
    site = archive.site
    result, ideal = (run(archive, name, steps) for name in (policy, "hindsight"))
    assert is_untroubled(result) and not any(plan.fallback for plan in result.plans)
    for key, name in site.planned.items():
        assert np.all((-site.devices[name].export_kw <= result[key]) & (result[key] <= site.devices[name].import_kw))
    assert ideal["imbalance_cost"].sum() == pytest.approx(0, abs=1e-3)
    assert not breaches(case.tables, series, site.calendar.hours, result)
    assert result.score >= ideal.score - 1e-3 or sagged(result, site) or result["violations"].any()

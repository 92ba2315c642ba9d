"""What must hold on any site whose stores and cars have rules."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.controller.audit import SLACK, audit
from tests.sites import CAUSAL, RIVALS, run
from tests.strategies import cases_with_store_rules

QUICK = {"slopes": {"segments": 4, "samples": 4}}


def taper_kw(keys, level):
    """At a step, a level within the solver's tolerance of it still has the higher power."""
    levels, shares = zip(*keys.get("taper", [[1, 1]]), strict=True)
    return keys["charge_kw"] * np.interp((level - SLACK) / keys["capacity_kwh"], levels, shares, left=1)


@pytest.mark.thorough
@given(cases_with_store_rules(), st.sampled_from([*CAUSAL, *RIVALS, "situation"]))
def test_energy_is_conserved_and_every_rule_is_kept(case, policy):
    archive, steps, series = case.build()
    site, devices = archive.site, case.tables["devices"]
    sees_all = all(site.series[name].known != "after" for name in ("demand", "sun"))
    for name in ("hindsight", policy):
        result = run(archive, name, steps, **QUICK.get(name, {}))
        assert "fallback" not in result.modes, [setpoints.notes for setpoints in result.setpoints]
        audit(case.tables, series, site.interval / 3600, result)
        is_exact = name == "hindsight" or (sees_all and name not in ("block", "schedule"))
        for device, keys in devices.items():
            if keys["type"] == "ev":
                ordered = np.abs([setpoints.values[f"{device}.power_kw"] for setpoints in result.setpoints])
                assert ((ordered < SLACK) | (ordered > keys["min_kw"] - SLACK)).all(), name
            if keys["type"] != "storage" or not is_exact or result.record.summary()["unmet_kwh"] > 1e-3:
                continue
            power = result[f"{device}.power_kw"]
            assert (-power <= taper_kw(keys, result[f"{device}.energy_kwh"]) + 10 * SLACK).all(), name
            for grid, own in devices.items():
                if own["type"] == "grid" and own["carrier"] == keys["carrier"]:
                    meter = result[f"{grid}.power_kw"]
                    assert keys["grid_charging"] or not ((power < -SLACK) & (meter > SLACK)).any(), name
                    assert keys["grid_export"] or not ((power > SLACK) & (meter < -SLACK)).any(), name

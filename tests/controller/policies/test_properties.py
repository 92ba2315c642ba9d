"""What must hold on any site."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.controller.audit import SLACK, audit, breaches
from tests.sites import CAUSAL, RIVALS, ask, controller_of, run
from tests.strategies import cases

QUICK = {"slopes": {"segments": 4, "samples": 4}}


def sagged(result, site):
    """Whether losses took a store further below its minimum."""
    stores = ((key, state) for key, state in site.states.items() if state.is_storage)
    levels = ((np.append(state.initial, result[key]), state.lower) for key, state in stores)
    return any((level[1:] < np.minimum(level[:-1], lower) - SLACK).any() for level, lower in levels)


def can_be_forced(case, policy):
    """Whether a rule may leave no way to balance: a run with nothing to supply it, or a start that turns out badly."""
    devices = case.tables["devices"].values()
    return any(
        keys["type"] == "appliance" or (policy != "hindsight" and keys.get("min_kw") and "min_on" in keys)
        for keys in devices
    )


def premium(result, site):
    """What the controller adds to the cost of shed load, so that shedding is no way around a peak. It is not billed."""
    shed_kw = sum(result[f"{name}.shed_kw"].sum() for name in site.demands)
    return site.shed_premium * site.calendar.hours * shed_kw


def is_untroubled(result):
    """An overload degrades the decision after it."""
    return result.modes == {"optimal"} or ("fallback" not in result.modes and result["violations"].any())


@settings(max_examples=settings().max_examples // 10)
@given(cases(rules=True))
@pytest.mark.parametrize(  # a schedule searches over a whole day's starts and stops, which can take seconds
    "policy", [pytest.param(name, marks=[pytest.mark.thorough] * (name == "schedule")) for name in RIVALS]
)
def test_each_rival_conserves_energy_and_scores_no_lower_than_hindsight(policy, case):
    archive, steps, series = case.build()
    result, bound = (run(archive, name, steps) for name in (policy, "hindsight"))
    assert is_untroubled(result)
    score = audit(case.tables, series, archive.site.interval / 3600, result)
    assert not breaches(case.tables, series, archive.site.interval / 3600, result)
    # A rigid plan can leave a carrier unbalanced, which costs nothing in the score.
    saving = bound.score + premium(bound, archive.site) - score - premium(result, archive.site)
    assert saving <= 1e-3 or sagged(result, archive.site) or result["violations"].any()


@settings(max_examples=settings().max_examples * 2 // 5)
@given(cases(rules=True))
def test_every_policy_conserves_energy_and_none_scores_below_hindsight(case):
    archive, steps, series = case.build()
    site = archive.site
    results = {policy: run(archive, policy, steps, **QUICK.get(policy, {})) for policy in ["hindsight", *CAUSAL]}
    scores = {policy: audit(case.tables, series, site.interval / 3600, result) for policy, result in results.items()}
    scores = {policy: score + premium(results[policy], site) for policy, score in scores.items()}
    sees_all = all(site.series[name].known != "after" for name in ("demand", "sun"))
    for policy, result in results.items():
        assert is_untroubled(result), (policy, [setpoints.notes for setpoints in result.setpoints])
        assert not breaches(case.tables, series, site.interval / 3600, result), policy
        if (sees_all or policy == "hindsight") and not can_be_forced(case, policy):
            assert result.record.summary()["unmet_kwh"] < 1e-3, policy
            assert not result["violations"].any(), policy
        # Hindsight pays to keep every store's minimum, so it bounds only the runs that keep them too.
        # The same goes for a connection's limits, which a load that is known too late can break.
        if not sagged(result, site) and not result["violations"].any():
            assert scores[policy] >= scores["hindsight"] - 1e-3, policy


@given(cases(fewest_stores=1))
def test_slopes_rise_with_the_level(case):
    archive, steps, _ = case.build()
    controller = controller_of(archive, "slopes", segments=6, samples=12)
    ask(controller, steps.start, {})
    values = controller.policy.slopes.values
    assert values.shape[1:] == (len(archive.site.states), 6)
    assert np.isfinite(values).all()
    assert (np.diff(values) >= 0).all()


@settings(max_examples=settings().max_examples // 2)
@given(cases(fewest_stores=1, rules=True), st.sampled_from(CAUSAL), st.data())
def test_any_measured_state_has_a_decision_that_moves_no_further_out(case, policy, data):
    archive, steps, _ = case.build()
    site, controller = archive.site, controller_of(archive, policy, **QUICK.get(policy, {}))
    shares = st.sampled_from([-0.1, 0.0, 0.15, 1.0, 1.5]) | st.floats(-0.1, 1.5)
    ask(controller, steps.start, {})
    for step in steps:
        levels = {key: state.upper * data.draw(shares) for key, state in site.states.items()}
        for key, state in site.states.items():  # validation refuses what is not plausible
            levels[key] = levels[key] if state.is_storage else float(np.clip(levels[key], *state.plausible))
        readings = {name: data.draw(st.sampled_from([0.0, 35.0, 1e5, -40.0])) for name in ("demand", "sun")}
        setpoints = controller.dispatcher.decide(
            controller.observe(site.calendar.start(step), levels | readings)
        ).setpoints
        assert setpoints.mode != "fallback", setpoints.notes
        for key, state in site.states.items():
            if not state.is_storage:
                continue
            discharge = setpoints.values[key.replace("energy_kwh", "power_kw")]
            if levels[key] <= state.lower:
                assert discharge <= SLACK
            if levels[key] >= state.upper and not site.devices[key.partition(".")[0]].loss_per_hour:
                assert discharge >= -SLACK

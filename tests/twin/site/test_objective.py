"""Liu's eq. 23-29, by hand.

All day 100 kW of wind has no load. Two buyers each take 50 kW of it, and charge 0.01 and 0.05 a kWh for that. So the
cheapest day costs nothing and curtails 2,400 kWh, and the day that curtails nothing costs 12 + 60 = 72.
"""

from datetime import date

import pytest

from tests.sites import grid, powers, renewable, run, site_of, stored
from twin.site.objective import membership

DEVICES = {
    "near": grid(1, export_price=-0.01, export_kw=50),
    "far": grid(1, export_price=-0.05, export_kw=50),
    "wind": renewable(100),
}


@pytest.mark.parametrize(("cost", "expected"), [(90, 1), (100, 1), (110, 0.75), (120, 0.5), (140, 0), (500, 0)])
def test_the_membership_of_cost(cost, expected):
    assert membership(cost, best=100, span=40) == expected


@pytest.mark.parametrize(("taken", "expected"), [(950, 1), (900, 1), (850, 0.75), (700, 0), (0, 0)])
def test_the_membership_of_wind_is_eq_28(taken, expected):
    """Of 1,000 kWh at most 900 can be taken, and the span is 200."""
    assert membership(1000 - taken, best=100, span=200) == expected


@pytest.mark.parametrize("policy", ["myopic", "slopes", "hindsight"])
@pytest.mark.parametrize(
    ("weight", "price", "cost", "curtailed", "satisfaction"),
    [
        (0, 0, 0, 2400, 1),
        (0.2, 0.0075, 0, 2400, 0.8),
        (0.5, 0.03, 12, 1200, 0.5 * 0.5 + 0.5 * 60 / 72),
        (0.8, 0.12, 72, 0, 0.8),
        (1, 6, 72, 0, 1),
    ],
)
def test_the_weight_picks_the_point_of_most_satisfaction(policy, weight, price, cost, curtailed, satisfaction):
    summary = run(site_of(DEVICES, objective={"curtailment_weight": weight}), policy).record.summary()
    assert (summary["cost"], summary["curtailed_kwh"]) == pytest.approx((cost, curtailed), abs=1e-6)
    assert summary["objective"] == pytest.approx(
        {
            "curtailment_price": price,
            "cost_span": 72,
            "curtailment_span_kwh": 2400,
            "best_score": 0,
            "least_curtailed_kwh": 0,
            "cost_membership": 1 - cost / 72,
            "curtailment_membership": 1 - curtailed / 2400,
            "satisfaction": satisfaction,
        },
        abs=1e-6,
    )


def test_hindsight_gives_up_an_objective_that_is_past_its_bend():
    """At 0.6 / 0.4 * 6 / 600 = 0.015 a kWh only the near buyer is used, which leaves both memberships at 0."""
    site = site_of(DEVICES, objective={"curtailment_weight": 0.6, "cost_span": 6, "curtailment_span_kwh": 600})
    satisfactions = [run(site, name).record.summary()["objective"]["satisfaction"] for name in ("myopic", "hindsight")]
    assert satisfactions == pytest.approx([0, 0.6])


def test_only_the_named_renewables_count():
    devices = DEVICES | {"wind": renewable(30), "sun": renewable(70)}
    objective = {"renewables": ["wind"], "cost_span": 3, "curtailment_span_kwh": 100}
    result = run(site_of(devices, objective=objective), "myopic")
    assert (result["wind.power_kw"][0], result["sun.power_kw"][0]) == pytest.approx((30, 0))


def test_slopes_trained_for_one_weight_do_not_fit_another():
    tops = [{}, *({"objective": {"curtailment_weight": weight}} for weight in (0.3, 0.6, 0.6))]
    assert len({site_of(DEVICES, **top).fingerprint for top in tops}) == 3


@pytest.mark.parametrize(
    ("objective", "wind", "series", "message"),
    [
        ({"cost_span": 1}, 100, None, "one span is given without the other"),
        ({"cost_span": 1, "curtailment_span_kwh": 1, "reference_days": 2}, 100, None, "none is derived"),
        ({"curtailment_weight": 1.5}, 100, None, "less than or equal to 1"),
        ({"renewables": ["near"]}, 100, None, "'near' is not a renewable"),
        ({"reference_day": date(9999, 12, 31)}, 100, None, "out of range"),
        ({}, 0, None, "the cheapest dispatch also curtails least"),
        ({}, "wind", {"wind": powers()}, "wind only arrives live"),
        ({}, "wind", {"wind": stored(powers())}, "need a day of wind"),
    ],
)
def test_an_objective_that_cannot_be_met_is_refused(objective, wind, series, message):
    with pytest.raises(ValueError, match=message):
        site_of(DEVICES | {"wind": renewable(wind)}, series, objective=objective)

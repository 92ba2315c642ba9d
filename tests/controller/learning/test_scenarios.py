"""Training on scenarios that are drawn from stated noise."""

import numpy as np
import pytest
from scipy.stats import norm

from controller.core.cycle import Controller
from controller.learning.rare_events import refined
from controller.learning.slopesfile import decode_slopes, encode_slopes
from controller.learning.sweep import Sweep
from controller.learning.training import LEARNERS, Training
from controller.policies import make_policy
from tests.sites import DAY, battery, days, grid, heater, load, powers, run, site_of
from twin.site.archive import Archive
from twin.site.policy_options import SlopesOptions


def noisy_site(profile, import_kw=1000, store=None, **noise):
    devices = {"grid": grid(0.1, import_kw=import_kw), "load": load("x", shed_cost=10), "store": store or battery()}
    return site_of(devices, {"x": powers(profile, noise=0.1, **noise)})


def training_of(site, **keys):
    options = SlopesOptions.model_validate({"type": "slopes", "retrain": False, "horizon": "24h"} | keys)
    archive, first = Archive.load(site), days(site, DAY).start
    controller = Controller(archive, make_policy(options, archive))
    controller.catch_up(site.calendar.start(first))
    return Training.at(first, controller.forecaster, {}, options, 0)


def loads(horizon, inputs):
    return inputs[..., np.ptp(horizon.inputs, axis=0).max(axis=0).argmax()]


@pytest.mark.parametrize(("name", "count"), [("spar", 1), ("batch", 50)])
def test_every_pass_has_new_scenarios(name, count):
    training = training_of(noisy_site([100] * 24), learner=name, batch=count, segments=2)
    learner, seen = LEARNERS[name](horizon := training.horizon(), training.options, 0), []
    for _ in range(3):
        learner.improve()
        seen.append(loads(horizon, learner.sampler.horizon.inputs))
    assert np.shape(seen) == (3, count, 23)
    assert len(np.unique(seen)) == np.size(seen)
    assert np.std(seen) == pytest.approx(10, rel=0.2)


def test_the_weather_and_a_fleets_limits_are_random_in_training():
    # Pan's eq. 28. A deviation of 2 K through walls of 0.5 kW/K is one of 1 kW, and each other is a tenth of its mean.
    series = {
        "outdoor": {"unit": "degC", "profile": [0] * 24, "noise": 2, "noise_kind": "absolute"},
        "wait": {"unit": "pu", "profile": [0.5] * 24, "noise": 0.1},
        **{name: powers([kw] * 24, noise=0.1) for name, kw in (("cars", 40), ("least", 10), ("most", 60))},
    }
    fleet = {"type": "ev_fleet", "max_kw": 100, "deferrable_kwh": 200, "power": "cars", "deferrable": "wait"}
    house = {"type": "building", "capacity_kwh_per_k": 2, "loss_kw_per_k": 0.5, "outdoor": "outdoor", "heating_kw": 30}
    devices = {"grid": grid(), "heater": heater(), "fleet": fleet | {"min_power": "least", "max_power": "most"}}
    devices["house"] = house | {"comfort_min": 18, "comfort_max": 22, "initial_c": 20}
    horizon = training_of(site_of(devices, series)).horizon()
    spreads = dict(zip(horizon.stage.input_names, horizon.redrawn(100, 0).inputs.std(axis=(0, 1)), strict=True))
    expected = {"house.free_heat": 1, "fleet.demand": 4, "fleet.allowed": 10, "fleet.least": 1, "fleet.most": 6}
    assert {name: spreads[name] for name in expected} == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("noise", "kept"), [({}, 0), ({"noise_half_life": "1h"}, 0.5)])
def test_a_look_ahead_in_training_expects_only_what_lasts_of_the_present_deviation(noise, kept):
    horizon = training_of(noisy_site([100] * 24, **noise)).horizon()
    seen = loads(horizon, horizon.redrawn(5, 0, lookahead=2).seen_from(18, np.arange(5), 3)) - 100
    assert seen == pytest.approx(seen[:, :1] * [1, kept, kept**2], abs=1e-3)


def test_a_shortage_too_rare_for_the_sweep_is_held_in_reserve():
    # A newsvendor. At 23:00 the load exceeds the tie one day in twenty. A kWh held for that costs 0.1 and saves 10.
    store = battery(capacity_kwh=40, initial_kwh=0, charge_kw=40, discharge_kw=40, wear_cost=0.05)
    training = training_of(noisy_site([10] * 23 + [100], 116.45, store), segments=10, samples=10, batch=100)
    horizon = training.horizon()
    horizon = horizon.redrawn(100, 1)
    (sweep := Sweep(horizon, training.options, 0)).learn()
    slopes = refined(horizon, training.options, 0, sweep.slopes)
    shortfalls = 16.45 + 4 * np.arange(11)
    unserved = 10 * (norm.pdf(shortfalls / 10) - shortfalls / 10 * norm.sf(shortfalls / 10))
    exact = -0.05 + (10 - 0.1) * np.diff(unserved) / 4
    assert np.abs(slopes[-2, 0] - exact)[:3].sum() < np.abs(sweep.slopes[-2, 0] - exact)[:3].sum() / 2


def test_a_site_that_never_sheds_keeps_the_sweeps_slopes():
    training = training_of(noisy_site([100] * 24), segments=4, samples=8)
    (sweep := Sweep(training.horizon(), training.options, 0)).learn()
    assert (training.run().values == sweep.slopes).all()


def test_the_whole_curve_is_saved():
    site = noisy_site([100] * 24)
    slopes = training_of(site, learner="batch", batch=4, passes=2, risk={"alpha": 0.5, "weight": 0.5}).run()
    assert decode_slopes(encode_slopes(slopes).encode(), site, "file").curve == slopes.curve
    assert slopes.curve[0].cost < min(slopes.curve[0][3:])


@pytest.mark.thorough
@pytest.mark.parametrize("known", ["now", "after", "ahead"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"type": "cuts", "passes": 2, "horizon": "24h"},
        {"samples": 8, "segments": 4, "horizon": "25h", "lookahead": 1, "retrain": False},
        {"learner": "spar", "passes": 3, "horizon": "24h", "lookahead": 2, "projection": "overwrite"},
        {"learner": "batch", "passes": 2, "batch": 1, "initial_slopes": {}, "risk": {"alpha": 0.9, "weight": 1}},
    ],
)
def test_the_options_run_together(keys, known):
    series = {"x": powers([100] * 24, noise=10, noise_kind="absolute", noise_half_life="3h", known=known)}
    devices = {"grid": grid(0.1, import_kw=115), "load": load("x"), "store": battery()}
    options = dict(keys)
    day = run(site_of(devices, series), options.pop("type", "slopes"), **options)
    assert day.modes == {"optimal"}

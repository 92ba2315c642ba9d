"""The default policy where states share a limit or a deadline."""

from datetime import date

import numpy as np
import pytest

from controller.learning.coupling import chosen_lookahead
from tests.sites import battery, controller_of, days, efficient, grid, load, powers, prices, run, site_of
from twin.messaging.messages import Readings

MONDAY = date(2025, 6, 2)


def car(**keys):
    stay = {"arrival": "18:00", "departure": "07:00", "arrival_kwh": 20, "target_kwh": 53, "initial_kwh": 53}
    return {"type": "ev", "capacity_kwh": 60, "charge_kw": 11} | stay | keys


def test_two_cars_on_one_fuse_both_leave_full():
    site = site_of({"grid": grid(0.25, import_kw=11.5), "house": load(0.5), "a": car(), "b": car()})
    result = run(site, "slopes", days(site, MONDAY, 3))
    assert result["a.shortfall_kwh"].max() == result["b.shortfall_kwh"].max() == pytest.approx(0, abs=1e-6)
    assert result.score == pytest.approx(0.25 * (72 * 0.5 + 4 * 33))


@pytest.mark.parametrize("policy", ["slopes", "mpc"])
def test_a_deadline_is_met_early_at_equal_cost_so_a_slow_car_is_still_full(policy):
    devices = {"grid": grid("price", import_kw=20), "house": load(0.4), "car": car(target_kwh=50)}
    site = site_of(devices, {"price": prices([0.1] * 7 + [0.3] * 17)}, interval="30min")
    controller, level = controller_of(site, policy), 20.0
    for step in days(site, MONDAY, 2)[36:62]:
        setpoints = controller.step(Readings(site.calendar.start(step), {"car.energy_kwh": level}))
        level += 0.5 * min(setpoints.values["car.power_kw"], 7.4)
    assert level == pytest.approx(50)


def test_a_tank_is_hot_by_its_time():
    wanted = {
        "unit": "degC",
        "default": 45,
        "periods": [{"value": 62, "start": "13:00", "end": "14:00", "days": "wed"}],
    }
    tank = {"type": "building", "capacity_kwh_per_k": 0.3, "loss_kw_per_k": 0.002, "outdoor": 18, "gains": -0.2}
    tank |= {
        "comfort_min": "wanted",
        "comfort_max": 65,
        "initial_c": 48,
        "heating_carrier": "electricity",
        "heating_kw": 2,
    }
    series = {"price": prices([0.3] * 2 + [0.1] * 3 + [0.3] * 19), "wanted": wanted}
    site = site_of({"grid": grid("price", import_kw=20), "tank": tank}, series)
    assert run(site, "slopes", days(site, date(2025, 6, 3), 2))["tank.temperature_c"][24 + 13] >= 62 - 1e-4


@pytest.mark.parametrize(
    ("more", "options", "intervals"),
    [
        ({}, {}, 0),
        ({"second": battery()}, {}, 0),
        ({"grid": grid(peak_charge=10)}, {}, 0),
        ({"grid": grid(peak_charge=10), "second": battery()}, {}, 36),
        ({"battery": battery(ramp_kw_per_hour=5)}, {}, 24),
        ({"car": car()}, {}, 24),
        ({"car": car()}, {"lookahead": 0}, 0),
        ({"car": car()}, {"correct_every": "5min"}, 24),
    ],
)
def test_it_looks_a_day_ahead_only_where_it_must(more, options, intervals):
    site = site_of(
        {"grid": grid(), "load": load(), "battery": battery()} | more, policies={"p": {"type": "slopes"} | options}
    )
    assert chosen_lookahead(site, site.policy("p")) == intervals


def random_site(seed):
    """Any mix of cars, a ramp, a building and a peak charge, on a tight connection and a noisy load."""
    rng = np.random.default_rng(seed)
    has_cars, has_ramp, has_building, has_peak = (rng.integers(1, 16) >> np.arange(4)) & 1
    hours, count = np.arange(24), int(rng.integers(1, 4)) * has_cars
    price = 0.25 + 0.1 * np.sin((hours - rng.uniform(8, 16)) * np.pi / 12) + rng.normal(0, 0.04, 24)
    demand = 6 + 4 * np.sin((hours - rng.uniform(5, 12)) * np.pi / 12) + rng.uniform(0, 2, 24)
    devices = {
        "grid": grid("price", import_kw=18 + 2 * count + 3 * has_building)
        | ({"peak_charge": rng.uniform(2, 15)} if has_peak else {}),
        "house": load("demand"),
        **{f"car{n}": car(arrival=f"{rng.integers(16, 22)}:00", target_kwh=rng.uniform(35, 53)) for n in range(count)},
    }
    if has_ramp or not (has_cars or has_building) or rng.uniform() < 0.5:
        sizes = {"capacity_kwh": 30, "initial_kwh": 15, "charge_kw": 8, "discharge_kw": 8, "leftover_value": 0.2}
        devices["battery"] = battery(**sizes, **efficient(0.95)) | (
            {"ramp_kw_per_hour": rng.uniform(2, 6)} if has_ramp else {}
        )
    if has_building:
        devices["rooms"] = {
            "type": "building",
            "capacity_kwh_per_k": rng.uniform(3, 10),
            "loss_kw_per_k": 0.25,
            "outdoor": 5,
        }
        devices["rooms"] |= {
            "heating_carrier": "electricity",
            "heating_kw": 4,
            "heating_efficiency": 3,
            "initial_c": 20,
        }
    series = {"price": prices(price.round(3).tolist()), "demand": powers(demand.round(2).tolist(), noise=0.1)}
    return site_of(
        {
            name: {k: float(v) if isinstance(v, np.number) else v for k, v in keys.items()}
            for name, keys in devices.items()
        },
        series,
    )


def missed(result):
    return sum(
        result[key].sum()
        for key in result.record.columns
        if key.endswith((".shortfall_kwh", ".shed_kw", ".discomfort_c"))
    )


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 40))])
def test_it_meets_mpcs_targets_and_keeps_its_saving(seed):
    site = random_site(seed)
    # The last days of a month, so that what is decided for a peak is also what is billed.
    myopic, mpc, ours = (run(site, policy, days(site, date(2025, 6, 27), 4)) for policy in ("myopic", "mpc", "slopes"))
    assert missed(ours) <= missed(mpc) + 1e-4
    assert ours["violations"].sum() <= mpc["violations"].sum()
    assert myopic.score - ours.score >= 0.95 * (myopic.score - mpc.score)

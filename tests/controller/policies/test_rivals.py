"""Each rival against a hand calculation."""

import numpy as np
import pytest

from controller.learning.slopesfile import decode_slopes, encode_slopes
from tests.sites import archive_of, ask, battery, controller_of, days, grid, load, powers, prices, run, site_of, stored
from twin.base.errors import InputError

# Three cheap hours and then a dear one, over and over. The store can cover one hour of the load.
DEVICES = {"grid": grid("price"), "load": load(), "battery": battery(capacity_kwh=50, initial_kwh=0, wear_cost=0.001)}
SITE = site_of(DEVICES, {"price": prices([0.10, 0.11, 0.12, 0.5] * 6)})


@pytest.mark.parametrize(
    ("policy", "options", "first_hours"),
    [
        ("block", {"intervals": 2}, [-50, 50, -50, 50]),
        ("block", {"intervals": 3}, [-50, 0, 50, 0]),  # the dear hour starts a block, and finds the store empty
        ("mpc", {"lookahead": 1}, [-50, 0, 0, 50]),
        ("schedule", {}, [-50, 0, 0, 50]),
        ("risk-mpc", {}, [-50, 0, 0, 50]),
        ("cuts", {"passes": 6}, [-50, 0, 0, 50]),
    ],
)
def test_what_each_sees_of_a_dear_hour(policy, options, first_hours):
    result = run(SITE, policy, days(SITE)[:4], **options)
    assert result["battery.power_kw"].tolist() == pytest.approx(first_hours)


def test_a_schedule_is_kept_whatever_happens_but_does_not_curtail_extra_sun():
    devices = DEVICES | {"pv": {"type": "renewable", "carrier": "electricity", "power": "sun"}}
    site = site_of(devices, {"price": prices([0.10, 0.11, 0.12, 0.5] * 6), "sun": powers([10])})
    controller, first = controller_of(site, "schedule"), days(site).start
    ask(controller, first, {"sun": 10, "battery.energy_kwh": 0})
    orders = ask(controller, first + 3, {"sun": 25, "battery.energy_kwh": 0}).values
    assert (orders["battery.power_kw"], orders["pv.power_kw"]) == (40, 25)


@pytest.mark.parametrize("net_kw", [10, -10])
def test_at_equal_cost_mpc_uses_the_store_now_and_the_grid_later(net_kw):
    # The store cannot take or cover it all, and the prices are flat, so the plan costs the same whichever goes first.
    devices = {"grid": grid(0.2, export_kw=100, export_price=0.05), "load": load(10 + net_kw), "battery": battery()}
    site = site_of(devices | {"pv": {"type": "renewable", "carrier": "electricity", "power": 10}})
    assert run(site, "mpc", days(site)[:3])["battery.power_kw"].tolist() == pytest.approx([net_kw] * 3)


@pytest.mark.parametrize(("weight", "charge"), [(0.0, 0), (0.5, -50)])
def test_weight_on_cvar_buys_insurance_that_the_mean_would_not(weight, charge):
    # On one day in ten, 01:00 needs 50 kW at 0.5. Insuring costs 0.1 a kWh and saves 0.05 in the mean.
    devices = DEVICES | {"load": load("load"), "battery": battery(capacity_kwh=50, initial_kwh=0, loss_per_hour=0.01)}
    site = site_of(devices, {"price": prices([0.1, 0.5] + [0.0] * 22), "load": stored(powers(forecast="guess"))})
    first, actual = days(site).start, np.full((40, 24), 0.0)
    actual[25, 1] = 50
    archive = archive_of(site, first - 30 * 24, {"load": actual.ravel()}, {"load": np.zeros(40 * 24)})
    controller = controller_of(archive, "risk-mpc", scenarios=10, risk={"alpha": 0.9, "weight": weight})
    assert ask(controller, first, {"load": 0, "battery.energy_kwh": 0}).values["battery.power_kw"] == pytest.approx(
        charge, abs=6
    )


def test_cuts_are_saved_and_run_alone_and_no_other_policy_takes_them():
    first = run(SITE, "cuts", days(SITE)[:4], passes=6)
    saved = decode_slopes(encode_slopes(first.controller.policy.slopes).encode(), SITE, "file")
    again = run(SITE, "cuts", days(SITE)[:4], saved, retrain=False)
    assert again["battery.power_kw"].tolist() == pytest.approx([-50, 0, 0, 50])
    with pytest.raises(InputError, match="not trained for a policy of type slopes"):
        controller_of(SITE, "slopes", saved)

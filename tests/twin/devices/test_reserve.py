import pytest
from pydantic import ValidationError

from tests.simulators.plant.plants import drive, plant_of
from tests.sites import ask, controller_of, days, grid, load, prices, site_of
from tests.twin.devices.stores import MPC, POLICIES, cheap_night, home_battery, hours, monday


@pytest.mark.parametrize("policy", POLICIES)
def test_it_gets_to_its_reserve_at_once_and_trades_only_above_it(policy):
    result = monday(*cheap_night(reserve_kwh="60%"), policy)
    assert result["battery.energy_kwh"][0] == pytest.approx(5)  # though the next hour is cheaper
    assert result["battery.energy_kwh"][1:].min() == pytest.approx(6, abs=0.11)
    assert result["battery.below_reserve_kwh"].sum() == pytest.approx(1)
    assert result["violations"].sum() == 0


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("keys", [{}, {"peak_charge": 12}])
def test_it_is_spent_before_load_is_shed_and_then_refilled(keys, policy):
    outage = [{"start": "2025-06-02T02:00:00", "end": "2025-06-02T08:00:00"}]
    devices = {
        "grid": grid(0.3, import_kw=20, outages=outage, **keys),
        "house": load(1, shed_cost=10),
        "battery": home_battery(initial_kwh=8, reserve_kwh=8),
    }
    result = monday(devices, {}, policy, 14, interval="1h")
    assert result["house.shed_kw"].sum() == pytest.approx(0, abs=1e-6)
    assert result["violations"].sum() == 0
    if not keys:
        assert result["battery.energy_kwh"][9:].min() >= 8 - 1e-6


@pytest.mark.parametrize("policy", ["slopes", MPC, "hindsight"])
def test_a_reserve_by_time_of_day_is_filled_ahead_at_the_lowest_price(policy):
    series = {
        "price": prices(hours(0.3, h1_5=0.1)),
        "backup": {"unit": "kWh", "default": 0, "periods": [{"value": 8, "start": "06:00", "end": "12:00"}]},
    }
    devices = {"grid": grid("price"), "house": load(1), "battery": home_battery(reserve_kwh="backup")}
    result = monday(devices, series, policy, interval="30min")
    assert result["battery.energy_kwh"][12:24].min() >= 8 - 1e-6
    left = result["battery.energy_kwh"][-1]
    assert result.score - 0.3 * left == pytest.approx((4 + 10) * 0.1 + (20 - 10) * 0.3)


def test_a_live_reserve_is_nothing_until_it_arrives():
    site = site_of({"grid": grid(), "battery": home_battery(reserve_kwh="storm")}, {"storm": {"unit": "%"}})
    controller, first = controller_of(site, "slopes"), days(site).start
    assert ask(controller, first, {"battery.energy_kwh": 0}).values["battery.power_kw"] == 0
    assert ask(controller, first + 1, {"battery.energy_kwh": 0, "storm": 90}).values["battery.power_kw"] == -5


def test_drawing_on_it_while_the_grid_has_room_is_a_violation():
    plant = plant_of({"grid": grid(), "house": load(3), "battery": home_battery(initial_kwh=6, reserve_kwh=5)})
    assert [drive(plant, battery=1).values["violations"] for _ in range(2)] == [0, 1]


@pytest.mark.parametrize(("reserve", "problem"), [(11, "above 'capacity_kwh'"), ("120%", "above"), (-1, "negative")])
def test_one_outside_the_store_is_refused(reserve, problem):
    with pytest.raises(ValidationError, match=problem):
        site_of(*cheap_night(reserve_kwh=reserve))

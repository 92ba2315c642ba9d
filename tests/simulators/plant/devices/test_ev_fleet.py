import numpy as np
import pytest

from tests.simulators.plant.plants import plant_of
from tests.sites import grid, load
from tests.twin.devices.fleets import logged
from twin.base.errors import InputError
from twin.messaging.messages import Mode, Setpoints


def hours_of(plant, count, power=0, shed=0):
    """Holds one pair of setpoints, or none if `power` is None, and gives the fleet's results by field."""
    rows, values = [], {"cars.power_kw": power, "cars.shed_kw": shed}
    while len(rows) < count:
        setpoints = None if power is None else Setpoints(plant.time, plant.time + 3600, Mode.OPTIMAL, values)
        if settlement := plant.advance(setpoints):
            rows.append(settlement.values)
    return {key.removeprefix("cars."): np.array([row[key] for row in rows]) for key in rows[0]}


def test_power_goes_to_the_car_with_the_least_laxity(tmp_path):
    plant = plant_of({"grid": grid(), "cars": logged(tmp_path, [(0, 5, 10), (0, 6, 40), (0, 9, 10)])})
    result = hours_of(plant, 1, power=14)
    assert plant.simulators["cars"].cars.owed == pytest.approx([6, 30, 10])
    assert result["deferred_kwh"] == pytest.approx([30 - 14])


@pytest.mark.parametrize("seconds", [3600, 300])
def test_a_car_with_no_time_to_spare_charges_whatever_the_setpoint(tmp_path, seconds):
    plant = plant_of({"grid": grid(), "cars": logged(tmp_path, [(0.5, 3.25, 15)])}, seconds=seconds)
    result = hours_of(plant, 4, shed=100)
    assert result["power_kw"] == pytest.approx([0, 2.5, 10, 2.5])
    assert not result["shed_kw"].any()


def test_it_starts_early_where_cars_share_a_limit(tmp_path):
    plant = plant_of({"grid": grid(), "cars": logged(tmp_path, [(0, 4, 10)] * 3, max_kw=10)})
    result = hours_of(plant, 4)
    assert result["power_kw"] == pytest.approx([0, 10, 10, 10])
    assert not result["shed_kw"].any()


def test_an_order_to_shed_is_obeyed_if_the_fleet_allows_it(tmp_path):
    plant = plant_of({"grid": grid(), "cars": logged(tmp_path, [(0, 1, 10)], always_fill=False)})
    result = hours_of(plant, 1, shed=4)
    assert [*result["power_kw"], *result["shed_kw"], *result["cost"]] == pytest.approx([6, 4, 6 * 0.1 + 4 * 20 * 0.1])


def test_without_setpoints_cars_charge_on_arrival_as_they_did_before_the_run(tmp_path):
    plant = plant_of({"grid": grid(), "cars": logged(tmp_path, [(-1, 9, 15), (1.5, 9, 12)])})
    assert hours_of(plant, 4, power=None)["power_kw"] == pytest.approx([5, 5, 7, 0])


def test_a_weak_island_first_delays_cars_and_then_sheds_them_before_a_dearer_load(tmp_path):
    cars = logged(tmp_path, [(0, 1, 10), (0, 9, 10)])
    engine = {"type": "generator", "carrier": "electricity", "max_kw": 12, "cost": {"power": 0.1}, "balances": True}
    result = hours_of(plant_of({"engine": engine, "load": load(5), "cars": cars}), 1, power=20)
    found = [result[key][0] for key in ("power_kw", "shed_kw", "short_cars", "load.shed_kw", "violations")]
    assert found == pytest.approx([7, 3, 1, 0, 0])


def test_a_car_that_leaves_before_its_stated_time_is_short_and_one_that_states_none_is_not(tmp_path):
    cars = logged(tmp_path, [(0, 3, 20, 4), (0, 3, 10, None)], {"stated_departure": "stated"})
    result = hours_of(plant_of({"grid": grid(), "cars": cars}), 3)
    assert result["power_kw"] == pytest.approx([10, 0, 10])
    assert result["shed_kw"] == pytest.approx([0, 0, 10])


@pytest.mark.parametrize("seconds", [3600, 300])
def test_a_fleet_of_series_keeps_above_its_lower_bound(seconds):
    cars = {"type": "ev_fleet", "max_kw": 30, "power": 10, "deferrable_kwh": 15, "power_factor": 0.8}
    plant = plant_of({"grid": grid(), "cars": cars}, seconds=seconds)
    result = hours_of(plant, 3)
    assert result["power_kw"] == pytest.approx([0, 5, 10])
    assert result["shed_kw"] == pytest.approx(0, abs=1e-9)
    assert plant.simulators["cars"].reactive_kvar == pytest.approx(-7.5)


def test_a_period_that_the_log_does_not_cover_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not cover 2024-06-09T22:00:00Z"):
        plant_of({"grid": grid(), "cars": logged(tmp_path, [(-30, -20, 5)])}).advance(None)

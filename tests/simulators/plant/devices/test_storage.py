import pytest

from tests.simulators.plant.plants import drive, plant_of
from tests.sites import battery, grid

KEYS = {"min_kwh": 15, "charge_efficiency": 0.8, "discharge_efficiency": 0.5, "wear_cost": 0.01}


@pytest.mark.parametrize(
    ("start", "loss", "setpoint", "power", "end"),
    [
        (50, 0, -20, -20, 58),
        (50, 0, 20, 20, 30),
        (50, 0, -900, -50, 70),
        (96, 0, -50, -10, 100),
        (25, 0, 50, 10, 15),
        (50, 0.19, 0, 0, 45),
        (100, 0.19, -50, -25, 100),
        (50, 0.19, 50, 30, 15),
        (15, 0.19, 50, 0, 13.5),
        # Outside its band it keeps its level, and moves only inwards.
        (14, 0, 20, 0, 14),
        (14, 0, -1, -1, 14.4),
        (101, 0, -20, 0, 101),
        (101, 0, 0.5, 0.5, 100.5),
    ],
)
def test_half_an_hour(start, loss, setpoint, power, end):
    store = battery(initial_kwh=start, loss_per_hour=loss, **KEYS)
    values = drive(plant_of({"grid": grid(0, export_kw=100), "b": store}, interval="30min"), b=setpoint).values
    assert (values["b.power_kw"], values["b.energy_kwh"]) == pytest.approx((power, end))
    assert values["b.unmet_kw"] == pytest.approx(setpoint - power)
    assert values["cost"] == pytest.approx(0.005 * abs(power))


def test_wear_counts_both_ways_within_an_interval():
    plant = plant_of({"grid": grid(0, export_kw=100), "b": battery(**KEYS)}, seconds=1800)
    drive(plant, b=-20)
    values = drive(plant, b=20).values
    assert (values["b.power_kw"], values["b.energy_kwh"], values["cost"]) == pytest.approx((0, 38, 0.2))

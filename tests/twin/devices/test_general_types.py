"""Chillers, electric boilers and stores of any carrier need no types of their own."""

import pytest

from tests.sites import battery, grid, heater, load
from tests.twin.devices.units import played


def powers(result, *names):
    assert not result["violations"].any()
    assert result["cost"] == pytest.approx(result.expected)
    return [pytest.approx(result[f"{name}.power_kw"].tolist(), abs=1e-6) for name in names]


def test_an_absorption_chiller_takes_over_when_power_is_dear():
    # Its cold costs 0.035 / 0.7 = 0.05 a kWh, and the electric chiller's a quarter of the price.
    devices = {
        "grid": grid("price"),
        "steam": grid(0.035, carrier="heat"),
        "electric": heater(output="cooling", efficiency=4),
        "absorption": heater(input="heat", output="cooling", efficiency=0.7),
        "hall": load(70, carrier="cooling"),
    }
    result = played(devices, price=[0.16, 0.24])
    assert powers(result, "electric", "absorption", "steam") == [[70, 0], [0, 70], [0, 100]]
    assert result.score == pytest.approx(70 * 0.04 + 70 * 0.05)


@pytest.mark.parametrize(("carrier", "efficiency"), [("heat", 0.98), ("cooling", 4)], ids=["boiler", "chiller"])
def test_a_thermal_store_is_filled_on_cheap_power(carrier, efficiency):
    devices = {
        "grid": grid("price"),
        "maker": heater(output=carrier, efficiency=efficiency),
        "store": battery(carrier=carrier, initial_kwh=0, loss_per_hour=0.1),
        "hall": load(36, carrier=carrier),
    }
    result = played(devices, price=[0.1, 0.3])
    assert powers(result, "maker", "store") == [[76, 0], [-40, 36]]
    assert result.score == pytest.approx(0.1 * 76 / efficiency)


def test_a_gas_store_carries_a_boiler_past_the_limit_of_its_connection():
    devices = {
        "gas": grid(0.04, carrier="gas", import_kw=60),
        "holder": battery(carrier="gas", initial_kwh=0),
        "boiler": heater(input="gas", efficiency=0.9),
        "hall": load("demand", carrier="heat"),
    }
    assert powers(played(devices, demand=[18, 90]), "gas", "holder", "hall") == [[60, 60], [-40, 40], [18, 90]]

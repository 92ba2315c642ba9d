"""A decision inside an interval still lands on what is due at its end."""

import pytest

from tests.controller.core.seconds import Rig, controller_of, shop
from tests.sites import days, grid, prices, site_of
from twin.messaging.messages import Readings


@pytest.mark.parametrize("policy", [{}, {"correct_every": "1s"}, {"type": "mpc", "correct_every": "1s"}], ids=str)
def test_a_car_keeps_its_power_in_the_interval_before_it_leaves(policy):
    car = {"type": "ev", "capacity_kwh": 60, "arrival": "00:00", "departure": "01:00", "charge_kw": 11}
    devices = {"grid": grid("price"), "car": car | {"arrival_kwh": 20, "target_kwh": 26}}
    site = site_of(devices, {"price": prices([0.3])}, policies={"p": {"type": "myopic"} | policy})
    controller, start = controller_of(site), site.calendar.start(days(site).start)
    # 6 kWh in an hour. The price moves each time, so that it decides again without a loop too.
    for count, second in enumerate([0, 1, 59, 1801, 3570, 3599]):
        readings = {"car.energy_kwh": 20 + 6 * second / 3600, "price": 0.3 + 0.01 * count}
        answer = controller.step(Readings(start + second, readings))
        assert (answer.time, answer.values["car.power_kw"]) == (start + second, pytest.approx(6))
        assert controller.last.expected["car.energy_kwh"] == pytest.approx(26)


@pytest.mark.thorough
def test_the_energy_lands_on_the_position_despite_a_late_meter():
    site = shop(position=20, short_price=0.9, long_price=-0.3, export_price=None)
    rig = Rig(controller_of(site), meter_delay=2, lag=3, noise=0.01)
    rig.time -= 30
    rig.run(30, 20)
    # For five minutes the battery's 50 kW fall 20 short, which the other ten must make up for with 10 kW less.
    first, rest = rig.run(300, 90), rig.run(600, 30)
    assert (first.sum() + rest.sum()) / 900 == pytest.approx(20, abs=0.05)
    assert abs(rest[20:-30] - 10).max() < 1.5

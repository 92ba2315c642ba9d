"""What brings a new decision inside an interval, with no fast loop."""

import numpy as np
import pytest

from tests.sites import battery, controller_of, days, grid, load, powers, prices, site_of
from twin.messaging.messages import Forecast, Readings

SITE = site_of(
    {
        "grid": grid("price", import_kw=20, export_kw=50, import_limit="allowed"),
        "load": load("demand"),
        "battery": battery(wear_cost=0.5),
    },
    {"price": prices(), "demand": powers(), "allowed": powers()},
    interval="15min",
)
NOW = SITE.calendar.start(days(SITE).start)
USUAL = {"price": 0.3, "demand": 10, "allowed": 20, "battery.energy_kwh": 50}


@pytest.mark.parametrize(
    ("news", "discharge_kw"),
    [
        ({"price": 12}, 50),
        ({"demand": 26}, 6),
        ({"allowed": 4}, 6),
        ({"grid.power_kw": 27, "battery.power_kw": 0}, 7),
        ({"price": 0.3001}, None),
        ({"demand": 19, "grid.power_kw": 19}, None),
    ],
    ids=["price", "load", "limit", "meter", "rounding", "within the limit"],
)
def test_only_a_price_or_a_limit_cannot_wait(news, discharge_kw):
    controller = controller_of(SITE, "myopic")
    first = controller.step(Readings(NOW, USUAL))
    answer = controller.step(Readings(NOW + 23, USUAL | news))
    if discharge_kw is None:
        assert answer is first
    else:
        assert (answer.time, answer.valid_until) == (NOW + 23, NOW + 900)
        assert answer.values["battery.power_kw"] == pytest.approx(discharge_kw)
        assert controller.step(Readings(NOW + 24, USUAL | news)) is answer


def test_so_does_a_price_on_the_forecast_topic():
    controller, readings = controller_of(SITE, "myopic"), {key: v for key, v in USUAL.items() if key != "price"}
    for price, late, discharge_kw in ((0.3, 0, 0), (12, 23, 50)):
        controller.catch_up(NOW)
        controller.revise(Forecast(NOW, 900, {"price": np.array([price, *[0.3] * 95])}), NOW + late)
        assert controller.step(Readings(NOW + late, readings)).values["battery.power_kw"] == discharge_kw

"""One day's forecast in a wrong unit does not colour the days after it."""

from datetime import date

import numpy as np
import pytest

from simulators.backtest.loop import close_loop
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from tests.sites import Run, controller_of, days
from twin.messaging.messages import Forecast
from twin.site.archive import Archive
from twin.sitefile import load_site

pytestmark = pytest.mark.slow


def cost_of_the_next_eight_days(archive, tell=None):
    """`tell` gets the load forecast of the first day, in W, as that day begins."""
    site = archive.site
    steps = days(site, date(2024, 3, 11), 9)
    controller, start = controller_of(archive, "slopes", period=steps), site.calendar.start(steps.start)
    if tell:
        controller.catch_up(start)
        tell(controller, Forecast(start, 3600, {"load": 1000 * archive.forecast("load", steps.start, 24)}))
    result = Run(controller, Record(site), [])
    close_loop(Plant(archive, steps), result, result.record)
    return float(np.sum(result["cost"][24:]))


def by_message(controller, forecast):
    assert controller.revise(forecast, forecast.start) is None


@pytest.fixture(scope="module")
def campus(shared):
    archive = Archive.load(load_site(shared / "sites/campus.toml"))
    return archive, cost_of_the_next_eight_days(archive)


def test_the_next_eight_days_cost_what_they_would_have(campus):
    archive, clean = campus
    cost = cost_of_the_next_eight_days(archive, by_message)
    assert cost == pytest.approx(clean, rel=0.002)

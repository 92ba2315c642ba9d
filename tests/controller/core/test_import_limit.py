import pytest

from controller.forecasting.history import Layer
from controller.notes import Code
from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT
from tests.sites import ask, controller_of, days, grid, powers, site_of
from tests.sites import load as load_of
from twin.sitefile import parse_site

NINE = MIDNIGHT // HOUR + 9


def charging(policy="mpc"):
    """A house with a limit of 10 kW, whose empty battery has begun to charge in the last three cheap hours."""
    controller = controller_of(parse_site(HOUSE), policy)
    assert ask(controller, NINE, {"load": 2, "battery.energy_kwh": 0}).values["battery.power_kw"] == pytest.approx(-3)
    return controller


@pytest.mark.parametrize("policy", ["mpc", "slopes"])
@pytest.mark.parametrize(("meter", "battery"), [(11, -2), (13, 0), (15, 2), (19, 3)])
def test_the_battery_gives_way_to_the_load_that_only_the_meter_sees(policy, meter, battery):
    controller = charging(policy)
    answer = ask(controller, NINE + 1, {"load": 2, "battery.energy_kwh": 3, "grid.power_kw": meter})
    assert answer.values == pytest.approx({"battery.power_kw": battery, "lights.shed_kw": 0})
    assert answer.mode == "degraded"
    assert (Code.OVER_IMPORT_LIMIT, "grid.power_kw") in [(note.code, note.subject) for note in controller.last.notes]
    assert controller.history.read(Layer.ACTUAL, NINE + 1, NINE + 2)[controller.history.rows["load"]] == 2


@pytest.mark.parametrize(("meter", "battery", "mode"), [(10, 0, "degraded"), (2, -3, "optimal")])
def test_it_charges_again_only_once_that_load_has_gone(meter, battery, mode):
    controller = charging()
    ask(controller, NINE + 1, {"load": 2, "battery.energy_kwh": 3, "grid.power_kw": 13})
    answer = ask(controller, NINE + 2, {"load": 2, "battery.energy_kwh": 3, "grid.power_kw": meter})
    assert (answer.values["battery.power_kw"], answer.mode) == (pytest.approx(battery), mode)


@pytest.mark.parametrize(("load", "meter", "battery"), [(2, 10, -3), (9, 12, -1)])
def test_a_meter_within_its_limit_or_in_line_with_the_series_changes_nothing(load, meter, battery):
    answer = ask(charging(), NINE + 1, {"load": load, "battery.energy_kwh": 3, "grid.power_kw": meter})
    assert (answer.values["battery.power_kw"], answer.mode) == (pytest.approx(battery), "optimal")


def test_a_limit_that_has_just_fallen_does_not_make_the_last_reading_an_overload():
    series = {"limit": powers([10] * 10 + [4] * 14, known="ahead"), "load": powers()}
    controller = controller_of(
        site_of({"grid": grid(import_kw=10, import_limit="limit"), "house": load_of("load")}, series), "myopic"
    )
    nine = days(controller.site)[9]
    ask(controller, nine, {"load": 8})
    assert ask(controller, nine + 1, {"load": 2, "grid.power_kw": 8}).mode == "optimal"

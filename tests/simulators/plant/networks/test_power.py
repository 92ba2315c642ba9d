import pytest

from tests.feeders import feeder, one_line
from tests.simulators.plant.plants import drive, plant_of
from tests.sites import battery, grid, load

# 1,000 kW behind 5 ohms at 10 kV: v² - v + 0.05 = 0.
VOLTAGE = (1 + 0.8**0.5) / 2
LOSS_KW = 1000 / VOLTAGE - 1000


def plant_on(keys, seconds=None, import_kw=1e5, **devices):
    return plant_of({"grid": grid(import_kw=import_kw)} | devices, seconds=seconds, networks=feeder(**keys))


@pytest.mark.parametrize(("file_kw", "scale", "device_kw"), [(1000, 1, 0), (250, 2, 500), (0, 1, 1000)])
def test_the_grid_pays_for_loads_and_losses(tmp_path, file_kw, scale, device_kw):
    plant = plant_on(one_line(tmp_path, file_kw) | {"load_scale": scale}, works=load(device_kw, node="b"))
    values = drive(plant).values
    assert values["feeder.loss_kw"] == pytest.approx(LOSS_KW)
    assert values["feeder.min_voltage_pu"] == pytest.approx(VOLTAGE)
    assert values["cost"] == pytest.approx(0.1 * (1000 + LOSS_KW))
    assert values["violations"] == 0


@pytest.mark.parametrize(
    ("limits", "violations"),
    [
        ({"min_voltage_pu": 0.95}, 1),
        ({"max_voltage_pu": 0.94}, 1),
        ({"line_limits_kva": {"b-a": 1050}}, 1),
        ({"line_limit_kva": 1060}, 0),
        ({"line_limit_kva": 900, "min_voltage_pu": 0.95}, 2),
        ({"line_limit_kva": 1050, "physics": "dc"}, 0),
        ({"min_voltage_pu": 0.95, "slack_voltage_pu": 1.02}, 0),
    ],
)
def test_each_broken_limit_is_a_violation(tmp_path, limits, violations):
    assert drive(plant_on(one_line(tmp_path, 1000) | limits)).values["violations"] == violations


def test_bus_loads_overload_the_connection_unless_they_are_shed(tmp_path):
    plant = plant_on(one_line(tmp_path, 1500), import_kw=1000 + LOSS_KW)
    values = drive(plant).values
    assert (values["feeder.shed_kw"], values["violations"]) == (0, 1)
    values = drive(plant, feeder=500).values
    assert values["feeder.shed_kw"] == pytest.approx(500)
    assert values["cost"] == pytest.approx(0.1 * (1000 + LOSS_KW) + 40 * 0.1 * 500)
    assert values["violations"] == 0


def test_reactive_power_raises_the_voltage(tmp_path):
    statcom = {"type": "statcom", "max_kvar": 1000, "node": "b"}
    values = drive(plant_on(one_line(tmp_path, r_ohm=0, x_ohm=5), statcom=statcom), statcom=1000).values
    assert values["feeder.max_voltage_pu"] == pytest.approx((1 + 1.2**0.5) / 2)


def test_the_lowest_voltage_is_the_worst_of_an_intervals_ticks(tmp_path):
    plant = plant_on(one_line(tmp_path), 1800, battery=battery(node="b", capacity_kwh=1000, charge_kw=1000))
    drive(plant, battery=-1000)
    values = drive(plant, battery=0).values
    assert values["feeder.min_voltage_pu"] == pytest.approx(VOLTAGE)
    assert values["feeder.loss_kw"] == pytest.approx(LOSS_KW / 2)


def test_a_flow_that_does_not_converge_is_reported_and_the_run_goes_on(tmp_path, caplog):
    plant = plant_on(one_line(tmp_path, 6000))  # the line can deliver 5,000 kW at most
    for _ in range(2):
        values = drive(plant).values
        assert values["feeder.diverged"] == 1
        assert values["violations"] == 2
    assert caplog.text.count("does not converge") == 1
    values = drive(plant, feeder=5000).values
    assert values["feeder.diverged"] == 0
    assert values["feeder.loss_kw"] == pytest.approx(LOSS_KW)


@pytest.mark.parametrize(("overload", "violations"), [(0.004, 0), (0.006, 1)])
def test_an_overload_within_the_error_of_the_losses_shows_on_the_meter_alone(tmp_path, overload, violations):
    values = drive(plant_on(one_line(tmp_path, 1000), import_kw=(1000 + LOSS_KW) / (1 + overload))).values
    assert (values["grid.power_kw"], values["violations"]) == pytest.approx((1000 + LOSS_KW, violations))

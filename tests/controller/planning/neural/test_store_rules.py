import pytest

from controller.planning.neural.equipment import equipment_of
from tests.sites import grid, site_of
from tests.twin.devices.stores import car, home_battery
from twin.base.errors import InputError


@pytest.mark.parametrize(
    ("device", "key", "value"),
    [
        (home_battery, "grid_charging", False),
        (home_battery, "grid_export", False),
        (home_battery, "reserve_kwh", 2),
        (home_battery, "taper", [[0.8, 1], [1, 0.2]]),
        (car, "taper", [[0.8, 1], [1, 0.2]]),
        (car, "min_kw", 4.14),
        (car, "target_kwh", "wanted"),
    ],
)
def test_a_rule_that_its_physics_lacks_is_refused_by_name(device, key, value):
    site = site_of({"grid": grid(), "store": device(**{key: value})}, {"wanted": {"unit": "%"}})
    with pytest.raises(InputError, match=f"cannot model .*'{key}'"):
        equipment_of(site)


def test_a_target_in_per_cent_is_served():
    assert equipment_of(site_of({"grid": grid(), "car": car(target_kwh="80%")})).stores.goal == [48]

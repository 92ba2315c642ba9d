"""Types that no built-in one is like: each feature either serves them or refuses them by name."""

import pytest

from controller.planning.neural.equipment import equipment_of
from controller.policies.situation_rows import Roles
from simulators.plant.plant import Plant
from tests.controller.calibration.made_up import estimates, finding_of, said, store
from tests.sites import battery, days, grid, renewable, site_of
from twin.base.errors import InputError
from twin.devices import TYPES
from twin.devices.base import Device
from twin.devices.storage import Storage
from twin.modeling.capabilities import Store
from twin.modeling.parts import Control, State
from twin.site.archive import Archive


class Spring(Device):
    """A lossless store whose power is one free variable, and whose only key is its size."""

    size_kwh: float = 100

    def as_store(self):
        keys = {"capacity_kwh": "size_kwh"}
        return Store(carrier="electricity", capacity_kwh=self.size_kwh, charge_kw=30, discharge_kw=30, keys=keys)

    def flows(self):
        return {"power_kw": {"electricity": 1.0}}

    def controls(self):
        return {"power_kw": Control(-30, 30)}

    def states(self):
        return {"energy_kwh": State(0, self.size_kwh, 0, (-10, 150), 30, is_storage=True)}

    def build(self, block):
        power, (before, after) = block.variable("power", -30, 30), block.state("energy_kwh")
        block.feed("electricity", power)
        block.report("power_kw", power)
        block.require(after == before - block.hours * power)
        block.require((0, after, self.size_kwh))


class OwnStorage(Storage):
    pass


@pytest.fixture(autouse=True)
def added_types(monkeypatch):
    for name, kind in {"spring": Spring, "own_storage": OwnStorage}.items():
        monkeypatch.setitem(TYPES.built_in, name, kind)
        monkeypatch.setitem(TYPES._loaded, name, kind)


def site_with(device):
    return site_of({"grid": grid(), "wind": renewable(10), "battery": device})


def test_a_plant_needs_a_simulator_for_each_type():
    site = site_with({"type": "spring"})
    with pytest.raises(InputError, match=r"(?s)devices\.battery.*'spring' has no simulator.*dispatchd\.simulators"):
        Plant(Archive.load(site), days(site))


@pytest.mark.parametrize("device", [{"type": "spring"}, battery(type="own_storage")])
def test_the_neural_planner_refuses_an_added_type_and_a_subclass(device):
    with pytest.raises(InputError, match=f"cannot model the type '{device['type']}'"):
        equipment_of(site_with(device))


def test_the_four_state_rule_takes_a_store_only_if_it_can_tell_charging_from_discharging():
    assert Roles.of(site_with(battery(type="own_storage")), None).batteries == ["battery"]
    with pytest.raises(InputError, match="cannot command 'battery', of type 'spring'"):
        Roles.of(site_with({"type": "spring"}), None)


def test_calibration_reports_a_constant_that_has_no_key_and_does_not_propose_it():
    finding = finding_of(store(site=site_with({"type": "spring"}), loss_per_hour=0))
    assert finding.changes == {"size_kwh": pytest.approx(80, rel=0.02)}
    assert estimates(finding)["charge_efficiency"].value == pytest.approx(0.9, rel=0.02)
    assert "no key for charge_efficiency, discharge_efficiency" in said(finding)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"capacity": "size"}, "no constant 'capacity'"),
        ({"charge_efficiency": "efficiency", "discharge_efficiency": "efficiency"}, "have one key"),
    ],
)
def test_a_store_names_one_key_for_each_constant(keys, problem):
    with pytest.raises(ValueError, match=problem):
        Store(carrier="heat", capacity_kwh=1, charge_kw=1, discharge_kw=1, keys=keys)

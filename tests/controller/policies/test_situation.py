"""Liu's eq. 18-22, by hand.

The town takes 150 kW of power and 200 of heat, and its generator gives at least 100. So the boundary power is 100 plus
the wind, and the surplus is the wind less 50. The boiler takes up to 100 kW and gives 0.9 of that, half of it directly.
"""

import pytest
from hypothesis import given, settings

from tests.controller.audit import audit, breaches
from tests.controller.policies.test_properties import is_untroubled
from tests.sites import ask, battery, controller_of, days, grid, heater, load, powers, renewable, run, site_of
from tests.strategies import cases
from twin.base.errors import InputError
from twin.messaging.messages import Setpoints

STORES = {"capacity_kwh": 200, "initial_kwh": 100}
TOWN = {
    "generator": {"type": "generator", "carrier": "electricity", "min_kw": 100, "max_kw": 400, "cost": {"power": 0.1}},
    "wind": renewable("wind"),
    "lights": load(150),
    "works": grid(0.05, carrier="heat"),
    "homes": load(200, carrier="heat"),
    "boiler": heater(efficiency=0.9, max_kw=90),
    "tank": battery(carrier="heat", discharge_kw=60, **STORES),
    "battery": battery(charge_kw=40, discharge_kw=30, **STORES),
}


def town(without=(), **devices):
    return {name: device for name, device in (TOWN | devices).items() if name not in without}


def decided(wind, devices=TOWN, readings=None, top=None, **options):
    site = site_of(devices, {"wind": powers([wind])}, **top or {})
    levels = {key: state.initial for key, state in site.states.items()}
    setpoints = ask(
        controller_of(site, "situation", **options), days(site).start, {"wind": wind} | levels | (readings or {})
    )
    assert setpoints.mode == "optimal", setpoints.notes
    return setpoints


def powers_of(setpoints, *names):
    return pytest.approx([setpoints.values[f"{name}.power_kw"] for name in names], abs=1e-3)


@pytest.mark.parametrize(
    ("wind", "state", "generator", "taken", "boiler", "tank", "stored"),
    [
        (0, "release", 120, 0, 0, 60, 30),
        (40, "release", 100, 40, 0, 60, 10),
        (50, "release", 100, 50, 0, 60, 0),  # eq. 22 includes its boundary
        (50.1, "boiler", 100, 50.1, 0.09, 0, 0),
        (80, "boiler", 100, 80, 27, 0, 0),
        (100, "boiler", 100, 100, 45, 0, 0),  # and so do eq. 19
        (100.1, "tank", 100, 100.1, 45.09, -0.09, 0),
        (130, "tank", 100, 130, 72, -27, 0),
        (150, "tank", 100, 150, 90, -45, 0),  # and eq. 20
        (150.1, "battery", 100, 150.1, 90, -45, -0.1),
        (175, "battery", 100, 175, 90, -45, -25),
        (250, "battery", 100, 190, 90, -45, -40),
    ],
)
def test_each_state_and_both_sides_of_each_boundary(wind, state, generator, taken, boiler, tank, stored):
    setpoints = decided(wind)
    found = setpoints.situation
    assert (found.state, found.boundary_kw, found.surplus_kw) == (state, 100 + wind, pytest.approx(wind - 50))
    assert powers_of(setpoints, "generator", "wind", "boiler", "tank", "battery") == [
        generator,
        taken,
        boiler,
        tank,
        stored,
    ]


def test_the_direct_share_moves_the_boundary_between_boiler_and_tank():
    assert decided(70, direct_share=0.2).situation.state == "boiler"
    setpoints = decided(80, direct_share=0.2)
    assert setpoints.situation.state == "tank"
    assert powers_of(setpoints, "boiler", "tank") == [27, -9]


def test_a_chp_units_least_power_rises_with_the_heat_that_it_must_give():
    chp = {"type": "chp", "corners": [[20, 0], [120, 400], [200, 400], [200, 0]], "cost": {"power": 0.1}}
    found = decided(10, town(["works"], chp=chp, lights=load(300))).situation
    assert (found.boundary_kw, found.surplus_kw) == (100 + (20 + 200 / 4) + 10, -120)


def test_with_a_full_tank_the_boiler_heats_directly_before_the_battery_is_charged():
    setpoints = decided(130, readings={"tank.energy_kwh": 200})
    assert powers_of(setpoints, "wind", "boiler", "tank", "battery") == [130, 72, 0, 0]


def test_the_site_stores_before_it_exports_unless_told_otherwise():
    devices = town(grid=grid(0.2, export_kw=20))
    assert powers_of(decided(80, devices), "boiler") == [27]
    setpoints = decided(80, devices, export_first=True)
    assert (setpoints.situation.surplus_kw, powers_of(setpoints, "boiler")) == (10, [9])


def test_losses_are_neither_a_limit_nor_a_place_to_hide_wind():
    """The generator at its least loses 1e-4 * 100² = 1 kW, so 175 kW of wind leaves 24 for the battery."""
    lines = {"type": "b-matrix", "carrier": "electricity", "buses": [1], "b_per_mw": [[0.1]], "tolerance": 0.001}
    generator = TOWN["generator"] | {"node": 1, "cost": {"power": 0.001}}  # so cheap that it would run the boiler
    devices = town(generator=generator, battery=TOWN["battery"] | {"wear_cost": 0.05})
    stored, released = (decided(wind, devices, top={"networks": {"lines": lines}}) for wind in (175, 20))
    assert stored.situation.surplus_kw == pytest.approx(124, abs=0.02)
    assert stored.values["battery.power_kw"] == pytest.approx(-24, abs=0.02)
    assert (released.situation.state, released.values["boiler.power_kw"]) == ("release", 0)


@pytest.mark.parametrize(
    ("without", "taken"), [(["battery"], 150), (["boiler", "tank"], 90), (["boiler", "tank", "battery"], 50)]
)
def test_a_site_that_lacks_a_device_skips_its_step(without, taken):
    assert powers_of(decided(200, town(without)), "wind") == [taken]


def test_a_site_with_no_renewable_gets_the_cheapest_dispatch_and_no_state():
    result = run(site_of({"grid": grid(0.1), "lights": load(50)}), "situation")
    assert (result.modes, result.score) == ({"optimal"}, pytest.approx(24 * 50 * 0.1))
    assert "situations" not in result.record.summary()


def test_a_carrier_that_no_renewable_gives_is_refused():
    with pytest.raises(InputError, match=r"no renewable gives 'electrcity'.*'electricity'"):
        decided(0, carrier="electrcity")


def test_the_state_crosses_the_wire_and_a_faulty_one_spoils_nothing():
    setpoints = decided(130)
    assert Setpoints.decode(setpoints.encode().encode()) == setpoints
    for fault in ('"full"', "[]", "null"):
        read = Setpoints.decode(setpoints.encode().replace('"state": "tank"', f'"state": {fault}').encode())
        assert (read.situation, read.values) == (None, setpoints.values)


@settings(max_examples=12)
@given(cases(rules=True))
def test_on_any_site_it_decides_and_conserves_energy(case):
    archive, steps, series = case.build()
    result = run(archive, "situation", steps)
    assert is_untroubled(result), [setpoints.notes for setpoints in result.setpoints]
    assert not breaches(case.tables, series, archive.site.interval / 3600, result)
    audit(case.tables, series, archive.site.interval / 3600, result)

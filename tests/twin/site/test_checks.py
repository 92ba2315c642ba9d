import pytest
from pydantic import ValidationError

from tests.sites import battery, grid, heater, load, renewable, site_of


@pytest.mark.parametrize(
    "devices",
    [
        {"house": load(), "battery": battery()},
        {"house": load(), "grid": grid(import_kw=0, export_kw=10)},
        {"there": heater(), "back": heater(input="heat", output="electricity")},
    ],
    ids=["a store", "an export", "a loop"],
)
def test_what_is_not_a_source(devices):
    with pytest.raises(ValidationError, match="nothing supplies the carrier 'electricity'"):
        site_of(devices)


def test_a_chain_of_converters_is_followed_in_any_order():
    chiller = heater(input="heat", output="cooling")
    site = site_of({"room": load(carrier="cooling"), "chiller": chiller, "heater": heater(), "grid": grid()})
    assert site.main_grids == ["grid"]


@pytest.mark.parametrize(
    ("slip", "carrier"),
    [
        (grid(carrier="electricty"), "electricty"),
        (heater(output="heet"), "heet"),
        (heater(output="steam", byproducts={"heet": 0.4}), "heet"),
    ],
)
def test_a_misspelt_carrier_is_refused_even_where_another_source_covers_for_it(slip, carrier):
    with pytest.raises(ValidationError, match=f"no other device is on the carrier '{carrier}'"):
        site_of({"pv": renewable(10), "heater": heater(), "room": load(carrier="heat"), "slip": slip})


def test_like_names_are_fine_where_each_joins_two_devices():
    transformer = heater(input="electricity_hv", output="electricity")
    assert site_of({"grid": grid(carrier="electricity_hv"), "transformer": transformer, "house": load()})


def test_a_ratio_stands_for_a_power_only_with_a_factor():
    series = {"sun": {"unit": "W/m2"}}
    assert site_of({"pv": renewable({"series": "sun", "times": 30})}, series).series_in_use == ["sun"]
    with pytest.raises(ValidationError, match="needs a power"):
        site_of({"pv": renewable("sun")}, series)

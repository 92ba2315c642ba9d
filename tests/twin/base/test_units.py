import pytest

from twin.base.errors import KeyProblem
from twin.base.units import parse_unit


@pytest.mark.parametrize(
    ("value", "unit", "standard", "quantity"),
    [
        (2400, "W", 2.4, "power"),
        (1.5, "MW", 1500, "power"),
        (0.002, "GW", 2000, "power"),
        (25, "kWh", 100, "power"),
        (500, "Wh", 2, "power"),
        (-80, "EUR/MWh", -0.08, "price"),
        (80, "£/MWh", 0.08, "price"),
        (31.5, "ct/kWh", 0.315, "price"),
        (120, "öre/kWh", 1.2, "price"),
        (293.15, "K", 20, "temperature"),
        (212, "degF", 100, "temperature"),
        (-40, "degF", -40, "temperature"),
        (45, "%", 0.45, "ratio"),
        (800, "W/m2", 0.8, "ratio"),
    ],
)
def test_conversion_both_ways_over_a_quarter_of_an_hour(value, unit, standard, quantity):
    measure = parse_unit(unit)
    assert measure.quantity == quantity
    assert measure.to_standard(value, 0.25) == pytest.approx(standard)
    assert measure.from_standard(standard, 0.25) == pytest.approx(value)


@pytest.mark.parametrize(("unit", "currency"), [("CHF/kWh", "CHF"), ("€/MWh", "EUR"), ("$/MWh", None)])
def test_a_price_names_its_currency_where_it_can(unit, currency):
    assert parse_unit(unit).currency == currency


@pytest.mark.parametrize(("unit", "meant"), [("kw", "kW"), ("mW", "MW"), ("EUR/MW", "EUR/MWh"), ("KWH", "kWh")])
def test_a_near_miss_is_refused_and_not_guessed(unit, meant):
    with pytest.raises(KeyProblem) as refusal:
        parse_unit(unit)
    assert refusal.value.hint == f"Did you mean '{meant}'?"

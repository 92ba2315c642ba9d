import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.base.errors import InputError
from twin.sitefile import load_site, parse_site

SITE = """\
format = 1
name = "mill"
timezone = "Europe/Berlin"
interval = "15min"
day_ahead = "13:00"

[series]
price = { unit = "EUR/MWh", known = "ahead", profile = [40, 90] }

[series.demand]
unit = "kW"
file = "demand.csv"
column = "kw"

[devices.grid]
type = "grid"
carrier = "electricity"
import_kw = 500
price = { series = "price", times = 1.19, add = 0.02 }

[devices.kiln]
type = "load"
carrier = "heat"
power = "demand"

[devices.pump]
type = "converter"
input = "electricity"
output = "heat"
efficiency = 3
max_kw = 200

[devices.tank]
type = "storage"
carrier = "heat" # hot water
capacity_kwh = 400
initial_kwh = 100
charge_kw = 80
discharge_kw = 90

[policies.fine]
type = "slopes"
segments = 40
"""
LINES = SITE.splitlines()


def test_a_site_is_understood(tmp_path):
    (tmp_path / "mill.toml").write_text(SITE)
    site = load_site(tmp_path / "mill.toml")
    assert (site.path.name, site.interval, site.day_ahead.hour) == ("mill.toml", 900, 13)
    assert list(site.controls) == ["kiln.shed_kw", "pump.power_kw", "tank.power_kw"]
    assert list(site.states) == ["tank.energy_kwh"]
    assert site.policy("fine").segments == 40


# The line to rewrite, its new text, the place that the message must name, and part of the cause or hint.
MISTAKES = [
    (1, "format = 2", "line 1, format", "Upgrade"),
    (1, "", "format", "missing"),
    (2, 'name = "old mill"', "line 2, name", "letters, digits"),
    (2, "name = “mill”", "line 2, column 8", 'straight "quotes"'),
    (2, 'name =\xa0"mill"', "line 2, column 7", r"\xa0"),
    (3, 'timezone = "Europe/Berln"', "line 3, timezone", "'Europe/Berlin'?"),
    (3, 'timezone = "Europe"', "line 3, timezone", "not a time zone"),
    (4, 'interval = "7min"', "line 4, interval", "divide an hour"),
    (4, 'interval = "30s"', "line 4, interval", "whole minutes"),
    (4, "interval = 15", "line 4, interval", '"15min"'),
    (5, 'day_ahead = "25:00"', "line 5, day_ahead", '"14:00"'),
    (5, 'dayahead = "13:00"', "line 5, dayahead", "'day_ahead'?"),
    (5, 'currency = "euro"', "line 5, currency", "three capitals"),
    (5, 'currency = "GBP"', "line 8, series.price.unit", "exchange rate"),
    (8, 'price = { unit = "EUR/MWh", profile = [1, "2"] }', "line 8, series.price.profile.1", "without quotes"),
    (8, 'price = { unit = "EUR/MWh", profile = [1, 2, 3, 4, 5, 6, 7] }', "line 8, series.price.profile", "24, 48"),
    (8, 'price = { unit = "EUR/Wh", profile = [1e9] }', "line 8, series.price.profile", "Check 'unit'"),
    (8, 'price = { unit = "EUR/MWh", scale = 2 }', "line 8, series.price.scale", "'times'"),
    (8, 'price = { unit = "EUR/MWh", known = "early" }', "line 8, series.price.known", "'ahead', 'now' or 'after'"),
    (8, 'price = { unit = "kW" }', "line 19, devices.grid.price", "series.price.unit"),
    (11, 'unit = "kw"', "line 11, series.demand.unit", "'kW'?"),
    (12, "", "line 13, series.demand.column", "needs a file"),
    (12, r'file = "data\demand.csv"', "line 12, column 15", "forward slashes"),
    (13, "", "line 10, series.demand.column", "missing"),
    (14, "profile = [1]", "line 14, series.demand.profile", "either 'file' or 'profile'"),
    (14, "noise = 0.1", "line 14, series.demand.noise", "needs a profile"),
    (15, "[device.grid]", "device", "'devices'?"),
    (16, 'type = "gird"', "line 16, devices.grid.type", "'grid'?"),
    (16, "", "line 15, devices.grid.type", "missing"),
    (17, 'carrier = "electricty"', "line 28, devices.pump.input", "'electricty'?"),
    (18, "import_kw = -5", "line 18, devices.grid.import_kw", "at least 0"),
    (18, "import_kw = inf", "line 18, devices.grid.import_kw", "finite"),
    (18, "import_kw = 1e12", "line 18, devices.grid.import_kw", "at most 1e+09"),
    (18, 'import_kw = "500"', "line 18, devices.grid.import_kw", "without quotes"),
    (18, "import_kw = 2,5", "line 18, column 14", "decimals with a point"),
    (18, "import_kw = 0x" + "f" * 900, "line 18, devices.grid.import_kw", "number"),
    (18, "import_kw = 0x" + "f" * 4000, "line 18", "over 1,000 characters"),
    (19, 'price = "prices"', "line 19, devices.grid.price", "'price'?"),
    (19, 'price = "0.25"', "line 19, devices.grid.price", "without quotes"),
    (19, "price = nan", "line 19, devices.grid.price", "Write a number"),
    (19, "price = true", "line 19, devices.grid.price", "Write a number"),
    (19, "price = { add = 0.02 }", "line 19, devices.grid.price.series", "plain number"),
    (19, 'price = { series = "price", time = 2 }', "line 19, devices.grid.price.time", "'times'?"),
    (20, "import_kw = 600", "line 20, column 16", "each key once"),
    (20, "position = 100", "line 20, devices.grid.position", "'short_price' and 'long_price'"),
    (20, "short_price = 0.3", "line 20, devices.grid.short_price", "needs a position"),
    (21, '[devices."old kiln"]', "line 21, devices.'old kiln'", "letters, digits"),
    (23, 'carrier = "steam"', "line 23, devices.kiln.carrier", "nothing supplies the carrier 'steam'"),
    (24, 'power = "50"', "line 24, devices.kiln.power", "without quotes"),
    (29, 'output = "electricity"', "line 29, devices.pump.output", "same carrier"),
    (30, "efficiency = 90", "line 30, devices.pump.efficiency", "at most 50"),
    (31, "max_kW = 200", "line 31, devices.pump.max_kW", "'max_kw'?"),
    (31, "", "line 26, devices.pump.max_kw", "missing"),
    (32, "byproducts = { heat = 0.1 }", "line 32, devices.pump.byproducts", "'efficiency'"),
    (32, "safe_kw = 300", "line 32, devices.pump.safe_kw", "at most 200"),
    (32, 'balances = "yes"', "line 32, devices.pump.balances", "true or false"),
    (37, "initial_kwh = 4000", "line 37, devices.tank.initial_kwh", "at most 400"),
    (40, "min_kwh = 400", "line 40, devices.tank.min_kwh", "less than 400"),
    (40, "charge_efficiency = 95", "line 40, devices.tank.charge_efficiency", "at most 1"),
    (40, "safe_kw = -85", "line 40, devices.tank.safe_kw", "-80 to 90"),
    (43, "segments = 2.5", "line 43, policies.fine.segments", "whole number"),
]


def rewritten(changes):
    return "\n".join(changes.get(number, line) for number, line in enumerate(LINES, 1))


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_site(text)
    return str(caught.value)


@pytest.mark.parametrize(("line", "text", "place", "hint"), MISTAKES, ids=lambda part: str(part)[:30])
def test_a_mistake_gets_its_place_and_its_hint(line, text, place, hint):
    message = refusal(rewritten({line: text}))
    assert message.startswith(f"site.toml, {place}: ")
    assert hint in message


def test_several_mistakes_are_listed_together():
    message = refusal(rewritten({4: "interval = 15", 18: "import_kw = -5"}))
    assert re.findall(r"(?m)^site.toml, line (\d+)", message) == ["4", "18"]


def test_control_characters_do_not_reach_the_terminal():
    assert "\x1b" not in refusal(rewritten({6: r'"\u001b[2J" = 1'}))


VALUES = st.sampled_from(
    r"""0 -1 1e9 1e400 nan 99999999999999999999999 true "" "x" "price" "heat" "\u0000" "1h" [] [[]] [1,"a"] {} {a=1}
    {series="demand"} {series=1} {type="grid"} {type=[]} {x={type="dump"}} 2024-01-01 14:00:00 2024-01-01T00:00:00Z
    """.split()  # noqa: SIM905
)
KEYS = st.sampled_from(
    sorted({*re.findall(r"(\w+) =", SITE), "series", "devices", "policies", "byproducts", "position", "scale", "a.b"})
)
NUMBERS = st.integers(1, len(LINES))
CHANGES = st.one_of(
    st.builds(lambda number, value: (number, f"{LINES[number - 1].partition('=')[0]}= {value}"), NUMBERS, VALUES),
    st.tuples(NUMBERS, st.builds("{} = {}".format, KEYS, VALUES)),
    st.tuples(NUMBERS, st.builds(str.format, st.sampled_from(["[{}]", "[[{}]]", "[devices.{}]"]), KEYS)),
    st.tuples(NUMBERS, st.sampled_from(LINES) | st.text(max_size=8)),
)


@settings(max_examples=15 * settings().max_examples)
@given(st.lists(CHANGES, min_size=1, max_size=2))
def test_a_damaged_file_gives_a_site_or_an_input_error(changes):
    try:
        site = parse_site(rewritten(dict(changes)))
    except InputError as error:
        place, problem, hint = error.args
        assert place.startswith("site.toml") and problem and hint.endswith((".", "?"))
    else:
        assert site.fingerprint and site.calendar.per_day >= 24

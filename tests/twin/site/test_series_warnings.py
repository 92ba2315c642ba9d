from datetime import UTC, datetime, timedelta
from math import cos, pi

import pytest

from tests.sites import grid, load, renewable, site_of
from twin.site.archive import Archive
from twin.site.series_warnings import warnings

HOURS = [datetime(2024, 4, 1, tzinfo=UTC) + timedelta(hours=n) for n in range(-240, 240)]
DEVICES = {"load": load("x"), "pv": renewable("x"), "price": grid("x")}


def sun(moment):
    """Solar noon in Berlin is at about 11:10 UTC."""
    return max(0, 100 * cos((moment.hour + 0.5 - 11.2) * pi / 12))


@pytest.mark.parametrize(
    ("use", "header", "value", "keys", "expected"),
    [
        ("load", "Load [kW]", 80, {}, None),
        ("load", "Load [kWh]", 80, {}, None),
        ("load", "Load [MW]", 80, {}, "the file says MW, and the site file kW"),
        ("load", "Load [MW]", 8000, {"scale": 0.01}, None),
        ("load", "x", 80_000, {}, "reaches 8e+04 kW, on a connection of 1,000 kW"),
        ("load", "x", 0.08, {}, "reaches 0.08 kW"),
        ("load", "x", -80, {}, "mostly negative"),
        ("price", "€/MWh", 80, {"unit": "EUR/MWh"}, None),
        ("price", "x", 80, {"unit": "EUR/kWh"}, "a typical price is 80 EUR/kWh"),
        ("price", "x", 0.08, {"unit": "EUR/MWh"}, "a typical price is 8e-05 EUR/kWh"),
        ("price", "x", -80, {"unit": "EUR/MWh"}, "most prices are negative"),
        ("pv", "x", sun, {}, None),
        ("pv", "x", 80, {}, None),
        ("pv", "x", lambda moment: -sun(moment), {}, "mostly negative"),
        ("pv", "x", sun, {"timezone": "Etc/GMT+5"}, "peaks at 17:1"),
        ("pv", "x", lambda t: sun(t - timedelta(hours=t >= HOURS[217])), {}, "moves by an hour when the clocks change"),
    ],
)
def test_a_likely_mistake_is_named_and_a_sound_series_is_not(tmp_path, use, header, value, keys, expected):
    rows = (f"{moment:%Y-%m-%d %H:%M},{value(moment) if callable(value) else value}\n" for moment in HOURS)
    (tmp_path / "x.csv").write_text(f"time,{header}\n{''.join(rows)}")
    series = {"unit": "kW", "file": str(tmp_path / "x.csv"), "column": header, "timezone": "UTC"} | keys
    found = list(warnings(Archive.load(site_of({"grid": grid(), "own": DEVICES[use]}, {"x": series}))))
    assert len(found) == bool(expected) and all(expected in each for each in found)

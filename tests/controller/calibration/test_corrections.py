import pytest

from controller.calibration.corrections import corrected, diff
from controller.calibration.findings import Finding
from twin.sitefile import parse_site

TEXT = """\
format = 1  # ours
name = "x"
timezone = "UTC"
interval = "1h"
series.sun = { unit = "kW" }

[devices]
grid = { type = "grid", carrier = "heat", import_kw = 10, price = 1 }
tank = { type = "storage", carrier = "heat", capacity_kwh = 9, initial_kwh = 5, charge_kw = 3, discharge_kw = 3 }  # A

[devices."hall"]
type          = "building"
capacity_kwh_per_k = 1_0   # a guess
loss_kw_per_k = 0.3
outdoor       = 5
gains         = "sun"
heating_kw    = 5

# The end.
"""


@pytest.mark.parametrize(
    ("device", "changes", "old", "new"),
    [
        ("hall", {"capacity_kwh_per_k": 12.5}, "1_0   # a guess", "12.5   # a guess"),
        ("hall", {"gains.add": 0.5}, '= "sun"', '= {series = "sun", add = 0.5}'),
        ("hall", {"cooling_efficiency": 2.0}, "heating_kw    = 5\n", "heating_kw    = 5\ncooling_efficiency = 2\n"),
        ("tank", {"capacity_kwh": 8.0}, "capacity_kwh = 9", "capacity_kwh = 8"),
    ],
)
def test_only_the_value_changes(device, changes, old, new):
    assert corrected(parse_site(TEXT), [Finding(device, changes=changes)]) == TEXT.replace(old, new)


def test_a_key_is_added_to_an_inline_table():
    site = parse_site(TEXT)
    text = corrected(site, [Finding("tank", changes={"loss_per_hour": 0.01})])
    assert parse_site(text).devices["tank"].loss_per_hour == 0.01
    assert [line[0] for line in diff(site, text, "site.toml").split("\n")[3:] if "# A" in line] == ["-", "+"]


def test_a_change_that_the_site_file_would_refuse_is_withdrawn():
    finding = Finding("tank", changes={"capacity_kwh": 1.0})
    assert corrected(parse_site(TEXT), [finding]) == TEXT
    assert not finding.changes
    assert "initial_kwh" in finding.remarks[0]

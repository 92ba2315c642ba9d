from math import nan

import pytest
from numpy.testing import assert_allclose

from tests.sites import grid, powers, site_of, stored
from twin.base.calendar import parse_stamp
from twin.base.errors import InputError
from twin.series.reading import series
from twin.site.archive import Archive


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads the text of a file as a site in Berlin does, from an instant on."""
    monkeypatch.chdir(tmp_path)

    def read(text, count=1, interval="1h", start="2024-06-10T00:00Z", **keys):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        site = site_of({"grid": grid()}, {"x": stored(powers()) | keys}, interval=interval)
        return Archive.load(site).actual("x", site.calendar.step_at(parse_stamp(start)), count)

    return read


def sheet(cells, day="2024-06-10", offset="Z"):
    """A file from cells such as "00:00=1 01:00=2"."""
    rows = (cell.split("=") for cell in cells.split())
    return "time,value\n" + "".join(f"{day}T{clock}{offset},{value}\n" for clock, value in rows)


@pytest.mark.parametrize(
    ("cells", "keys", "expected"),
    [
        ("00:00=1 01:00=2", {}, [1, 2, nan]),
        ("01:00=2 02:00=3 00:00=1", {}, [1, 2, 3]),
        ("00:00=1 01:00=2", {"unit": "MW", "scale": -0.5}, [-500, -1000]),
        # Coarser is held, and finer is averaged.
        ("00:00=1 01:00=2", {"interval": "15min"}, [1, 1, 1, 1, 2, 2, 2, 2, nan]),
        ("00:00=1 00:15=2 00:30=3 00:45=6 01:00=9", {}, [3, nan]),
        ("00:00=3 00:10=6 00:20=9", {"interval": "15min"}, [4, 8]),
        ("00:30=2 01:30=4 02:30=8", {}, [nan, 3, 6, nan]),
        ("00:00=1 01:00=2 02:00=3 03:00=4 03:15=4 03:30=8 03:45=8", {}, [1, 2, 3, 6, nan]),
        # Energy is spread over its own sample, whatever the site's interval.
        ("00:00=1 00:15=2 00:30=3 00:45=6", {"unit": "kWh"}, [12]),
        ("00:00=8 01:00=4", {"unit": "kWh", "interval": "30min"}, [8, 8, 4, 4]),
        # Stamps at the end of their sample.
        ("01:00=1 02:00=2", {"stamps": "end"}, [1, 2, nan]),
        ("00:59:59=1 01:59:59=2", {"interval": "15min"}, [1, 1, 1, 1, 2, 2, 2, 2, nan]),
        ("00:59:59.999=1 01:59:59.999=2", {}, [1, 2, nan]),
        ("00:59:59=1 01:59:59=2", {"stamps": "start"}, [nan, 1, 2]),
        ("00:00:00=1 00:59:59=2 02:00:00=3", {}, [1, 2, 3]),
        # A short gap holds the value before it, and a long one stays a gap.
        ("00:00=1 01:00= 02:00=n/a 03:00=4", {}, [1, 1, 1, 4]),
        ("00:00=1 01:00=NaN 02:00=null 03:00=4", {"max_gap": "1h"}, [1, nan, nan, 4]),
        ("00:00=1 01:00=2 03:00=4 04:00=5", {"unit": "kWh"}, [1, 2, 2, 4, 5]),
        ("00:00=1 01:00=2 05:00=6 06:00=7", {}, [1, 2, nan, nan, nan, 6, 7]),
        ("00:00=1 01:00=2 02:00=3 06:00=7 07:00=8 08:00=9", {}, [1, 2, 3, nan, nan, nan, 7, 8, 9]),
        ("00:00=unavailable 01:00=2 02:00=", {}, [nan, 2, nan]),
    ],
)
def test_samples_land_on_the_right_intervals(read, cells, keys, expected):
    assert_allclose(read(sheet(cells), len(expected), **keys), expected)


def test_a_first_stamp_one_second_before_midnight_starts_the_day(read):
    text = sheet("21:59:59=1 22:59:59=2", day="2024-06-09")
    assert_allclose(read(text, 3, start="2024-06-10T00:00+02:00"), [1, 2, nan])


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_local_stamps_through_the_hour_that_comes_twice(read, order):
    cells = ["01:30=1", "02:00=2", "02:30=3", "02:00=4", "02:30=5", "03:00=6"]
    text = sheet(" ".join(cells[::order]), day="2024-10-27", offset="")
    assert_allclose(read(text, 6, "30min", "2024-10-26T23:30Z", timezone="Europe/Berlin"), [1, 2, 3, 4, 5, 6])


def test_daily_energy_is_spread_over_a_short_day(read):
    text = "day,value\n2024-03-30,48\n2024-03-31,69\n2024-04-01,96\n2024-04-02,0\n2024-04-03,0\n"
    values = read(text, 48, start="2024-03-30T00:00+01:00", unit="kWh", timezone="Europe/Berlin")
    assert_allclose(values, [2] * 24 + [3] * 23 + [4])


def test_spaces_quotes_blank_rows_and_other_columns_do_no_harm(read):
    text = (
        '\ufefftime, note, "value"\r\n2024-06-10 02:00+02:00,"a, b", 1.5 \r\n,,\r\n\r\n2024-06-10T01:00Z,,"-2e1",\r\n'
    )
    assert_allclose(read(text, 2), [1.5, -20])


GOOD = sheet("00:00=1 01:00=2")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "line 1: the file is empty"),
        (GOOD, {"file": "date.csv"}, "no such file. Did you mean 'data.csv'"),
        (GOOD, {"forecast": "valeu"}, "line 1: there is no column 'valeu'. Did you mean 'value'"),
        (GOOD.partition("\n")[2], {}, "there is no header.*number"),
        (GOOD.replace("value", "value,value"), {}, "line 1: two columns are called 'value'"),
        (sheet("00:00=1"), {}, "two rows"),
        (sheet("00:00= 01:00="), {}, "column 'value' has no values"),
        (sheet("00:00=1 01:00=2,5"), {}, "line 3: the row has 3 cells.*decimals with a point"),
        (sheet("00:00=1 01:00=2kW"), {}, "line 3: column 'value' mixes plain numbers with numbers in 'kW'"),
        (sheet("00:00=1 01:00=-inf"), {}, "line 3: -inf .* is beyond"),
        (sheet("00:00=1 01:00=2e6"), {"unit": "MW"}, "converted from MW.*Check 'unit'"),
        (sheet("00:00=1 01:00=2 00:00=3"), {}, "line 4: the stamp repeats that of line 2"),
        (GOOD + "2024-06-10T25:00Z,3", {}, "line 4: '2024-06-10T25:00Z' is not a time stamp"),
        (GOOD + "0024-06-10T02:00Z,3", {}, "line 4: .* is not a date from 1971"),
        (sheet("00:00=1 01:00=2", offset=""), {}, "line 2: .* state no offset.* timezone = "),
        (sheet("01:00=1 02:00=2", "2024-03-31", ""), {"timezone": "Europe/Berlin"}, "line 3: the clocks .* skip"),
        ("time,value,note\n" + sheet('00:00=1, 01:00=2,"x 02:00=3,').partition("\n")[2], {}, "line 3: .*stray quot"),
    ],
    ids=lambda part: part[:25] if isinstance(part, str) else "",
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(read, text, keys, message):
    with pytest.raises(InputError, match=rf"^site.toml, series x: dat[ae].csv.*{message}"):
        read(text, **keys)


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(series, "LIMIT_MB", 1)
    with pytest.raises(InputError, match="limit of 1 MB"):
        read(GOOD + "\n" * 2**20)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("00:00=100 01:00=102 02:00=105", [2, 3, nan]),
        ("00:00=100 00:20=101 01:20=107 02:00=109", [5, 4]),
        # A reset to zero, an exchanged meter, a moment without an answer, and a wobble.
        ("00:00=100 01:00=104 02:00=3 03:00=5", [4, 3, 2]),
        ("00:00=9000 01:00=9004 02:00=700 03:00=702", [4, 4, 2]),
        ("00:00=9000 01:00=0 02:00=9004 03:00=9005", [2, 2, 1]),
        ("00:00=100 01:00=102 02:00=101.9 03:00=105", [2, 0, 3]),
        # Hours without a row are a gap, unless the counter stood still.
        ("00:00=1 01:00=2 02:00=3 06:00=20 07:00=21", [1, 1, nan, nan, nan, nan, 1]),
        ("00:00=1 01:00=2 02:00=3 06:00=4 07:00=5", [1, 1, 0.25, 0.25, 0.25, 0.25, 1]),
    ],
)
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_counter_gives_its_rises(read, cells, expected, stamps):
    assert_allclose(read(sheet(cells), len(expected), unit="kWh", counter=True, stamps=stamps), expected)


def test_energy_that_keeps_rising_is_not_guessed_at(read):
    text = sheet(" ".join(f"{hour:02}:00={100 + hour}" for hour in range(24)))
    with pytest.raises(InputError, match=r"keeps rising.*counter = true.*counter = false"):
        read(text, unit="kWh")
    assert_allclose(read(text, 2, unit="kWh", counter=False), [100, 101])


def test_units_in_cells_are_converted_and_a_stated_end_leaves_a_gap(read):
    assert_allclose(read(sheet("00:00=500W 01:00=2kW 02:00=700W"), 3), [0.5, 2, 0.7])
    text = "from,to,value\n" + "".join(f"2024-06-10T0{h}:00Z,2024-06-10T0{h + 1}:00Z,{h}\n" for h in (0, 4, 8))
    assert_allclose(read(text, 5), [0, nan, nan, nan, 4])


@pytest.mark.parametrize("files", [["more.csv", "data.csv"], "*.csv"])
def test_several_files_make_one_series_if_they_agree(read, tmp_path, files):
    (tmp_path / "more.csv").write_text("Time;Value\n2024-06-10 03:00+02:00;2,0\n2024-06-10 04:00+02:00;3,5\n")
    assert_allclose(read(GOOD, 3, file=files), [1, 2, 3.5])
    with pytest.raises(InputError, match=r"repeats that of line . of \w+.csv, 2024-06-10T01:00:00Z, with another"):
        read(sheet("00:00=1 01:00=9"), file=files)

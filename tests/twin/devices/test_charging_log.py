import pytest

from twin.base.calendar import stamp
from twin.base.errors import InputError
from twin.devices import charging_log
from twin.devices.charging_log import ChargingLog

HEADER = "arrival,departure,energy_kwh,site\n"
ROW = "2024-06-10T08:00:00Z,2024-06-10T17:00:00Z,12.5,north\n"


def read(folder, text, encoding="utf-8", **keys):
    (folder / "log.csv").write_text(text, encoding)
    return ChargingLog.model_validate({"file": "log.csv"} | keys if keys else "log.csv").read(folder)


@pytest.mark.parametrize(("mark", "encoding"), [(",", "utf-8-sig"), (";", "utf-8"), ("\t", "utf-16")])
def test_rows_are_filtered_and_put_in_order(tmp_path, mark, encoding):
    text = (
        HEADER.title()
        + ROW
        + "\n"
        + "broken,row,elsewhere,south\n"
        + "2024-06-10 09:00+02:00,2024-06-10 09:30Z,3, North\n"
    )
    sessions = read(tmp_path, text.replace(",", mark), encoding, where={"site": "north"})
    assert [stamp(instant) for instant in sessions.arrival] == ["2024-06-10T07:00:00Z", "2024-06-10T08:00:00Z"]
    assert sessions.energy.tolist() == [3, 12.5]


@pytest.mark.parametrize(
    "rows",
    [
        "13.06.2024 08:00;13.06.2024 17:30;12,5;",
        "6/13/2024 8:00 AM;6/13/2024 5:30 PM;12.5 kWh;n/a",
        "1718258400;1718292600;12.5;",
        "45456,333333;45456,729167;12,50;",
    ],
)
def test_a_log_as_back_offices_and_spreadsheets_write_it(tmp_path, rows):
    text = f"Sessions in June\n\nArrival;Departure;Energy (kWh);Told\n{rows}\nExported on Friday\n"
    sessions = read(tmp_path, text, "cp1252", timezone="Europe/Berlin", stated_departure="told")
    assert [stamp(*sessions.arrival), stamp(*sessions.departure)] == ["2024-06-13T06:00:00Z", "2024-06-13T15:30:00Z"]
    assert (sessions.energy.tolist(), str(*sessions.stated)) == ([12.5], "nan")


def test_a_stay_inside_the_repeated_hour_does_not_end_before_it_starts(tmp_path):
    sessions = read(tmp_path, HEADER + "2024-10-27 02:50,2024-10-27 02:10,1,north", timezone="Europe/Berlin")
    assert (sessions.departure - sessions.arrival).tolist() == [20 * 60]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "line 1: the file is empty"),
        (HEADER, {}, "no sessions"),
        (HEADER + ROW, {"energy": "energy_kw"}, "no column 'energy_kw'.*'log.energy'. Did you mean 'energy_kwh'"),
        (HEADER.replace("site", "arrival") + ROW, {}, "two columns"),
        (HEADER + ROW, {"where": {"site": "nort"}}, "no row has 'nort' in column 'site'.*Did you mean 'north'"),
        (HEADER + ROW + ROW.replace("T17", "T07"), {}, "line 3: the car leaves before it arrives"),
        (HEADER + ROW.replace("06-10T17", "08-10T17"), {}, "more than 31 days after"),
        (HEADER + ROW.replace("Z", ""), {}, "states no offset"),
        (HEADER + "2024-03-31 02:30,2024-03-31 09:00,1,x", {"timezone": "Europe/Berlin"}, "skip"),
        (HEADER + ROW.replace("2024-06-10T08:00:00Z", "Monday morning"), {}, "'arrival' is not a time stamp"),
        (HEADER + ROW.replace("T17:00:00Z", ""), {"timezone": "UTC"}, "'departure' is not a time stamp"),
        (HEADER + ROW.replace("12.5", "12500"), {}, "kWh from 0 to 2000"),
        (HEADER + ROW.replace("12.5", "nan"), {}, "not a session's energy"),
        (HEADER + ROW.replace("12.5", "12,5"), {}, "5 cells and the header 4"),
        (HEADER + '"' + ROW, {}, "not CSV"),
        (HEADER + "10/06/2024 08:00Z,10/06/2024 09:00Z,1,x", {}, "10 June 2024 or 6 October.*log.date_order"),
        (HEADER + ROW * 4, {}, "more than 3 sessions"),
    ],
)
def test_a_bad_log_is_refused_with_the_place_and_the_mend(tmp_path, monkeypatch, text, keys, message):
    monkeypatch.setattr(charging_log, "MAX_SESSIONS", 3)
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **keys)

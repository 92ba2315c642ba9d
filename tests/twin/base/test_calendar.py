from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from twin.base.calendar import Calendar, format_duration, parse_duration, parse_stamp, stamp

BERLIN = Calendar(ZoneInfo("Europe/Berlin"), 900)


def step_of(calendar, text):
    return calendar.step_at(parse_stamp(text))


def shown(calendar, step):
    return stamp(calendar.start(step))


@pytest.mark.parametrize(
    ("zone", "seconds", "day", "start", "intervals"),
    [
        ("Europe/Berlin", 900, "2024-06-10", "2024-06-09T22:00:00Z", 96),
        ("Europe/Berlin", 900, "2024-03-31", "2024-03-30T23:00:00Z", 92),
        ("Europe/Berlin", 900, "2024-10-27", "2024-10-26T22:00:00Z", 100),
        ("Europe/Berlin", 60, "2024-03-31", "2024-03-30T23:00:00Z", 1380),
        # Zones that are off by a half or three quarters of an hour.
        ("Asia/Kolkata", 3600, "2024-06-10", "2024-06-09T18:30:00Z", 24),
        ("Asia/Kathmandu", 1800, "2024-06-10", "2024-06-09T18:15:00Z", 48),
        ("America/St_Johns", 3600, "2024-03-10", "2024-03-10T03:30:00Z", 23),
        ("Australia/Adelaide", 3600, "2024-04-07", "2024-04-06T13:30:00Z", 25),
        ("Australia/Lord_Howe", 1800, "2024-10-06", "2024-10-05T13:30:00Z", 47),
        # A midnight that is skipped, one that comes an hour late, and one that comes twice.
        ("America/Santiago", 3600, "2024-09-08", "2024-09-08T04:00:00Z", 23),
        ("America/Santiago", 3600, "2024-04-06", "2024-04-06T03:00:00Z", 25),
        ("America/Havana", 3600, "2024-11-03", "2024-11-03T04:00:00Z", 25),
    ],
)
def test_a_local_day(zone, seconds, day, start, intervals):
    calendar = Calendar(ZoneInfo(zone), seconds)
    first = calendar.midnight(date.fromisoformat(day))
    assert shown(calendar, first) == start
    assert calendar.day_start(first, 1) - first == intervals
    assert calendar.day_start(first + intervals - 1) == first


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/Santiago", "America/Havana", "America/Nuuk", "Australia/Lord_Howe"]
)
def test_every_hour_of_a_year_has_the_clock_and_the_day_of_the_zone_database(zone):
    calendar = Calendar(ZoneInfo(zone), 3600)
    days = [date(2024, 1, 1) + timedelta(n) for n in range(367)]
    midnights = [calendar.midnight(day) for day in days]
    steps = np.arange(midnights[0], midnights[-1])
    moments = [datetime.fromtimestamp(calendar.start(int(step)), calendar.zone) for step in steps]
    assert calendar.clock_seconds(steps).tolist() == [3600 * m.hour + 60 * m.minute for m in moments]
    assert np.repeat(days[:-1], np.diff(midnights)).tolist() == [m.date() for m in moments]


@pytest.mark.parametrize(
    ("now", "until", "next_news"),
    [
        ("2024-06-10T00:00+02:00", "2024-06-11T00:00+02:00", "2024-06-10T14:00+02:00"),
        ("2024-06-10T13:59+02:00", "2024-06-11T00:00+02:00", "2024-06-10T14:00+02:00"),
        ("2024-06-10T14:00+02:00", "2024-06-12T00:00+02:00", "2024-06-11T14:00+02:00"),
        ("2024-06-10T23:45+02:00", "2024-06-12T00:00+02:00", "2024-06-11T14:00+02:00"),
        ("2024-03-30T14:00+01:00", "2024-04-01T00:00+02:00", "2024-03-31T14:00+02:00"),
        ("2024-10-27T13:45+01:00", "2024-10-28T00:00+01:00", "2024-10-27T14:00+01:00"),
    ],
)
def test_tomorrow_is_known_from_day_ahead_on(now, until, next_news):
    assert BERLIN.known_until(step_of(BERLIN, now)) == step_of(BERLIN, until)
    assert BERLIN.next_day_ahead(step_of(BERLIN, now)) == step_of(BERLIN, next_news)


@pytest.mark.parametrize(("day_ahead", "first_hour"), [(time(0), 0), (time(12, 45), 13), (time(23, 30), 24)])
def test_a_day_ahead_inside_an_interval_counts_from_the_next(day_ahead, first_hour):
    calendar = Calendar(BERLIN.zone, 3600, day_ahead)
    midnight = calendar.midnight(date(2024, 6, 10))
    known = [calendar.known_until(midnight + hour) - midnight for hour in range(24)]
    assert known == [24] * first_hour + [48] * (24 - first_hour)


@pytest.mark.parametrize(
    ("now", "days", "then"),
    [
        ("2024-03-31T08:00+02:00", 1, "2024-03-30T08:00+01:00"),
        ("2024-04-01T01:45+02:00", 1, "2024-03-31T01:45+01:00"),
        ("2024-10-28T01:00+01:00", 1, "2024-10-27T01:00+02:00"),
        ("2024-10-30T18:15+01:00", 7, "2024-10-23T18:15+02:00"),
    ],
)
def test_earlier_days_keep_the_time_on_the_clock(now, days, then):
    assert BERLIN.days_before(np.array([step_of(BERLIN, now)]), days) == [step_of(BERLIN, then)]


@pytest.mark.parametrize(("text", "seconds"), [("30s", 30), ("15min", 900), ("90min", 5400), ("2d", 172_800)])
def test_durations(text, seconds):
    assert parse_duration(text) == seconds
    assert format_duration(seconds) == text


@pytest.mark.parametrize("text", ["", "15", "15m", "0h", "-1h", "1.5h", "1234567s", 900, None])
def test_what_is_not_a_duration(text):
    with pytest.raises(ValueError, match=r'not a duration.*"15min"'):
        parse_duration(text)


def test_stamps_are_written_in_utc():
    assert parse_stamp("2024-01-01T01:00:00+01:00") == 1_704_067_200
    assert stamp(1_704_067_200) == "2024-01-01T00:00:00Z"


@pytest.mark.parametrize("text", ["2024-03-11T09:00:00", "2024-02-30T09:00:00Z", "0001-01-01T00:00Z", "noon", 5])
def test_what_is_not_a_stamp(text):
    with pytest.raises(ValueError, match="not a stamp such as"):
        parse_stamp(text)

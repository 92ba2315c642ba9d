from datetime import date

import pytest

from dispatchd.workflows.periods import parse_period, parse_step
from twin.base.errors import InputError


def test_a_day_is_a_date_or_its_text(house):
    first = 20_103 * 24  # 2025-01-15 is 20,103 days after 1970-01-01
    assert parse_period(house.site, date(2025, 1, 15), "2025-01-17") == range(first, first + 48)


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        (None, "2025-01-16", "^start: this option is missing"),
        ("2025-01-15", "soon", "^end: 'soon' is not a day"),
        (date.min, "2025-01-16", "^start: 0001-01-01 is out of range"),
        ("2025-01-15", "2025-01-15", "^end: 2025-01-15 is not after"),
    ],
)
def test_a_bad_period_names_its_argument(house, start, end, words):
    with pytest.raises(InputError, match=words):
        parse_period(house.site, start, end)


def test_a_step_must_divide_the_interval(house):
    assert parse_step(house.site, "5min", 3600, 24) == 300
    with pytest.raises(InputError, match=r"^step: 7min does not divide 1h"):
        parse_step(house.site, "7min", 3600, 24)

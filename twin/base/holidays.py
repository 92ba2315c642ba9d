"""Days of the week, with a public holiday counted as a Sunday."""

from datetime import date
from functools import lru_cache

import numpy as np

from twin.base.arrays import Ints
from twin.base.errors import KeyProblem, quoted, suggest

SATURDAY, SUNDAY = 5, 6
_EPOCH = date(1970, 1, 1)


def weekdays(days: Ints, region: str | None) -> Ints:
    """From 0 for Monday, for days counted from 1970. `region` is a country with any subdivision, as `DE-BY`."""
    found: Ints = (days + _EPOCH.weekday()) % 7
    if region is None or not days.size:
        return found
    first, last = (date.fromordinal(_EPOCH.toordinal() + int(day)).year for day in (days.min(), days.max()))
    return np.where(np.isin(days, [day for year in range(first, last + 1) for day in _of(region, year)]), SUNDAY, found)


def check_region(region: str) -> str:
    import holidays  # it takes a while to load, and most sites do without it

    known = holidays.list_supported_countries()
    country, dash, subdivision = region.partition("-")
    if country not in known:
        hint = 'Write its ISO 3166 code in capitals, with any region, as "DE" or "DE-BY".'
        raise KeyProblem((), f"no holidays are known for {quoted(country)}", hint)
    if dash and subdivision not in known[country]:
        hint = suggest(region, [country, *(f"{country}-{each}" for each in known[country])])
        raise KeyProblem((), f"{country} has no region {quoted(subdivision)}", hint)
    return region


@lru_cache(maxsize=256)
def _of(region: str, year: int) -> list[int]:
    import holidays

    country, _, subdivision = region.partition("-")
    return [(day - _EPOCH).days for day in holidays.country_holidays(country, subdivision or None, year)]

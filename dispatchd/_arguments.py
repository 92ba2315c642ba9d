"""What the API's classes share: the types of their arguments, and their time index."""

from collections.abc import Iterable
from datetime import date
from os import PathLike

import pandas as pd

from twin.base.errors import InputError, quoted

Day = date | str
File = str | PathLike[str]


def check_seed(seed: int) -> None:
    if not isinstance(seed, int) or not 0 <= seed <= 2**32:
        raise InputError("seed", f"{quoted(seed)} is not a seed", f"Give a whole number from 0 to {2**32}.")


def time_index(instants: Iterable[int]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(list(instants), unit="s", utc=True), name="time")

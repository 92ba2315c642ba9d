"""The API's arguments, checked by the commands' own rules, and its time index."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from os import PathLike

import pandas as pd

from twin.base.errors import InputError, quoted

Day = date | str
File = str | PathLike[str]

_ARGUMENTS = {"--from": "start", "--to": "end", "--day": "day", "--policy": "policy", "--slopes": "slopes"}
_FLAG = re.compile(rf"(?<![\w/-])({'|'.join(_ARGUMENTS)})\b")


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Makes a message name the argument where the command line would name its option."""
    try:
        yield
    except InputError as error:
        raise InputError(*(_FLAG.sub(lambda flag: _ARGUMENTS[flag[0]], part) for part in error.args)) from None


def check_seed(seed: int) -> None:
    if not isinstance(seed, int) or not 0 <= seed <= 2**32:
        raise InputError("seed", f"{quoted(seed)} is not a seed", f"Give a whole number from 0 to {2**32}.")


def time_index(instants: Iterable[int]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(list(instants), unit="s", utc=True), name="time")

"""How the time and memory of reading a series grow with its file."""

import csv
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figures import NOISE, Figure, timed

_MINUTES_A_YEAR = 525_600
# Each file is read by a process of its own, which has a peak memory of its own.
_READ = """
import re, sys, time
from pathlib import Path
from twin.series.reading.series import read_series
from twin.series.samples import track_of
from twin.series.spec import Series

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) / 1024

series = Series(unit="kW", file=sys.argv[1], column="kW", timezone="Etc/GMT-1")
before, started = peak(), time.process_time()
track, _ = track_of(read_series([Path(sys.argv[1])], ["kW"], series.hints()), "kW", series)
print(len(track.values), time.process_time() - started, peak() - before)
"""
_FORMS = {
    "ISO": lambda t, value: f"{t}:00Z,{value}\n",
    "local": lambda t, value: f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]};{str(value).replace('.', ',')}\n",
}


def growth() -> list[Figure]:
    figures = []
    with TemporaryDirectory() as folder:
        path = Path(folder) / "minutes.csv"
        for form in _FORMS:
            (short, small), (long, large) = (_read(_written(path, form, years), years) for years in (1, 10))
            figures += [
                Figure.ratio(f"{form} minutes: time, 10 years / 1", long, short, "s", at_most=10 * NOISE),
                Figure.ratio(f"{form} minutes: memory, 10 years / 1", large, small, "MB", at_most=10 * NOISE),
            ]
        with path.open() as file:
            bare = timed(lambda: sum(1 for _ in csv.reader(file, delimiter=";")))
    return [*figures, Figure.ratio("local minutes: time / only splitting the rows", long, bare, "s")]


def _written(path: Path, form: str, years: int) -> Path:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,kW\n" if form == "ISO" else "Zeit;kW\n")
        for year in range(years):
            minutes = np.datetime64("2015-01-01T00:00") + _MINUTES_A_YEAR * year + np.arange(_MINUTES_A_YEAR)
            values = random.uniform(0, 2000, len(minutes)).round(2)
            file.writelines(map(_FORMS[form], np.datetime_as_string(minutes).tolist(), values.tolist()))
    return path


def _read(path: Path, years: int) -> tuple[float, float]:
    count, seconds, megabytes = map(float, subprocess.check_output([sys.executable, "-c", _READ, path]).split())
    assert count == years * _MINUTES_A_YEAR
    return seconds, megabytes

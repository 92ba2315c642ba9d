import numpy as np
import pytest

from twin.base.calendar import stamp
from twin.series.reading.hints import Hints, where_of
from twin.series.reading.series import read_series


@pytest.fixture
def read(tmp_path):
    """Reads a file's text or bytes, and gives its values by their stamps in UTC, to the minute."""

    def read(content, column=None, where=None, **hints):
        path = tmp_path / "download"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        reading = read_series([path], [column] if column else [], Hints(**hints, where=where_of(where or {})))
        ((_, found),) = reading.columns.items()
        rows = zip(reading.instants.tolist(), found.values.tolist(), strict=True)
        read.last = reading
        return {stamp(instant / 1e6)[:16]: value for instant, value in rows if not np.isnan(value)}

    return read

import json
from contextlib import suppress

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from twin.messaging.messages import Forecast, Mode, Readings, Rejected, Setpoints

JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.text()
    | st.just("2024-03-11T09:00:00Z")
    | st.just("1h"),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)
KEYS = ("time", "valid_until", "start", "interval", "mode", "notes", "values")


def test_the_contracts_examples():
    telemetry = b'{"time": "2024-03-11T10:00:00+01:00", "values": {"load": 912.4, "battery.energy_kwh": 750}}'
    assert Readings.decode(telemetry) == Readings(1710147600, {"load": 912.4, "battery.energy_kwh": 750})
    assert json.loads(Setpoints(1710147600, 1710151200, Mode.OPTIMAL, {"battery.power_kw": -120}).encode()) == {
        "time": "2024-03-11T09:00:00Z",
        "valid_until": "2024-03-11T10:00:00Z",
        "mode": "optimal",
        "values": {"battery.power_kw": -120},
    }
    forecast = Forecast.decode(b'{"start": "2024-03-11T08:59:59Z", "interval": "1h", "values": {"price": [1, null]}}')
    assert (forecast.start, forecast.seconds) == (1710147600, 3600)
    np.testing.assert_array_equal(forecast.values["price"], [1, np.nan])


@given(st.binary() | st.fixed_dictionaries(dict.fromkeys(KEYS, JSON)).map(lambda body: json.dumps(body).encode()))
def test_any_payload_is_read_or_rejected_and_never_yields_an_infinity(payload):
    for kind in (Readings, Setpoints, Forecast):
        with suppress(Rejected):
            assert not any(np.isinf(value).any() for value in kind.decode(payload).values.values())

from math import isnan, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.drivers.registers import Measurement, Point, Register
from twin.site.wiring import Conversion


@pytest.mark.parametrize(
    ("layout", "raw", "words"),
    [
        ({"type": "int16"}, -2, [0xFFFE]),
        ({"type": "uint16", "byte_order": "little"}, 0x1234, [0x3412]),
        ({"type": "int32"}, -200_000, [0xFFFC, 0xF2C0]),
        ({"type": "uint32", "word_order": "little"}, 0x12345678, [0x5678, 0x1234]),
        ({"type": "uint32", "word_order": "little", "byte_order": "little"}, 0x12345678, [0x7856, 0x3412]),
        ({"type": "int64", "word_order": "little"}, 0x0001000200030004, [4, 3, 2, 1]),
        ({"type": "float32"}, -118.625, [0xC2ED, 0x4000]),
        ({"type": "float64"}, 1.5, [0x3FF8, 0, 0, 0]),
        ({"table": "coil", "byte_order": "little"}, 1, [1]),
    ],
)
def test_a_number_has_these_words(layout, raw, words):
    register = Register(address=0, **layout)
    assert (register.pack(raw), register.unpack(words)) == (words, raw)


def test_a_number_beyond_its_type_stops_at_the_end_and_keeps_its_sign():
    register = Register(address=0, type="int16")
    assert [register.pack(raw) for raw in (40_000, -40_000)] == [[0x7FFF], [0x8000]]


@given(st.floats(-300, 300), st.sampled_from([0.01, 0.1, 5.0]), st.sampled_from([-1.0, 1.0]))
def test_a_value_comes_back_within_half_a_count(value, scale, sign):
    point = Point(Measurement(address=0, type="int16", scale=scale, offset=7), Conversion(sign))
    assert point.value(point.words(value)) == pytest.approx(value, abs=0.5001 * scale)


def test_a_missing_value_is_never_a_number():
    marked, floating, plain = (
        Point(Measurement(address=0, **keys), Conversion()) for keys in ({"missing": 65535}, {"type": "float32"}, {})
    )
    assert (marked.words(nan), floating.words(nan), plain.words(nan)) == ([0xFFFF], [0x7FC0, 0], None)
    assert all(map(isnan, [marked.value([0xFFFF]), floating.value([0x7FC0, 0]), floating.value([0x7F80, 0])]))

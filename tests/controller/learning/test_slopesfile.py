"""Slopes come back from their file as they went in, or are refused with the place and the mend."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from controller.learning.slopesfile import decode_slopes, encode_slopes, load_slopes, save_slopes
from tests.sites import DAY, ask, battery, controller_of, days, efficient, grid, load, prices, site_of
from twin.base.errors import InputError

DEVICES = {"grid": grid("price"), "load": load(), "one": battery(), "other": battery(**efficient(0.8))}


def site_with(devices=DEVICES, **top):
    return site_of(devices, {"price": prices([0.1, 0.3, 0.2])}, **top)


def trained(site, day=DAY):
    controller = controller_of(site, "slopes", segments=3, samples=1)
    ask(controller, days(site, day).start, {})
    return controller.policy.slopes


@pytest.fixture(scope="module")
def slopes():
    return trained(site_with())


def refusal(text, site=None):
    with pytest.raises(InputError) as caught:
        decode_slopes(text if isinstance(text, bytes) else text.encode(), site or site_with(), "saved.json")
    message = str(caught.value)
    assert "saved.json" in message
    assert "dispatchd train" in message
    return message


@pytest.mark.parametrize(
    ("site", "day", "stages"),
    [
        (site_with(), DAY, 48),
        (site_with(interval="15min"), date(2024, 3, 31), 92 + 96),
        (site_with(interval="15min"), date(2024, 10, 27), 100 + 96),
        (site_with(interval="1min"), DAY, 2 * 96),
        (site_with({"grid": grid(), "load": load()}), DAY, 48),
    ],
    ids=["hourly", "short day", "long day", "one minute", "no storage"],
)
def test_round_trip(site, day, stages, tmp_path):
    before = trained(site, day)
    save_slopes(before, tmp_path / "slopes.json")
    after = load_slopes(tmp_path / "slopes.json", site)
    assert len(after.values) == stages
    assert_array_equal(after.values, before.values, strict=True)
    assert_array_equal(after.forecasts, before.forecasts, strict=True)
    arrays = {"values": None, "forecasts": None}
    assert vars(after) | arrays == vars(before) | arrays


def test_slopes_follow_their_store_when_devices_are_reordered(slopes):
    loaded = decode_slopes(encode_slopes(slopes).encode(), site_with(dict(reversed(DEVICES.items()))), "")
    assert not np.array_equal(slopes.values[:, 0], slopes.values[:, 1])
    assert_array_equal(loaded.values, slopes.values[:, ::-1])


def test_an_editors_layout_and_a_new_initial_level_change_nothing(slopes):
    text = json.dumps(json.loads(encode_slopes(slopes)), indent=2, sort_keys=True).replace("\n", "\r\n")
    loaded = decode_slopes(text.encode("utf-8-sig"), site_with(DEVICES | {"one": battery(initial_kwh=1)}), "")
    assert_array_equal(loaded.values, slopes.values)


@pytest.mark.parametrize(
    ("site", "words"),
    [
        (site_with(name="elsewhere"), "trained for site"),
        (site_with(interval="30min"), "changed"),
        (site_with(DEVICES | {"one": battery(capacity_kwh=101)}), "changed"),
        (site_with(DEVICES | {"third": battery()}), "changed"),
    ],
)
def test_slopes_of_another_site_are_refused(slopes, site, words):
    assert words in refusal(encode_slopes(slopes), site)


def test_a_newer_format_asks_for_an_upgrade(slopes):
    assert "Upgrade" in refusal(json.dumps(json.loads(encode_slopes(slopes)) | {"format": 3}))


@pytest.mark.parametrize("content", [b"", b"[]", b"{}", b"\x80\x04\x95", b"[" * 5000], ids=len)
def test_other_files_are_refused(content):
    refusal(content)


def test_a_cut_or_a_changed_digit_is_noticed(slopes):
    text = encode_slopes(slopes)
    for damaged in (text[: len(text) // 2], text[:-1], text.replace("-0.", "-1.", 1), text.replace("2024", "2025", 1)):
        assert "damaged" in refusal(damaged)


@pytest.mark.parametrize(
    "change",
    [
        {"values": np.tile([0.0, -1.0], (48, 2, 1))},
        {"values": np.full((48, 2, 3), np.nan)},
        {"values": np.zeros((48, 2, 0))},
        {"values": np.zeros((48, 1, 4))},
        {"values": np.zeros((0, 2, 3))},
        {"states": ["one.energy_kwh", "one.energy_kwh"]},
        {"seconds": 900},
    ],
    ids=["falling", "not numbers", "no segments", "a state short", "no stages", "wrong states", "short stages"],
)
def test_unusable_slopes_are_refused_despite_a_good_checksum(slopes, change):
    assert "damaged" in refusal(encode_slopes(replace(slopes, **change)))

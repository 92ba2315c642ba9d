from dataclasses import replace

import numpy as np
import pytest

from controller.calibration.devices import calibrate
from tests.controller.calibration.made_up import STORE, TRUTH, estimates, finding_of, said, store
from tests.sites import site_of

LEVEL, POWER = "battery.energy_kwh", "battery.power_kw"
AS_STATED = {"capacity_kwh": 100, "charge_efficiency": 0.95, "discharge_efficiency": 0.95, "loss_per_hour": 0}


def read(samples, key, change):
    return replace(samples, readings={**samples.readings, key: change(samples.readings[key].copy())})


def spiked(levels):
    levels[[30, 31, 77, 120]] = 140, 0, 135, 3
    return levels


def gapped(samples):
    """A day is missing, in which the store went on working."""
    kept = np.r_[0:60, 90 : len(samples.times)]
    columns = {name: {k: v[kept] for k, v in getattr(samples, name).items()} for name in ("readings", "orders")}
    return replace(samples, times=samples.times[kept], joined=np.diff(kept) == 1, **columns)


JOURNALS = {
    "noisy": store,
    "whole per cents": lambda seed: read(store(seed, noise=0, meter=0), LEVEL, lambda levels: (levels + 0.3).round()),
    "spikes": lambda seed: read(store(seed), LEVEL, spiked),
    "a gap": lambda seed: gapped(store(seed)),
    "levels missing": lambda seed: read(store(seed, 336), LEVEL, lambda at: np.where(np.arange(336) % 2, at, np.nan)),
    "instant readings": lambda seed: store(seed, instant=True),
    "state of charge": lambda seed: store(seed, scale=1.25),
}


@pytest.mark.parametrize("journal", JOURNALS)
def test_capacity_and_round_trip_are_found_within_two_per_cent(journal):
    finding = finding_of(JOURNALS[journal](0))
    assert estimates(finding)["round_trip"].value == pytest.approx(0.81, rel=0.02)
    for key in ("capacity_kwh", "charge_efficiency", "discharge_efficiency"):
        assert finding.changes[key] == pytest.approx(TRUTH[key], rel=0.02)


def test_efficiencies_go_with_the_loss_that_stays_in_the_file():
    findings = [finding_of(store(seed, noise=2, meter=0.6, loss_per_hour=0)) for seed in range(6)]
    assert not any("loss_per_hour" in finding.changes for finding in findings)
    assert [estimates(each)["round_trip"].value for each in findings] == pytest.approx([0.81] * 6, rel=0.01)


def test_a_true_site_file_is_left_alone():
    finding = finding_of(store(**AS_STATED))
    assert estimates(finding).keys() == {*AS_STATED, "round_trip"} - {"capacity_kwh"}
    assert "it holds what the site file says" in said(finding)
    assert not finding.changes


def test_a_standing_loss_is_told_from_standby_use():
    assert finding_of(store(noise=0.1, loss_per_hour=0.01)).changes["loss_per_hour"] == pytest.approx(0.01, rel=0.05)
    finding = finding_of(store(noise=0.1, loss_per_hour=0, drain=0.5))
    assert "loses a steady 0.5" in said(finding) or "loses a steady 0.49" in said(finding)
    assert "loss_per_hour" not in finding.changes
    assert estimates(finding)["round_trip"].value == pytest.approx(0.81, rel=0.01)


def test_a_state_of_charge_shows_only_the_product_of_the_efficiencies():
    finding = finding_of(store(scale=1.25))
    assert estimates(finding).keys() == {"capacity_kwh", "round_trip", "loss_per_hour"}
    assert "only as their product" in said(finding)
    assert finding.changes["min_kwh"] == pytest.approx(8, rel=0.02)


def test_a_small_error_of_scale_needs_the_users_word_or_a_signal_in_per_cent():
    samples = store(scale=100 / 93, capacity_kwh=93)
    assert "give state_of_charge battery" in said(finding_of(samples))
    devices = {name: device.model_dump(exclude_unset=True) for name, device in STORE.devices.items()}
    devices["grid"]["price"] = 0.1
    mapped = site_of(devices, signals={LEVEL: {"topic": "bms", "unit": "%"}})
    for finding in (*calibrate(samples, ["battery"]), finding_of(replace(samples, site=mapped))):
        assert finding.changes["capacity_kwh"] == pytest.approx(93, rel=0.02)


def test_a_shadow_journal_gives_efficiencies_but_no_capacity():
    finding = finding_of(replace(store(), orders={}))
    assert estimates(finding)["round_trip"].value == pytest.approx(0.81, rel=0.02)
    assert "Cannot tell capacity_kwh: a shadow daemon" in said(finding)


def test_a_store_that_gives_less_than_it_is_told_is_judged_by_its_meter():
    samples = store()
    finding = finding_of(
        replace(samples, orders={POWER: np.maximum(samples.orders[POWER], samples.orders[POWER] * 1.04)})
    )
    assert estimates(finding)["round_trip"].value == pytest.approx(0.81, rel=0.02)


def test_without_a_meter_only_the_capacity_is_told():
    samples = store()
    finding = finding_of(replace(samples, readings={LEVEL: samples.readings[LEVEL]}))
    assert finding.changes == {"capacity_kwh": pytest.approx(80, rel=0.02)}
    assert "battery.power_kw is not measured" in said(finding)


def test_a_trip_is_not_taken_for_a_full_store():
    samples = store(pattern=[-0.5] * 3 + [0] * 6 + [0.5] * 5, **AS_STATED)
    samples.orders[POWER][3:9] = -20
    finding = finding_of(samples)
    assert "capacity_kwh" not in estimates(finding)
    assert "from a trip" in said(finding)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (lambda: store(pattern=[0], loss_per_hour=0), "it hardly moved"),
        (lambda: store(hours=40, pattern=[-0.1] * 14 + [0] * 26, **AS_STATED), "it hardly discharged"),
        (lambda: store(pattern=[-0.6, 0.6], **AS_STATED), "never seen to be full"),
        (lambda: store(hours=12), "12 samples have battery.energy_kwh, and it takes 24"),
        (lambda: read(store(), POWER, np.negative), "Check the meter's sign"),
        (lambda: read(store(), POWER, lambda powers: 10 * powers), "Check their units"),
        (lambda: read(store(), LEVEL, lambda levels: 0 * levels + 40), "its level stands still"),
    ],
)
def test_it_says_where_the_data_cannot_tell(samples, words):
    finding = finding_of(samples())
    assert words in said(finding)
    assert not finding.changes

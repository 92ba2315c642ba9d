from dataclasses import replace

import numpy as np
import pytest

from tests.controller.calibration.made_up import boilers, estimates, finding_of, said, samples_of
from tests.sites import grid, heater, load, site_of


def test_two_boilers_behind_one_meter_are_told_apart():
    samples = boilers(noise=2)
    assert finding_of(samples, "old").changes == {"efficiency": pytest.approx(0.8, rel=0.02)}
    assert not finding_of(samples, "new").changes


def test_noise_on_the_output_does_not_flatter_the_efficiency():
    # A plain regression would find 0.8 · (1 + 15² / 833) = 1.02.
    found = estimates(finding_of(boilers(hours=5000, noise=15), "old"))
    assert found["efficiency"].value == pytest.approx(0.8, rel=0.04)


def test_a_missing_meter_is_named():
    samples = boilers()
    readings = {key: values for key, values in samples.readings.items() if key != "gas.power_kw"}
    assert "gas.power_kw is missing" in said(finding_of(replace(samples, readings=readings), "old"))


def test_an_efficiency_that_follows_a_series_is_scaled():
    pump = heater(efficiency={"series": "air", "times": 0.1, "add": 3})
    site = site_of({"grid": grid(), "pump": pump, "rooms": load(carrier="heat")}, {"air": {"unit": "1"}})
    air, output = 10 * np.sin(np.arange(100) / 4), 50 + 40 * np.cos(np.arange(100) / 3)
    readings = {"pump.power_kw": np.roll(output, 1), "pump.input_kw": np.roll(output / (0.08 * air + 2.4), 1)}
    finding = finding_of(samples_of(site, readings, series={"air": air}))
    assert finding.changes == pytest.approx({"efficiency.times": 0.08, "efficiency.add": 2.4})

from dataclasses import replace

import pytest

from tests.controller.calibration.made_up import HALL, estimates, finding_of, hall, said


def test_mass_loss_and_gains_are_found():
    finding = finding_of(hall())
    assert finding.changes == pytest.approx(HALL, rel=0.03, abs=0.2)
    assert finding.changes["loss_kw_per_k"] == pytest.approx(0.5, rel=0.03)
    assert "Cannot tell heating_efficiency" in said(finding)


def test_cooling_is_measured_against_heating():
    assert estimates(finding_of(hall(cooling=3)))["cooling_efficiency"].value == pytest.approx(2.5, rel=0.05)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (lambda: hall(heating=0), "hardly heated or cooled"),
        (lambda: replace(hall(), series={}), "0 samples have the outdoor temperature"),
    ],
)
def test_it_says_where_the_data_cannot_tell(samples, words):
    finding = finding_of(samples())
    assert words in said(finding)
    assert not finding.changes

"""Every name that the release offered is still offered, with the same default."""

import json
import re

import pytest

from tests.compatibility import surface, uses
from tests.compatibility.conftest import listed
from tests.compatibility.surface import REQUIRED, withdrawn

OUTPUTS = listed("outputs")
CASES = [site.split("/")[2] for site in listed("recorded")["fingerprints"] if site.startswith("shipped/cases/")]


def test_commands_and_flags():
    assert withdrawn(listed("commands"), surface.commands()) == []


def test_the_keys_of_site_scenario_and_device_files(samples):
    """This also loads every sample of the three. A default in one currency's units gave wrong results in others."""
    changes = withdrawn(listed("keys"), surface.keys(samples))
    penalties = re.compile(r".*/(shed|return|limit)_cost/default was [0-9.]+, and is None")
    assert [change for change in changes if not penalties.fullmatch(change)] == []


def test_python_names_signatures_and_frames(samples):
    assert withdrawn(listed("python"), {"names": surface.python_names(), "frames": uses.frames(samples)}) == []


@pytest.mark.parametrize("case", CASES)
def test_bundled_cases(product, tmp_path, case):
    product.run("init", tmp_path, "--case", case)
    assert (tmp_path / "site.toml").is_file()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.thorough] * (name == "bench")) for name in uses.RUNS]
)
def test_the_files_columns_and_keys_of_results(product, samples, tmp_path, name):
    uses.run(product, samples, uses.RUNS[name], "--out", tmp_path)
    assert withdrawn(OUTPUTS[name], surface.written(tmp_path)) == []


@pytest.mark.parametrize("name", uses.PRINTED)
def test_the_keys_of_printed_json(product, samples, name):
    assert withdrawn(OUTPUTS[name], surface.shape(json.loads(uses.run(product, samples, uses.PRINTED[name])))) == []


@pytest.mark.thorough
def test_topics_routes_and_metrics(product, samples, tmp_path):
    assert withdrawn(listed("service"), uses.service(product, samples, tmp_path)) == []


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        ({"site": {"default": REQUIRED}, "seed": {"default": 0}, "new": {"default": 1}}, []),
        ({"site": {"default": "site.toml"}, "seed": {"default": 0}}, []),
        ({"site": {"default": REQUIRED}}, ["/seed is gone"]),
        ({"site": {"default": REQUIRED}, "seed": {"default": 1}}, ["/seed/default was 0, and is 1"]),
        (
            {"site": {"default": REQUIRED}, "seed": {"default": 0}, "new": {"default": REQUIRED}},
            ["/new is new and required"],
        ),
    ],
)
def test_what_counts_as_a_break(now, breaks):
    assert withdrawn({"site": {"default": REQUIRED}, "seed": {"default": 0}}, now) == breaks

import json
from pathlib import Path

import pytest

from tests.controller.coordination.systems import GUO_AN_HOUR, guo, written
from tests.sites import grid, load, tables_of


@pytest.fixture(autouse=True)
def site(tmp_path):
    return written(guo(), tmp_path)


def test_a_plain_site_needs_no_other_flag(dispatchd):
    status, out, _ = dispatchd("coordinate site.toml --out out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert status == 0 and f"agreed in {summary['iterations']} rounds" in out
    assert [summary["cost"], summary["central_cost"]] == pytest.approx([24 * GUO_AN_HOUR] * 2, rel=1e-4)
    assert sum(each["paid_at_feeders"] for each in summary["operators"].values()) == pytest.approx(0)


def test_a_site_with_no_heat_side_has_one_operator(dispatchd, tmp_path):
    written(tables_of({"grid": grid(0.1), "lights": load(50)}), tmp_path)
    status, out, _ = dispatchd("coordinate site.toml")
    assert status == 0 and "120.00" in out and "no heat side" in out


def test_a_run_that_does_not_converge_is_no_result_and_spoils_none(dispatchd):
    status, _, err = dispatchd("coordinate site.toml --out out --max-rounds 2")
    assert status == 1 and "Residuals: boundary power is" in err and "No dispatch is given out" in err
    assert [path.name for path in Path("out").iterdir()] == ["failure.json"]
    assert "cost" not in json.loads(Path("out/failure.json").read_text())
    dispatchd("coordinate site.toml --out out")
    agreed = {path: path.read_text() for path in Path("out").iterdir()}
    assert Path("out/failure.json") not in agreed
    status, _, err = dispatchd("coordinate site.toml --out out --max-rounds 2")
    assert status == 1 and "is kept" in err
    assert {path: path.read_text() for path in agreed} == agreed


def test_split_files_are_valid_sites_and_are_never_overwritten(dispatchd):
    assert dispatchd("coordinate site.toml --split --out parts")[0] == 0
    assert [dispatchd(f"check parts/test-{who}.toml")[0] for who in ("power", "heat")] == [0, 0]
    status, _, err = dispatchd("coordinate site.toml --split --out parts")
    assert status == 2 and "this file exists" in err
    status, _, err = dispatchd("coordinate parts/test-heat.toml")
    assert status == 2 and "Add --broker" in err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--situation", "Add --method"),
        ("--lead", "Add --broker"),
        ("--split", "Give --out"),
        ("--day soon", "--day"),
        ("--method fast", "--method"),
    ],
)
def test_bad_options_are_named(dispatchd, flags, words):
    status, _, err = dispatchd(f"coordinate site.toml {flags}")
    assert status == 2 and words in err


def test_a_whole_site_is_not_one_operator(dispatchd, mosquitto):
    status, _, err = dispatchd(f"coordinate site.toml --broker {mosquitto.url}")
    assert status == 2 and "--split" in err

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TESTS = """
import pytest

def test_needs_the_data(shared):
    pass

def test_needs_a_tool():
    pytest.skip("the tool is not installed")
"""


@pytest.mark.thorough
@pytest.mark.parametrize(("folder", "outcome"), [(None, "SKIPPED"), ("shared", "ERROR"), ("shared/sites", "PASSED")])
def test_ci_allows_no_skip_but_for_a_missing_shared_folder(tmp_path, folder, outcome):
    tests = tmp_path / "clone/checks"
    tests.mkdir(parents=True)
    shutil.copy(ROOT / "tests/conftest.py", tests)
    (tests / "test_it.py").write_text(TESTS)
    if folder:
        (tmp_path / folder).mkdir(parents=True)
    environment = os.environ | {"CI": "true", "PYTHONPATH": str(ROOT)}
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-v"], cwd=tests, env=environment, capture_output=True, text=True
    )
    assert f"test_needs_the_data {outcome}" in run.stdout
    assert "test_needs_a_tool FAILED" in run.stdout

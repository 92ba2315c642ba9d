import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(script):
    script.write_text("import dispatchd\nprint(dispatchd.InputError.__name__)\n")
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)


@pytest.mark.parametrize("name", ["controller", "twin", "simulators"])
def test_a_script_that_hides_a_package_is_told_to_take_another_name(tmp_path, name):
    assert f"{name}.py hides dispatchd's own package '{name}'. Rename it." in run(tmp_path / f"{name}.py").stderr


def test_a_folder_hides_one_only_if_it_is_a_package(tmp_path):
    (tmp_path / "twin").mkdir()
    assert run(tmp_path / "main.py").stdout == "InputError\n"
    (tmp_path / "twin/__init__.py").touch()
    assert f"{tmp_path / 'twin'} hides" in run(tmp_path / "main.py").stderr

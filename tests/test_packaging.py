import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_a_fresh_install(source, tmp_path):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    run(sys.executable, "-m", "venv", "env")
    if source == "wheel":
        run("env/bin/pip", "wheel", "--no-deps", ROOT)
    run("env/bin/pip", "install", next(tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}"))
    assert "saving on" in run("env/bin/dispatchd", "demo", "--out", "out")
    assert "Plotly.newPlot" in (tmp_path / "out/report.html").read_text()
    assert Path(
        run("env/bin/python", "-c", "import dispatchd; print(dispatchd.__path__[0])").strip(), "py.typed"
    ).exists()

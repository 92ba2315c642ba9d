import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "source", [pytest.param("wheel", marks=pytest.mark.thorough), pytest.param("git", marks=pytest.mark.slow)]
)
def test_the_demo_runs_from_a_fresh_install(source, tmp_path):
    # With the checkout on the path, a file that the package lacks would be found all the same.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command):
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    run(sys.executable, "-m", "venv", "env")
    if source == "wheel":
        run("env/bin/pip", "wheel", "--no-deps", ROOT)
        # CI runs this one, so it takes the locked versions. The other meets the newest, as a user would.
        run("env/bin/pip", "install", "--constraint", ROOT / "requirements.lock", *tmp_path.glob("*.whl"))
    else:
        run("env/bin/pip", "install", f"git+{ROOT.as_uri()}")
    assert "saving on" in run("env/bin/dispatchd", "demo", "--out", "out")
    assert "Plotly.newPlot" in (tmp_path / "out/report.html").read_text()
    package = Path(run("env/bin/python", "-c", "import dispatchd; print(dispatchd.__path__[0])").strip())
    assert package.is_relative_to(tmp_path.resolve())
    assert (package / "py.typed").exists()
    page = "controller/daemon/api/static"
    assert set(os.listdir(package.parent / page)) == set(os.listdir(ROOT / page))

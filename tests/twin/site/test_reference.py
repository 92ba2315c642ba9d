import os
import subprocess
import sys
from pathlib import Path

from twin.site.reference import reference

ROOT = Path(__file__).parents[3]
PACKAGE = '''
from twin.devices.dump import Dump

class Brake(Dump):
    """Turns a surplus into friction."""

    pads: int = 2
    """How many pads it has."""
'''


def test_the_committed_reference_is_current_and_explains_every_key():
    page = reference(installed=False)
    assert (ROOT / "docs/reference/site-file.md").read_text() == page, "run `make docs`"
    assert [line for line in page.splitlines() if line.endswith("|  |")] == []


def test_an_installed_type_is_printed_but_kept_out_of_the_committed_page(tmp_path):
    (tmp_path / "brakes.py").write_text(PACKAGE)
    info = tmp_path / "brakes-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: brakes\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[dispatchd.devices]\nbrake = brakes:Brake\n")

    def printed(*arguments):
        command = [sys.executable, "-m", "twin.site.reference", *arguments]
        return subprocess.check_output(command, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(tmp_path)}, text=True)

    page = printed()
    assert '### `type = "brake"`\n\nTurns a surplus into friction.' in page
    assert "| `pads` | whole number | `2` | How many pads it has. |" in page
    assert printed("built-in") == reference(installed=False)

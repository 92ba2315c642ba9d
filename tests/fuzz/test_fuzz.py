import subprocess
import sys

from tests.fuzz.files import ROOT


def test_the_first_cases_of_each_target_find_nothing():
    """In a process of its own, since it caps its memory."""
    command = [sys.executable, "-m", "tests.fuzz", "--first", "0", "--inputs", "100"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" cases in ") == 4

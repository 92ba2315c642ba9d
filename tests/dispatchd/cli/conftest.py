import sys

import pytest

from dispatchd.cli import main


@pytest.fixture
def dispatchd(monkeypatch, capsys, tmp_path):
    """Runs a command line in a scratch folder, and gives its exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["dispatchd", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run

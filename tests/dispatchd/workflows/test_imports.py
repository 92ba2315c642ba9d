import subprocess
import sys
from pkgutil import iter_modules

import pytest

from dispatchd import workflows


@pytest.mark.thorough
def test_no_workflow_loads_pandas_or_the_command_line():
    modules = ", ".join(module.name for module in iter_modules(workflows.__path__, "dispatchd.workflows."))
    probe = f"import sys, {modules}; print({{'pandas', 'dispatchd.cli'}} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True).stdout == "set()\n"

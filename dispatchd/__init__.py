"""The public Python API. It is what `__all__` names, as docs/python.md describes it, and nothing else."""

from dispatchd._controller import Controller, Decision
from dispatchd._results import Results
from dispatchd._site import Site, load_site
from dispatchd._slopes import Slopes
from twin.errors import InputError, RunError

__all__ = ["Controller", "Decision", "InputError", "Results", "RunError", "Site", "Slopes", "load_site"]

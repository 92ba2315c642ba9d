"""The public Python API. It is what `__all__` names, as the manual describes it, and `dispatchd.extensions`.

Each name is imported on first use, so that the command line starts without pandas or the solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dispatchd._shadowing import refuse_shadowed_packages

refuse_shadowed_packages()

if TYPE_CHECKING:
    from dispatchd._controller import Controller, Decision
    from dispatchd._results import Results
    from dispatchd._site import Site, load_site
    from dispatchd._slopes import Slopes
    from twin.base.errors import InputError, RunError

__all__ = ["Controller", "Decision", "InputError", "Results", "RunError", "Site", "Slopes", "load_site"]

_MODULES = {
    "Controller": "dispatchd._controller",
    "Decision": "dispatchd._controller",
    "InputError": "twin.base.errors",
    "Results": "dispatchd._results",
    "RunError": "twin.base.errors",
    "Site": "dispatchd._site",
    "Slopes": "dispatchd._slopes",
    "load_site": "dispatchd._site",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'dispatchd' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})

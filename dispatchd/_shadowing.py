"""Python looks beside the caller's script first, so a file there can hide one of the packages that this one needs."""

import os
from contextlib import suppress
from importlib.util import find_spec

_LANDMARKS = {"controller": "forecasting", "simulators": "emulation", "twin": "sitefile.py"}
"""By package, something that only ours holds."""


def refuse_shadowed_packages() -> None:
    for package, landmark in _LANDMARKS.items():
        with suppress(ValueError):  # a module that was made in memory has no place to name
            spec = find_spec(package)
            folders = (spec and spec.submodule_search_locations) or []
            if spec and spec.origin and not any(os.path.exists(os.path.join(each, landmark)) for each in folders):
                place = folders[0] if folders else spec.origin
                raise ImportError(f"{place} hides dispatchd's own package '{package}'. Rename it.", name=package)

"""A random key or end would get no body past the first checks, so most get ones that the site knows."""

import os
from itertools import cycle

import schemathesis

KEYS = cycle(["battery.power_kw", "battery.energy_kwh", None, "grid.power_kw"])


@schemathesis.hook
def before_call(context, case, kwargs):
    if case.method == "PUT" and isinstance(case.body, dict) and (key := next(KEYS)):
        case.body = case.body | {"key": key, "until": os.environ["UNTIL"]}

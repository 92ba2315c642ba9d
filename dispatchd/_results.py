from pathlib import Path

import numpy as np
import pandas as pd

from dispatchd._arguments import File, time_index
from dispatchd.workflows.comparison import Comparison
from simulators.backtest.record import BASELINE
from twin.base.errors import InputError, quoted, suggest
from twin.base.files import check_writable

_FIGURES = ("cost", "score", "saving", "imbalance_cost", "violations", "shed_kwh", "curtailed_kwh", "unmet_kwh")


class Results:
    """What really happened under each policy, from `Site.backtest`."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._all = comparison.records | {BASELINE: comparison.baseline}

    def summary(self) -> pd.DataFrame:
        """A row for each policy, `myopic` among them."""
        table = pd.DataFrame([each.summary() for each in self._all.values()], pd.Index(self._all, name="policy"))
        return table.assign(saving=table["score"][BASELINE] - table["score"])[list(_FIGURES)]

    def intervals(self, policy: str) -> pd.DataFrame:
        """A row for each interval, with `cost`, `imbalance_cost`, `violations`, each `DEVICE.FIELD`, and `mode`."""
        if policy not in self._all:
            raise InputError("policy", f"{quoted(policy)} was not run", suggest(policy, self._all))
        record = self._all[policy]
        table = pd.DataFrame({key: np.array(values) for key, values in record.columns.items()})
        return table.assign(mode=list(map(str, record.modes))).set_axis(time_index(record.times))

    def save(self, folder: File) -> None:
        """Writes what `backtest --out` does, the report included."""
        check_writable(Path(folder))
        self._comparison.write(Path(folder))

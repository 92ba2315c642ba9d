from pathlib import Path

import numpy as np
import pandas as pd

from controller.learning.slopes import Slopes as Trained
from controller.learning.slopesfile import save_slopes
from dispatchd._arguments import File, time_index
from twin.base.errors import InputError, quoted, suggest
from twin.base.files import check_writable
from twin.site.model import Site


class Slopes:
    """What a policy has learned, from `Site.train` or `Site.load_slopes`."""

    def __init__(self, site: Site, trained: Trained) -> None:
        self._site, self._trained = site, trained

    def worth(self, state: str) -> pd.DataFrame:
        """What a unit more of a state saves after the stage that starts at each time. The columns are levels."""
        states, trained = self._site.states, self._trained
        if state not in states:
            raise InputError("state", f"{quoted(state)} is not a state of this site", suggest(state, states))
        if trained.cuts is not None:
            raise InputError("worth", "cutting planes value all states together", 'Train a policy of type "slopes".')
        values = trained.values[:, trained.states.index(state)]
        edges = np.linspace(states[state].lower, states[state].upper, values.shape[1] + 1)
        times = time_index(trained.start + trained.seconds * stage for stage in range(len(values)))
        return pd.DataFrame(0.0 - values, index=times, columns=pd.Index((edges[:-1] + edges[1:]) / 2, name=state))

    def save(self, path: File) -> None:
        """Writes the file that `--slopes` takes."""
        if (file := Path(path)).is_dir():
            raise InputError(file, "this is a folder, where a file is needed", "Add a name, such as slopes.json.")
        check_writable(file.parent)
        save_slopes(self._trained, file)

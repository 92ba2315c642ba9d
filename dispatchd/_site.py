from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import pandas as pd

from controller.learning.slopes import Slopes as Trained
from controller.learning.slopesfile import load_slopes
from controller.policies import make_policy
from dispatchd._arguments import Day, File, check_seed, time_index
from dispatchd._controller import Controller
from dispatchd._results import Results
from dispatchd._slopes import Slopes
from dispatchd.workflows.backtest import Experiment, backtest
from dispatchd.workflows.periods import parse_period
from dispatchd.workflows.train import train
from simulators.backtest.record import BASELINE
from twin import sitefile
from twin.base.errors import InputError, RunError, quoted
from twin.site.archive import Archive
from twin.site.policy_options import TrainedOptions


def load_site(path: File, *, seed: int = 0) -> "Site":
    """Reads a site file and its series. `seed` fixes every draw, as `--seed` does."""
    check_seed(seed)
    return Site(Archive.load(sitefile.load_site(Path(path)), seed))


class Site:
    """A site and its data, from `load_site`. Days are local: `start` is included, and `end` is not."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._site = archive, archive.site

    def __repr__(self) -> str:
        return f"<Site {self.name} from {self._site.path}>"

    @property
    def name(self) -> str:
        return self._site.name

    @property
    def timezone(self) -> str:
        return self._site.timezone

    @property
    def currency(self) -> str:
        return self._site.currency

    @property
    def interval(self) -> timedelta:
        return timedelta(seconds=self._site.interval)

    def series(self, start: Day, end: Day) -> pd.DataFrame:
        """Each series' actual values, in kW, money per kWh or °C, and NaN where it has none."""
        site, steps = self._site, parse_period(self._site, str(start), str(end))
        names = (name for name in site.series if name not in site.planned)
        archive = self._archive.with_feeds(steps)
        columns = {name: archive.actual(name, steps.start, len(steps)) for name in names}
        return pd.DataFrame(columns, index=time_index(map(site.calendar.start, steps)))

    def train(self, day: Day, *, policy: str = "slopes") -> Slopes:
        """Trains on what is known when the day starts."""
        options = self._site.policy(policy)
        if not isinstance(options, TrainedOptions):
            raise InputError("policy", f"{quoted(policy)} learns nothing", 'Choose one of type "slopes" or "cuts".')
        if (slopes := train(self._archive, options, str(day)).slopes) is None:
            raise RunError("the solver could not finish the training")
        return Slopes(self._site, slopes)

    def load_slopes(self, path: File) -> Slopes:
        return Slopes(self._site, load_slopes(Path(path), self._site))

    def controller(self, *, policy: str = "slopes", slopes: Slopes | None = None) -> Controller:
        options = self._site.policy(policy)
        chosen = make_policy(options, self._archive, self._archive.seed, self._own(slopes))
        return Controller(self._archive, chosen, options.correction)

    def backtest(
        self, start: Day, end: Day, *, policies: Sequence[str] = ("slopes",), slopes: Slopes | None = None
    ) -> Results:
        """Runs each policy in closed loop, and `myopic` as their baseline."""
        names = [policies] if isinstance(policies, str) else list(policies)
        experiment = Experiment.of(self._site, names or [BASELINE], str(start), str(end))
        return Results(backtest(self._archive, experiment, slopes=self._own(slopes), keep_journals=True))

    def _own(self, slopes: Slopes | None) -> Trained | None:
        if slopes is None:
            return None
        if not isinstance(slopes, Slopes) or slopes._trained.fingerprint != self._site.fingerprint:
            raise InputError("slopes", "these are not slopes of this site", "Get them from its train or load_slopes.")
        return slopes._trained

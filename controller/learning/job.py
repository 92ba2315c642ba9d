"""What every training is: plain data, so that it can run here or in another process with the same result."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from controller.forecasting.forecaster import Forecaster
from controller.learning.slopes import Slopes
from twin.base.arrays import Floats
from twin.base.calendar import HOUR
from twin.base.schema import Conditions
from twin.lp.override_rows import bounded_keys, bounds_at
from twin.site.model import Site
from twin.site.policy_options import TrainedOptions


@dataclass(frozen=True, eq=False)
class TrainingJob(ABC):
    """The training that the knowledge at one instant calls for."""

    site: Site
    options: TrainedOptions
    start: int
    seconds: int
    """The length of a stage."""
    trained_at: int
    forecasts: Floats
    """As `training_basis` gives them."""

    @staticmethod
    def dated(
        step: int, group: int, forecaster: Forecaster, options: TrainedOptions
    ) -> tuple[Site, TrainedOptions, int, int, int, Floats]:
        """The fields above, for stages of `group` intervals."""
        site = forecaster.history.site
        start, now = site.calendar.start(step - step % group), site.calendar.start(step)
        return site, options, start, group * site.interval, now, training_basis(forecaster, step)

    @abstractmethod
    def run(self, threads: int = 1) -> Slopes: ...

    @property
    @abstractmethod
    def lacks_history(self) -> bool:
        """Whether there are series that can stray from their forecast, and no errors yet to learn from."""

    @property
    def digest(self) -> str | None:
        """Equal for trainings that would give the same slopes. None for one that is too quick to be worth sharing."""
        return None

    @property
    def has_uncertain_series(self) -> bool:
        return any(each.known != "ahead" and not each.is_timeless for each in self.site.series.values())

    def slopes(self, values: Floats) -> Slopes:
        site, digest = self.site, forecast_digest(self.forecasts)
        head = site.name, site.fingerprint, list(site.states), self.start, self.seconds
        return Slopes(*head, values, self.trained_at, digest, forecasts=self.forecasts)


def intervals_in_a_stage(site: Site, shortest: int = 900) -> int:
    """Intervals under `shortest` seconds are trained in groups, since slopes hardly change within one."""
    if any(part.needs_every_step() for part in site.parts.values()):
        return 1
    return max(n for n in range(1, max(shortest // site.interval, 1) + 1) if HOUR % (n * site.interval) == 0)


def training_basis(forecaster: Forecaster, step: int) -> Floats:
    """The given forecasts from `step` to the end of the known days, then a row for each device that is to be out,
    and two for each field with overrides."""
    given, site = forecaster.given(step), forecaster.history.site
    steps = step + np.arange(given.shape[1])
    planned = (device.is_in_service(steps) for device in site.devices.values())
    bounds = [row for key in bounded_keys(site) for row in bounds_at(site, key, Conditions({}, steps))]
    return np.vstack([given, *(row for row in planned if not np.all(row)), *bounds])


def forecast_digest(forecasts: Floats) -> str:
    return hashlib.sha256(np.nan_to_num(forecasts, nan=np.inf).tobytes()).hexdigest()[:16]

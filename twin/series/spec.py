"""A `[series.NAME]` table."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from twin.base.arrays import Floats
from twin.base.calendar import DAY
from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.registry import Registry
from twin.base.schema import LARGEST, Duration, Number
from twin.base.units import Quantity, Unit, parse_unit
from twin.series.feeds import AnyFeed
from twin.series.periods import Period
from twin.series.reading.keys import Cell, FileKeys, Texts
from twin.series.wind_model import ForecastSource, WindModel

FORECASTER_GROUP = "dispatchd.forecasters"
_FORECASTERS = Registry(FORECASTER_GROUP, object, {})
MOST_RELATIVE_NOISE = 10
LONGEST_HALF_LIFE = 2 * DAY
_FILE_KEYS = "column", "forecast", "time_column", "missing", "counter", "stamps", "max_gap"


class Series(FileKeys):
    """Something that varies in time. It comes from a file, a profile or periods, or with none, live over MQTT."""

    unit: str
    """`W`, `kW`, `MW` or `GW`; `Wh` to `GWh` for energy per sample; a price such as `EUR/MWh` or `ct/kWh`; `degC`,
    `degF` or `K`; or a ratio: `1`, `pu`, `%` or `W/m2`."""
    level: bool = False
    """Whether a unit of energy gives a store's level, and not energy per sample. It is set by itself for a series that
    a `target_kwh` or `reserve_kwh` follows."""
    known: Literal["ahead", "now", "after"] = "now"
    """When a controller may see a value. `ahead`: the rest of today, and tomorrow from `day_ahead` on. `now`: from the
    start of its interval. `after`: once its interval has ended."""
    file: Texts | None = None
    """A CSV or xlsx file [as it was downloaded](series-files.md), or several: a list, or a name with `*`. Paths are
    relative to the site file."""
    column: Cell | None = None
    """The file's column of actual values, by name or number."""
    forecast: ForecastSource = None
    """The file's column of day-ahead forecasts, or a model as `{ model = "wind", speed = "COLUMN" }`. Without either, a
    forecast is made from the history."""
    forecaster: str | None = None
    """The name of an [installed forecaster](extensions.md#a-forecaster), which then makes its day-ahead forecasts."""
    scale: Number = 1.0
    """A factor for both columns, the profile or the periods. Live values are not scaled."""
    time_column: Cell | None = None
    """The column of stamps, where several could be."""
    missing: float | None = None
    """A number that marks a missing value, such as -9999."""
    counter: bool | None = None
    """Whether the values are a meter's readings, of which the rises count. A column of energy that keeps rising is
    refused until this is set."""
    stamps: Literal["start", "end"] | None = None
    """Whether a stamp marks its sample's start or end. Left out, it is the start, unless
    [the file shows otherwise](series-files.md#starts-and-ends)."""
    max_gap: Duration = 7200
    """A gap in the file up to this long holds the value before it. A backtest refuses a longer one."""
    profile: Annotated[list[Number], Field(min_length=1, max_length=1440)] | None = None
    """One local day's values, evenly spaced from midnight. It is also the forecast."""
    noise: Annotated[float, Field(ge=0, le=LARGEST)] = 0.0
    """The standard deviation of actual values around the profile, as a share of each profile value, up to 10."""
    noise_kind: Literal["relative", "absolute"] = "relative"
    """With `absolute`, `noise` is in the profile's own unit instead, as suits a temperature."""
    noise_half_life: Duration | None = None
    """How soon half of a deviation is gone, at most two days. Forecasts then correct for the present one. Left out,
    each profile value is drawn afresh."""
    periods: Annotated[list[Period], Field(max_length=100)] | None = None
    """Up to 100 time-of-use periods by the local clock, as `[{ value = 0.32, start = "17:00", end = "20:00", days =
    "mon-fri", months = "nov-mar" }]`. The first that covers a moment holds. Such a series is known `ahead` unless it
    says otherwise. See [tariffs](tariffs.md)."""
    default: Number | None = None
    """The value outside all `periods`."""
    feed: AnyFeed | None = None
    """An [installed feed](extensions.md#a-feed), as `{ provider = "NAME" }` with that provider's keys. The daemon takes
    its values as the forecast, and a backtest as what happened."""

    @model_validator(mode="before")
    @classmethod
    def _tariffs_are_published(cls, table: Any) -> Any:
        return {"known": "ahead"} | table if isinstance(table, dict) and "periods" in table else table

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if not parse_unit(self.unit).is_energy and self.level:
            raise KeyProblem("level", f"a level is an energy, and not {self.unit}", "Use kWh, or remove this key.")
        given = self.model_fields_set
        sources = [key for key in ("file", "profile", "periods", "feed") if getattr(self, key) is not None]
        if len(sources) > 1:
            raise KeyProblem(sources[1], "a series has one source", f"Keep either '{sources[0]}' or '{sources[1]}'.")
        self._check_periods()
        if self.file is not None and self.column is None:
            raise KeyProblem("column", "this key is missing", "Name the file's column of values.")
        for key in (*_FILE_KEYS, *FileKeys.model_fields):
            if key in given and self.file is None:
                raise KeyProblem(key, "this key needs a file", "Add 'file', or remove it.")
        if self.counter and not self.measure.is_energy:
            raise KeyProblem("counter", f"a counter holds energy, and not {self.unit}", "Use a unit such as kWh.")
        self._check_model()
        self._check_forecaster()
        self._check_noise()
        if "scale" in given and self.is_live:
            raise KeyProblem("scale", "live values are not scaled", "Remove it, and use 'times' where it is used.")
        if self.profile is not None and 1440 % len(self.profile):
            problem = f"{len(self.profile)} values do not divide a day into whole minutes"
            raise KeyProblem("profile", problem, "Give 24, 48 or 96 values, for example.")
        if self.profile is not None:
            largest = self.measure.to_standard(max(map(abs, self.profile)) * self.scale, 24 / len(self.profile))
            if abs(largest) > LARGEST:
                raise KeyProblem("profile", f"converted, it is beyond ±{LARGEST:g}", "Check 'unit' and 'scale'.")
        return self

    def _check_noise(self) -> None:
        if self.noise and self.profile is None:
            raise KeyProblem("noise", "this key needs a profile", "Add 'profile', or remove it.")
        for key in ("noise_kind", "noise_half_life"):
            if key in self.model_fields_set and "noise" not in self.model_fields_set:
                raise KeyProblem(key, "this key needs 'noise'", "Add 'noise', or remove it.")
        if self.relative_noise > MOST_RELATIVE_NOISE:
            hint = 'Write a share, such as 0.1 for 10 %, or add noise_kind = "absolute".'
            raise KeyProblem("noise", f"it is above {MOST_RELATIVE_NOISE} times the profile", hint)
        if self.noise and self.noise_size(np.zeros(1)).item() > LARGEST / 10:
            raise KeyProblem("noise", f"converted, it is beyond {LARGEST / 10:g}", "Check 'unit' and 'scale'.")
        if (self.noise_half_life or 0) > LONGEST_HALF_LIFE:
            raise KeyProblem("noise_half_life", "it is longer than two days", 'Use at most "48h".')

    def _check_model(self) -> None:
        if not isinstance(self.forecast, WindModel):
            return
        if self.known == "ahead":
            raise KeyProblem("forecast", "a series that is known ahead needs no forecast", "Remove it, or 'known'.")
        if self.measure.quantity not in (Quantity.POWER, Quantity.RATIO):
            raise KeyProblem("forecast", "the wind forecaster gives a power, or a share of one", "Check 'unit'.")
        for element, column in self.forecast.columns.items():
            if column == self.column and self.forecast.file in (None, self.file):
                raise KeyProblem(("forecast", element), "this is the column to be forecast", "Name one of weather.")

    def _check_forecaster(self) -> None:
        if self.forecaster is None:
            return
        if self.forecaster not in _FORECASTERS:
            hint = (
                suggest(self.forecaster, _FORECASTERS) if _FORECASTERS else "Install its package, or remove this key."
            )
            raise KeyProblem("forecaster", f"no installed package adds {quoted(self.forecaster)}", hint)
        if self.known == "ahead" or self.forecast is not None or self.feed or self.is_timeless:
            raise KeyProblem(
                "forecaster", "this series already has a forecast", "Remove this key, or the other source."
            )

    def _check_periods(self) -> None:
        if self.periods is None:
            if self.default is not None:
                raise KeyProblem("default", "this key needs periods", "Add 'periods', or remove it.")
            return
        if self.default is None:
            raise KeyProblem("default", "this key is missing", "Give the value outside all periods.")
        if self.measure.is_energy:
            raise KeyProblem("unit", "periods have no sample to hold an energy", "Use a power, such as kW.")
        largest = max(abs(value) for value in (self.default, *(period.value for period in self.periods)))
        if abs(self.measure.to_standard(largest * self.scale, 1)) > LARGEST:
            raise KeyProblem("periods", f"converted, a value is beyond ±{LARGEST:g}", "Check 'unit' and 'scale'.")

    @property
    def measure(self) -> Unit:
        unit = parse_unit(self.unit)
        return Unit(Quantity.ENERGY, unit.factor) if self.level else unit

    @property
    def relative_noise(self) -> float:
        return self.noise if self.noise_kind == "relative" else 0.0

    def noise_size(self, values: Floats) -> Floats:
        """The standard deviation around these values of the profile. Both are in standard units."""
        if self.noise_kind == "relative" or self.profile is None:
            return self.noise * np.abs(values)
        ends = self.measure.to_standard(np.array([0.0, self.noise * self.scale]), 24 / len(self.profile))
        return np.full(values.shape, np.ptp(ends))

    def noise_kept(self, seconds: float) -> float:
        """The share of a deviation that is expected to be left so much later."""
        return 0.5 ** (seconds / self.noise_half_life) if self.noise and self.noise_half_life else 0.0

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file or []

    @property
    def forecast_column(self) -> str | None:
        return self.forecast if isinstance(self.forecast, str) else None

    @property
    def is_live(self) -> bool:
        return self.file is None and not self.is_timeless

    @property
    def is_timeless(self) -> bool:
        """Whether the site file alone gives its values for any day."""
        return self.profile is not None or self.periods is not None


class PlannedPosition(Series):
    """Stands among a site's series for a position that a planner chooses, as `GRID.position_kw`."""

    @property
    def is_timeless(self) -> bool:
        return True

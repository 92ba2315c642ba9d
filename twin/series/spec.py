"""A `[series.NAME]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.errors import KeyProblem
from twin.schema import LARGEST, Duration, Number, Table, Zone
from twin.units import Unit, parse_unit


class Series(Table):
    """Something that varies in time. It comes from a file, from a profile, or with neither, live over MQTT."""

    unit: str
    """`W`, `kW`, `MW` or `GW`; `Wh` to `GWh` for energy per sample; a price such as `EUR/MWh` or `ct/kWh`; `degC`,
    `degF` or `K`; or a ratio: `1`, `pu`, `%` or `W/m2`."""
    known: Literal["ahead", "now", "after"] = "now"
    """When a controller may see a value. `ahead`: the rest of today, and tomorrow from `day_ahead` on. `now`: from the
    start of its interval. `after`: once its interval has ended."""
    file: str | None = None
    """A CSV file with a header and ISO 8601 stamps in its first column. The path is relative to the site file."""
    column: str | None = None
    """The file's column of actual values."""
    forecast: str | None = None
    """The file's column of day-ahead forecasts. Without one, a forecast is made from the history."""
    scale: Number = 1.0
    """A factor for both columns, or for the profile. Live values are not scaled."""
    timezone: Zone | None = None
    """The zone of stamps that state no offset."""
    stamps: Literal["start", "end"] | None = None
    """Whether a stamp marks its sample's start or end. Left out, it is the start, except that stamps which all end in
    `:59` seconds mark ends, unless the first is one second before midnight."""
    max_gap: Duration = 7200
    """A gap in the file up to this long holds the value before it. A backtest refuses a longer one."""
    profile: Annotated[list[Number], Field(min_length=1, max_length=1440)] | None = None
    """One local day's values, evenly spaced from midnight. It is also the forecast."""
    noise: Annotated[float, Field(ge=0, le=10)] = 0.0
    """The relative standard deviation of actual values around the profile, drawn afresh for each profile value."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        parse_unit(self.unit)
        given = self.model_fields_set
        if self.file is not None and self.profile is not None:
            raise KeyProblem("profile", "a series has one source", "Keep either 'file' or 'profile'.")
        if self.file is not None and self.column is None:
            raise KeyProblem("column", "this key is missing", "Name the file's column of values.")
        for key in ("column", "forecast", "timezone", "stamps", "max_gap"):
            if key in given and self.file is None:
                raise KeyProblem(key, "this key needs a file", "Add 'file', or remove it.")
        if self.noise and self.profile is None:
            raise KeyProblem("noise", "this key needs a profile", "Add 'profile', or remove it.")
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

    @property
    def measure(self) -> Unit:
        return parse_unit(self.unit)

    @property
    def is_live(self) -> bool:
        return self.file is None and self.profile is None

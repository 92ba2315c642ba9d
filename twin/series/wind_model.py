"""The `forecast` table of a series that is forecast from the weather."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from twin.base.errors import KeyProblem, quoted
from twin.base.schema import Table

ELEMENTS = ("speed", "direction", "temperature", "pressure", "humidity")


class WindModel(Table):
    model: Literal["wind"]
    """Forecasts wind power from columns of weather forecasts. See [the wind forecaster](wind-forecaster.md)."""
    speed: str
    """The column of wind speed, in any unit."""
    direction: str | None = None
    """The column of wind direction, in degrees."""
    temperature: str | None = None
    """The column of air temperature, in any unit."""
    pressure: str | None = None
    """The column of air pressure, in any unit."""
    humidity: str | None = None
    """The column of relative humidity, in any unit."""
    file: str | None = None
    """The file that holds those columns, if it is not the series' own."""
    history_days: Annotated[int, Field(ge=7, le=1100)] = 365
    """How far back similar days are sought."""
    similar_days: Annotated[int, Field(ge=3, le=40)] = 20
    """How many of them it learns from. Until there are so many whole days, the forecast is made from the history."""
    components: Annotated[int, Field(ge=1, le=50)] = 20
    """How many kernel entropy components the regression sees."""

    @model_validator(mode="after")
    def _enough_history(self) -> Self:
        if self.similar_days >= self.history_days:
            raise KeyProblem("history_days", "it holds too few days", f"Use more than {self.similar_days}.")
        return self

    @property
    def columns(self) -> dict[str, str]:
        """By weather element, with speed first."""
        return {element: column for element in ELEMENTS if (column := getattr(self, element)) is not None}


def _column_or_model(value: Any) -> Any:
    if isinstance(value, dict):
        return WindModel.model_validate(value)
    if not isinstance(value, str | WindModel | None):
        hint = 'Name a column, or write { model = "wind", speed = "COLUMN" }.'
        raise KeyProblem((), f"{quoted(value)} is neither a column nor a model", hint)
    return value


ForecastSource = Annotated[str | WindModel | None, BeforeValidator(_column_or_model)]

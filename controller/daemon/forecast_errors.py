"""How far each forecast of a power was off, one interval ahead."""

from math import nan

from controller.daemon.metrics import Metrics
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.history import Layer
from twin.base.units import Quantity
from twin.site.model import Site


class ForecastErrors:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._names: list[str] = []
        self._forecasts: dict[int, dict[str, float]] = {}
        """By the step that they are for."""
        self._errors: dict[str, float] = {}

    def introduce(self, site: Site) -> None:
        self._names = [
            name
            for name in site.series_in_use
            if site.series[name].known != "ahead" and site.series[name].measure.quantity == Quantity.POWER
        ]
        self._set()

    def show(self, forecaster: Forecaster, step: int) -> None:
        """Once as each interval begins, when the history has the one before."""
        if not self._names:
            return
        history, foreseen = forecaster.history, self._forecasts.get(step - 1, {})
        self._errors = {n: history.value(Layer.ACTUAL, n, step - 1) - foreseen.get(n, nan) for n in self._names}
        self._set()
        coming = forecaster.outlook(step, step + 2).mean[:, 1]
        self._forecasts = {
            step: self._forecasts.get(step, {}),
            step + 1: {name: float(coming[history.rows[name]]) for name in self._names},
        }

    def _set(self) -> None:
        for name in self._names:
            self._metrics.forecast_error.labels(name).set(1000 * self._errors.get(name, nan))

"""The errors that You's network is trained on: each past day's, relative to its forecast, and with the bias left in."""

import numpy as np

from controller.forecasting.history import History, Layer
from twin.base.arrays import Floats, Ints
from twin.base.errors import InputError
from twin.base.units import Quantity

EXTREME = 0.45
"""The paper leaves out a day with a relative error beyond this."""
SMALL_FORECAST = 0.1
"""Below this share of a series' highest forecast, as at dawn, any error looks extreme. There it is only clipped."""
FEWEST_DAYS = 3


def relative_errors(history: History, days: Ints) -> dict[str, Floats]:
    """For each power that has a given forecast, days by intervals. `days` holds the steps of each day to look at."""
    site, first = history.site, int(days.min())
    actuals, forecasts = (history.read(layer, first, int(days.max()) + 1)[:, days - first] for layer in Layer)
    errors, usable = {}, np.ones(len(days), dtype=bool)
    for name, actual, forecast in zip(site.series, actuals, forecasts, strict=True):
        series, missed = site.series[name], actual - forecast
        is_uncertain_power = series.known == "now" and series.measure.quantity == Quantity.POWER
        if not (is_uncertain_power and name in site.series_in_use and np.nan_to_num(missed).any()):
            continue
        size = np.abs(forecast)
        relative = missed / np.where(size > 0, size, np.inf)
        is_extreme = (np.abs(relative) > EXTREME) & (size > SMALL_FORECAST * np.nanmax(size))
        usable &= ~(np.isnan(missed) | is_extreme).any(axis=1)
        errors[name] = np.clip(relative, -EXTREME, EXTREME)
    if errors and usable.sum() < FEWEST_DAYS:
        problem = (
            f"the preset needs {FEWEST_DAYS} whole past days on which every forecast of a power was within "
            f"{100 * EXTREME:g} %, and there are {usable.sum()}"
        )
        raise InputError(f"{site.path}, planners", problem, "Choose a later day, or remove 'preset'.")
    return {name: paths[usable] for name, paths in errors.items()}

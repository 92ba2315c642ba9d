"""How good the forecasts were, as a table that the report and `check` share."""

from collections.abc import Sequence

from simulators.backtest.record import ForecastAccuracy
from simulators.report.content import Table
from twin.site.model import Site


def forecast_table(site: Site, accuracies: Sequence[ForecastAccuracy]) -> Table:
    def amount(name: str, error: float) -> str:
        measure, hours = site.series[name].measure, site.calendar.hours
        size = measure.from_standard(error, hours) - measure.from_standard(0.0, hours)
        return f"{float(f'{size:.3g}'):,g} {site.series[name].unit}"

    rows = [
        [
            name,
            str(days),
            amount(name, error),
            f"{covered:.0%}",
            naive,
            amount(name, naive_error),
            f"{naive_covered:.0%}",
        ]
        for name, days, error, covered, naive, naive_error, naive_covered in accuracies
    ]
    headers = ["Series", "Days", "Error", "In band", "Naive", "Its error", "In its band"]
    caption = "Each day is forecast at its midnight. An error is the mean absolute one, and a band should hold 90 %."
    return Table("Forecasts", headers, rows, caption, numeric=True)

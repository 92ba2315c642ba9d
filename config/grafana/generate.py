"""The source of the dashboards. After a change, run `python config/grafana/generate.py`."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, statetimeline, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

FOLDER = Path(__file__).with_name("dashboards")
SOURCE = style.DataSourceRef(type_val="prometheus", uid="${source}")

Panel = stat.Panel | statetimeline.Panel | timeseries.Panel
Words = Mapping[int, tuple[str, str]]
"""The word and the colour for each value."""

MODES: Words = {1: ("optimal", "green"), 2: ("degraded", "orange"), 3: ("fallback", "red")}
MODE = " or ".join(f'{n} * max(dispatchd_mode{{mode="{mode}"}} == 1)' for n, (mode, _) in MODES.items())

OVERRIDES: Words = {1: ("in force", "blue"), 2: ("cannot be met", "red")}

SETTLING = 60
"""An interval's money is counted just after its end. These seconds allow for that, and for the scrape that follows."""
JUST_AFTER = "offset -30s"
"""Grafana's steps fall on the intervals' boundaries, where the last scrape is still of the interval before."""
MOST_POINTS = 11_000
"""Prometheus's limit for one series of a query."""


def query(expression: str, legend: str = "") -> prometheus.Dataquery:
    """Every metric in the expression is narrowed to the chosen site."""

    def narrow(match: re.Match[str]) -> str:
        return f'{match[1]}{{site="$site"{"," if match[2] else "}"}'

    narrowed = re.sub(r"\b((?:dispatchd|process)_\w+|up\b|ALERTS)(\{)?", narrow, expression)
    return prometheus.Dataquery().expr(narrowed).legend_format(legend)


def fill(panel: Panel, title: str, meaning: str, queries: Iterable[prometheus.Dataquery]) -> None:
    panel.title(title).description(meaning).datasource(SOURCE)
    panel.targets([each.ref_id(chr(ord("A") + place)) for place, each in enumerate(queries)])


def worded(words: Words) -> list[model.ValueMapping]:
    results = {str(n): model.ValueMappingResult(text=word, color=colour) for n, (word, colour) in words.items()}
    return [model.ValueMap(options=results)]


def plain() -> dashboard.FieldColor:
    return dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("text")


def number(title: str, meaning: str, unit: str, expression: str, words: Words | None = None) -> stat.Panel:
    panel = stat.Panel().height(4).unit(unit).graph_mode(style.BigValueGraphMode.NONE).color_scheme(plain())
    fill(panel, title, meaning, [query(expression).instant()])
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    return panel.mappings(worded(words)) if words else panel


def lines(title: str, meaning: str, unit: str, series: Mapping[str, str]) -> timeseries.Panel:
    """`series` gives the expression for each legend. A value holds until the next, so lines are steps."""
    panel = timeseries.Panel().height(8).unit(unit).line_interpolation(style.LineInterpolation.STEP_AFTER)
    fill(panel, title, meaning, [query(expression, legend).range() for legend, expression in series.items()])
    legend = common.VizLegendOptions().show_legend(True).display_mode(style.LegendDisplayMode.LIST)
    panel.legend(legend.placement(style.LegendPlacement.BOTTOM)).show_points(style.VisibilityMode.NEVER)
    return panel.tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI)).fill_opacity(8)


def bars(title: str, meaning: str, unit: str, width: str, series: Mapping[str, str]) -> timeseries.Panel:
    """Each bar covers the `$__interval` before its time, which is at least `width`."""
    panel = lines(title, meaning, unit, series).interval(width).draw_style(style.GraphDrawStyle.BARS)
    return panel.bar_alignment(style.BarAlignment.BEFORE).fill_opacity(50)


def timeline(title: str, meaning: str, legend: str, expression: str, words: Words) -> statetimeline.Panel:
    panel = statetimeline.Panel().height(5).mappings(worded(words)).color_scheme(plain()).merge_values(True)
    fill(panel, title, meaning, [query(expression, legend).range()])
    return panel.legend(common.VizLegendOptions().show_legend(False))


def rise(counter: str, window: str, by: str = "", later: int = 0) -> str:
    """What a counter gained in a window that is moved `later` by some seconds.

    `increase` would extrapolate, and miss a step between one window's last scrape and the next one's first. So this
    adds up each minute's gain. Its highest count holds what came just before a restart, and after a fall all of the
    count is new. Half a minute keeps the window's edges off the subquery's points, since Prometheus 2 includes both
    edges and 3 only one.
    """
    before = f"last_over_time({counter}[1h] offset 1m)"
    gain = f"max_over_time({counter}[1m]) - {before} > 0 or {counter} * ({counter} < bool {before})"
    first_minute = f"max_over_time({counter}[1m]) - min_over_time({counter}[1m])"
    return f"sum_over_time(sum by ({by}) ({gain} or {first_minute})[{window}:1m] offset -{later + 30}s)"


def money(source: str, kind: str, window: str) -> str:
    """The net cost of the intervals that end in the window."""
    labels = f'{{source="{source}",kind="{kind}"}}'
    return " - ".join(rise(f"dispatchd_{way}_total{labels}", window, later=SETTLING) for way in ("paid", "earned"))


def board(name: str, since: str, *rows: list[Panel]) -> dashboard.Dashboard:
    """The panels of a row share its width equally."""

    def variable(name: str, values: str) -> dashboard.QueryVariable:
        chooser = dashboard.QueryVariable(name).label(name.title()).datasource(SOURCE).query(values)
        return chooser.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(model.VariableSort.ALPHABETICAL_ASC)

    page = dashboard.Dashboard(f"dispatchd: {name}").uid(f"dispatchd-{name}").tags(["dispatchd"])
    page.time(f"now-{since}", "now").refresh("1m").tooltip(model.DashboardCursorSync.CROSSHAIR)
    links = dashboard.DashboardLink("dispatchd").type(model.DashboardLinkType.DASHBOARDS).tags(["dispatchd"])
    links.build().placement = None  # or they would hide in a menu
    page.link(links.include_vars(True).keep_time(True))
    page.with_variable(dashboard.DatasourceVariable("source").label("Source").type("prometheus"))
    page.with_variable(variable("site", 'label_values(up{job="dispatchd"}, site)'))
    currency = variable("currency", 'label_values(dispatchd_info{site="$site"}, currency)')
    page.with_variable(currency.hide(model.VariableHide.HIDE_VARIABLE))
    for place, (panel, beside) in enumerate(((panel, len(row)) for row in rows for panel in row), start=1):
        page.with_panel(panel.id(place).span(24 // beside))
    return page


def dispatch() -> dashboard.Dashboard:
    power = {"{{device}}": "dispatchd_power_watts"}
    position = {
        "{{device}} position": f"dispatchd_ended_position_watts {JUST_AFTER}",
        "{{device}} meter": f"dispatchd_ended_meter_watts {JUST_AFTER}",
    }
    off_position = "sum(dispatchd_ended_meter_watts - dispatchd_ended_position_watts)"
    peak = {
        "{{device}} peak": "dispatchd_peak_watts",
        "{{device}} target": "dispatchd_peak_target_watts >= 0",
        "{{device}} meter": "dispatchd_power_watts and dispatchd_peak_watts",
    }
    forecasts = {"{{series}}": f"dispatchd_forecast_error_watts {JUST_AFTER}"}
    overrides = "2 * sgn(dispatchd_overrides_missed > 0) or sgn(dispatchd_overrides > 0)"
    levels = {"{{device}} {{field}}": "dispatchd_state_ratio"}
    price = {"{{device}}": f"dispatchd_price_per_kwh {JUST_AFTER}"}
    worth = {"{{device}}": 'dispatchd_state_worth{field="energy_kwh"}'}
    setpoints = {"{{device}} {{field}}": "dispatchd_setpoint_watts"}
    errors = {"{{device}}": "dispatchd_setpoint_error_watts"}
    gaps = {"{{device}} {{field}}": "dispatchd_state_gap"}
    drifts = {"{{device}}": "dispatchd_state_drift_ratio"}
    return board(
        "dispatch",
        "24h",
        [
            number("Mode", "Of the last decision.", "none", MODE, MODES),
            number("Last decision", "How long ago it was made.", "s", "dispatchd_decision_age_seconds"),
            number(
                "Stored energy", "In stores and cars, heat too.", "kwatth", 'sum(dispatchd_state{field="energy_kwh"})'
            ),
            number("Off position", "Mean meter less position, in the interval that last ended.", "watt", off_position),
            number("Overrides", "In force.", "none", "sum(dispatchd_overrides)", {0: ("none", "text")}),
            number(
                "Overrides not met",
                "Now or to come.",
                "none",
                "sum(dispatchd_overrides_missed)",
                {0: ("none", "green")},
            ),
        ],
        [
            lines(
                "Power by device", "As last read. A grid imports and a storage discharges above zero.", "watt", power
            ).height(10)
        ],
        [
            timeline(
                "Overrides over time", "By what they bound.", "{{device}}.{{field}}", overrides, OVERRIDES
            ).no_value("No overrides")
        ],
        [
            lines("Peak", "The billed peak so far, and any target.", "watt", peak).no_value("No peak charge"),
            lines("Forecast error", "Of the interval that last ended: actual less forecast.", "watt", forecasts),
        ],
        [
            lines("Position against meter", "Of the interval that last ended. The gap is imbalance.", "watt", position),
            lines("Levels", "Each state within its band.", "percentunit", levels).axis_soft_min(0).axis_soft_max(1),
        ],
        [
            lines("Price ($currency/kWh)", "At each grid, before fees.", "none", price).decimals(3),
            lines("Value of stored energy ($currency/kWh)", "What one more kWh would save.", "none", worth).decimals(3),
        ],
        [
            lines("Setpoints", "A renewable's is an upper limit.", "watt", setpoints),
            lines("Setpoint error", "Measured power less the setpoint in force.", "watt", errors),
        ],
        [
            lines("Gap to the twin", "Measured less predicted state, in kWh or kelvin.", "none", gaps),
            lines("Drift from the twin", "About a day's gaps, as a share of the band.", "percentunit", drifts),
        ],
    )


def costs() -> dashboard.Dashboard:
    kinds = {"cost": "Cost", "imbalance_cost": "Imbalance cost"}
    sources = {"expected": "By the daemon's own model.", "settled": "By the settlement topic: 0 if nothing sends it."}
    both = "Expected by the daemon's own model, and settled by the settlement topic. Income is below zero."

    def totals(span: str, width: str) -> list[Panel]:
        return [
            bars(
                f"{name} by {span} ($currency)",
                f"{both} A bar appears when its {span} is over, in the dashboard's time zone.",
                "none",
                width,
                {s: money(s, kind, "$__interval") for s in sources},
            ).max_data_points(MOST_POINTS)  # or a narrow panel would put several hours in a bar
            for kind, name in kinds.items()
        ]

    def last(kind: str) -> dict[str, str]:
        return {
            "expected": f'dispatchd_ended_cost{{kind="{kind}"}} {JUST_AFTER}',
            "settled": f'dispatchd_interval_cost{{source="settled",kind="{kind}"}} {JUST_AFTER}',
        }

    page = board(
        "money",
        "7d",
        [
            number(f"{name}, {source} ($currency)", meaning, "locale", money(source, kind, "$__range")).decimals(2)
            for kind, name in kinds.items()
            for source, meaning in sources.items()
        ],
        [lines(f"{name} of the last interval ($currency)", both, "none", last(kind)) for kind, name in kinds.items()],
        totals("hour", "1h"),
        totals("day", "1d"),
    )
    # Grafana aligns bars in a named zone. In the browser's, its days turn into UTC's as soon as one zooms.
    return page.timezone("utc")


def health() -> dashboard.Dashboard:
    def counted(name: str, by: str = "") -> str:
        return rise(f"dispatchd_{name}_total", "$__interval", by)

    def quantile(share: float) -> str:
        return f"histogram_quantile({share}, rate(dispatchd_decision_seconds_bucket[3h]))"

    up: Words = {0: ("down", "red"), 1: ("up", "green")}
    firing = 'ALERTS{alertstate="firing"}'
    latency = {"median": quantile(0.5), "90 %": quantile(0.9), "99 %": quantile(0.99)}
    ages = {"{{signal}}": "dispatchd_signal_age_seconds"}
    traffic = {"received": counted("messages"), "rejected: {{reason}}": f"{counted('rejected_messages', 'reason')} > 0"}
    duration = {"mean": "rate(dispatchd_training_seconds_sum[1d]) / rate(dispatchd_training_seconds_count[1d])"}
    corrections = {"{{cause}}": counted("corrections", "cause")}
    residual = {"{{carrier}}": "dispatchd_balance_residual_watts"}
    skew = {"{{topic}}": "dispatchd_clock_skew_seconds"}
    sizes = {"memory": "process_resident_memory_bytes", "journal": "dispatchd_journal_bytes"}
    return board(
        "health",
        "24h",
        [
            number("Daemon", "Whether it answers Prometheus.", "none", 'up{job="dispatchd"}', up),
            number("Broker", "The daemon's connection to it.", "none", "dispatchd_broker_connected", up),
            number("Mode", "Of the last decision.", "none", MODE, MODES),
            number("Alerts", "Firing now.", "none", f"count({firing}) or vector(0)", {0: ("none", "green")}),
            number("Uptime", "Since the last start.", "s", "time() - process_start_time_seconds"),
            number("Age of the slopes", "At the last decision.", "s", "dispatchd_slopes_age_seconds"),
        ],
        [
            timeline(
                "Mode over time", "The daemon's log gives the reason for each change.", "mode", MODE, MODES
            ).height(4)
        ],
        [
            timeline(
                "Alerts over time",
                "See docs/reference/alerts.md.",
                "{{alertname}}",
                f"max by (alertname) ({firing})",
                {1: ("firing", "red")},
            ).no_value("No alerts")
        ],
        [
            lines("Decision time", "Over the three hours before.", "s", latency).min(0),
            lines("Signal ages", "Since each one's last good reading.", "s", ages).min(0),
        ],
        [
            bars("Corrections", "Decisions inside an interval, counted in each bar.", "short", "5m", corrections),
            bars("Messages", "Counted in each bar.", "short", "5m", traffic),
            bars(
                "Trainings", "Counted in each bar.", "short", "1h", {"{{result}}": counted("trainings", "result")}
            ).decimals(0),
            lines("Training time", "Over the day before.", "s", duration).min(0),
        ],
        [
            lines("Balance residual", "Measured supply less measured use.", "watt", residual),
            lines("Clock skew", "How far each topic's time stamps lag this host's clock.", "s", skew),
            lines("Memory and disk", "The training worker's memory is not counted.", "bytes", sizes).min(0),
        ],
    )


def files() -> dict[Path, str]:
    encoder = JSONEncoder(sort_keys=True, indent=2)
    pages = {"dispatch": dispatch(), "money": costs(), "health": health()}
    return {FOLDER / f"{name}.json": f"{encoder.encode(page.build())}\n" for name, page in pages.items()}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)

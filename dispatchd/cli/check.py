"""`check`: what was understood of a site file."""

from itertools import pairwise
from pathlib import Path

from dispatchd.cli.display import print_table
from dispatchd.workflows.check import check_site
from simulators.report.forecasts import forecast_table
from twin.base.calendar import HOUR, format_duration, stamp
from twin.messaging.topics import Topics
from twin.series.track import Track
from twin.series.wind_model import WindModel
from twin.site.archive import Archive

_MOST_GAPS = 5


def run_check(site_file: Path) -> None:
    checked = check_site(site_file)
    archive, site = checked.archive, checked.archive.site
    interval, day_ahead = format_duration(site.interval), site.day_ahead.strftime("%H:%M")
    print(
        f"{site.name}: every {interval} in {site.timezone}, in {site.currency}. Tomorrow is known from {day_ahead}.\n"
    )
    if site.series:
        print_table(["series", "known", "source", "range"], [_series_row(archive, name) for name in site.series])
    readers: dict[str, list[str]] = {}
    for name, origin in archive.origins.items():
        readers.setdefault("\n  ".join(origin.notes), []).append(name)
    for notes, names in readers.items():
        print(f"Read for {', '.join(names)}:\n  {notes}\n")

    if checked.accuracies:
        table = forecast_table(site, checked.accuracies)
        print_table(
            ["day-ahead forecast", *(header[0].lower() + header[1:] for header in table.headers[1:])], table.rows
        )

    rows = []
    for name, device in site.devices.items():
        fields = [key.field for keys in (site.controls, site.states) for key in keys if key.part == name]
        rows.append([name, device.type, ", ".join(device.carriers()), ", ".join(fields)])
    print_table(["device", "type", "carriers", "setpoints and states"], rows)

    if site.networks:
        rows = [[name, net.type, net.carrier, str(len(net.nodes()))] for name, net in site.networks.items()]
        print_table(["network", "type", "carrier", "nodes"], rows)

    telemetry = Topics(site.name).telemetry
    wires = [[key, "in", s.topic or telemetry, ".".join(s.path or [])] for key, s in site.signals.items()]
    wires += [[key, "out", o.topic, ".".join(o.path or [])] for key, own in site.outputs.items() for o in own]
    if wires:
        print_table(["signal", "way", "topic", "path"], wires)
    if site.policies:
        print_table(["policy", "type"], [[name, options.type] for name, options in site.policies.items()])
    if objective := site.objective:
        spans = f"{objective.spans.cost:,.2f} {site.currency} and {objective.spans.curtailed_kwh:,.0f} kWh a day"
        price = site.curtailment_price(archive.price_scale())
        print(f"With spans of {spans}, a curtailed kWh weighs {price:.4g} {site.currency}.")
    if checked.method:
        print(f"The policy {checked.method}")
    for name in checked.unused_series:
        print(
            f"Note: no device uses series {name}."
            + " It may help to forecast others." * (site.series[name].known == "ahead")
        )
    for presumption in checked.presumptions:
        print(f"Note: {presumption}")
    for warning in checked.warnings:
        print(f"Warning: {warning}")
    print(f"{site_file} is valid. One interval is a program of {checked.rows} rows and {checked.columns} columns.")


def _series_row(archive: Archive, name: str) -> list[str]:
    series = archive.site.series[name]
    if name in archive.site.planned:
        return [name, series.known, f"planned by {archive.site.planner or 'stochastic'}", series.unit]
    if series.profile is not None:
        noise = (
            f"{100 * series.noise:g} %"
            if series.relative_noise
            else f"{series.noise * abs(series.scale):g} {series.unit}"
        )
        source = f"{len(series.profile)} values a day" + (f", {noise} noise" if series.noise else "")
        values = [series.scale * value for value in series.profile]
    elif series.periods is not None and series.default is not None:
        values = [series.scale * value for value in (*(period.value for period in series.periods), series.default)]
        whens = [*(period.describe() for period in series.periods), "otherwise"]
        source = "\n".join(f"{when}: {value:.6g}" for when, value in zip(whens, values, strict=True))
    elif track := archive.actuals.get(name):
        origin, files = archive.origins[name], series.files
        source = Path(files[0]).name + f" and {len(files) - 1} more" * (len(files) > 1)
        source += f", {'every' if origin.is_regular else 'about every'} {format_duration(origin.step)}"
        source += ", with forecast" * (series.forecast_column is not None)
        if isinstance(series.forecast, WindModel):
            source += f"\nforecast from {', '.join(series.forecast.columns)}"
        source += f"\n{stamp(track.starts[0])} to {stamp(track.ends[-1])}\n{_gaps(track)}"
        low, high = float(track.values.min()), float(track.values.max())
        values = [series.measure.from_standard(value, origin.step / HOUR) for value in (low, high)]
        if series.measure.is_energy:
            return [name, series.known, source, f"{_range(values, series.unit)}\n{_range([low, high], 'kW')}"]
    else:
        return [name, series.known, "live", series.unit]
    return [name, series.known, source, _range(values, series.unit)]


def _range(values: list[float], unit: str) -> str:
    return f"{min(values):.6g} to {max(values):.6g} {unit}"


def _gaps(track: Track) -> str:
    gaps = [f"{stamp(before[1])} to {stamp(after[0])}" for before, after in pairwise(track.runs())]
    if not (gaps or track.filled):
        return "no gaps"
    counts = f"{track.filled:,} short gaps held, {len(gaps):,} long gaps{':' * bool(gaps)}"
    return "\n".join([counts, *gaps[:_MOST_GAPS], *["..."] * (len(gaps) > _MOST_GAPS)])

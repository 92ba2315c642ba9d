from pathlib import Path

import numpy as np

from controller.cli.display import print_table
from twin.calendar import format_duration, stamp
from twin.program.stage import compile_stage
from twin.series.archive import Archive
from twin.series.wind_model import WindModel
from twin.sitefile import load_site
from twin.topics import Topics


def check_site(site_file: Path) -> None:
    site = load_site(site_file)
    archive = Archive.load(site)
    stage = compile_stage(site, site.calendar.hours)
    interval, day_ahead = format_duration(site.interval), site.day_ahead.strftime("%H:%M")
    print(
        f"{site.name}: every {interval} in {site.timezone}, in {site.currency}. Tomorrow is known from {day_ahead}.\n"
    )
    if site.series:
        print_table(["series", "known", "source", "range"], [_series_row(archive, name) for name in site.series])

    rows = []
    for name, device in site.devices.items():
        fields = [key.partition(".")[2] for key in (*site.controls, *site.states) if key.startswith(f"{name}.")]
        rows.append([name, device.type, ", ".join(device.carriers()), ", ".join(fields)])
    print_table(["device", "type", "carriers", "setpoints and states"], rows)

    if site.networks:
        rows = [[name, net.type, net.carrier, str(len(net.nodes()))] for name, net in site.networks.items()]
        print_table(["network", "type", "carrier", "nodes"], rows)

    telemetry = Topics(site.name).telemetry
    wires = [[key, "in", s.topic or telemetry, ".".join(s.path or [])] for key, s in site.signals.items()]
    wires += [[key, "out", output.topic, ".".join(output.path or [])] for key, output in site.outputs.items()]
    if wires:
        print_table(["signal", "way", "topic", "path"], wires)
    if site.policies:
        print_table(["policy", "type"], [[name, options.type] for name, options in site.policies.items()])
    if objective := site.objective:
        spans = f"{objective.spans.cost:,.2f} {site.currency} and {objective.spans.curtailed_kwh:,.0f} kWh a day"
        print(f"With spans of {spans}, a curtailed kWh weighs {objective.price:.4g} {site.currency}.")
    for name in site.series:
        if name not in site.series_in_use and name not in site.planned:
            print(f"Note: no device uses series {name}.")
    rows_count, columns = stage.matrix.shape
    print(f"{site_file} is valid. One interval is a program of {rows_count} rows and {columns} columns.")


def _series_row(archive: Archive, name: str) -> list[str]:
    series = archive.site.series[name]
    if name in archive.site.planned:
        return [name, series.known, f"planned by {archive.site.planner or 'stochastic'}", series.unit]
    if series.profile is not None:
        source = f"{len(series.profile)} values a day" + (f", {100 * series.noise:g} % noise" if series.noise else "")
        values = [series.scale * value for value in series.profile]
    elif series.periods is not None and series.default is not None:
        values = [series.scale * value for value in (*(period.value for period in series.periods), series.default)]
        whens = [*(period.describe() for period in series.periods), "otherwise"]
        source = "\n".join(f"{when}: {value:.6g}" for when, value in zip(whens, values, strict=True))
    elif track := archive.actuals.get(name):
        seconds = int(np.median(track.ends - track.starts))
        holes = int(np.sum(track.starts[1:] > track.ends[:-1]))
        source = f"{Path(str(series.file)).name}, every {format_duration(seconds)}"
        source += ", with forecast" * (series.forecast_column is not None)
        if isinstance(series.forecast, WindModel):
            source += f"\nforecast from {', '.join(series.forecast.columns)}"
        source += f"\n{stamp(track.starts[0])} to {stamp(track.ends[-1])}"
        source += f"\n{track.filled} short gaps held, {holes} long gaps" * bool(track.filled or holes)
        values = [
            series.measure.from_standard(float(v), seconds / 3600) for v in (track.values.min(), track.values.max())
        ]
    else:
        return [name, series.known, "live", series.unit]
    return [name, series.known, source, f"{min(values):.6g} to {max(values):.6g} {series.unit}"]

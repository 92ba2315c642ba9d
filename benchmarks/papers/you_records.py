"""Two years of forecasts and actual values for You's hubs, written as the CSV file that a user would bring.

The paper does not print its British records, so everything here is assumed. The site reads the file and nothing else:
no planner is told the bias or the noise.
"""

import tomllib
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from twin.base.arrays import Floats
from twin.cases import case_folder
from twin.site.model import Site
from twin.sitefile import site_from_tables

FIRST_DAY, UNSEEN_YEAR, DAYS = date(2022, 1, 1), date(2023, 1, 1), 733
BIAS = 0.08
"""The electrical load lies this share above its forecast from 08:00 to 20:00, and as far below it at night."""
WINTER = {"load": 0.1, "hot_water": 0.1, "wind": 0.2, "sun": -0.4}
"""With seasons, how far above its yearly mean each forecast is in mid-January."""
DAY_TO_DAY = {"load": 0.05, "hot_water": 0.05, "wind": 0.4, "sun": 0.2}
"""With seasons, each day's forecast is also scaled by up to this share either way."""


def recorded_hub(case: str, folder: Path, bias: float, seasons: bool, planners: dict[str, Any], seed: int = 1) -> Site:
    """The bundled case, with a file in `folder` in place of its profiles. It keeps UTC, so no clock changes."""
    tables = tomllib.loads((case_folder(case) / "site.toml").read_text())
    rng, hours, columns = np.random.default_rng(seed), np.arange(24), dict[str, Floats]()
    winter = np.cos(2 * np.pi * (np.arange(DAYS)[:, None] - 14) / 365)
    for name, series in tables["series"].items():
        level = (1 + WINTER[name] * winter) * (1 + DAY_TO_DAY[name] * rng.uniform(-1, 1, (DAYS, 1)))
        forecast = np.array(series["profile"]) * series.get("scale", 1) * (level if seasons else np.ones((DAYS, 1)))
        offset = np.where((hours >= 8) & (hours < 20), bias, -bias) * (name == "load")
        columns[name] = forecast * (1 + offset) * np.maximum(rng.normal(1, series["noise"], (DAYS, 24)), 0)
        columns[f"{name}_forecast"] = forecast
        tables["series"][name] = {"unit": "kW", "file": "records.csv", "column": name, "forecast": f"{name}_forecast"}
    start = datetime(FIRST_DAY.year, FIRST_DAY.month, FIRST_DAY.day, tzinfo=UTC)
    rows = np.column_stack([values.ravel() for values in columns.values()]).round(2).tolist()
    lines = (",".join([(start + timedelta(hours=at)).isoformat(), *map(str, row)]) for at, row in enumerate(rows))
    (folder / "records.csv").write_text("\n".join([",".join(["time", *columns]), *lines]) + "\n")
    return site_from_tables(tables | {"timezone": "UTC", "planners": planners}, folder / "site.toml")

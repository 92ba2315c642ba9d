"""Runs in EMHASS's own environment: reads a day as JSON, and prints its version and the median seconds of a re-plan.

One optimiser serves every re-plan, so that it keeps whatever it caches. Only the optimisation is timed.
"""

import asyncio
import json
import logging
import sys
from importlib.metadata import version
from pathlib import Path
from statistics import median
from time import perf_counter

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

BATTERY = {
    "optimization_time_step": 15,
    "number_of_deferrable_loads": 0,
    "set_use_battery": True,
    "set_use_pv": True,
    "battery_nominal_energy_capacity": 10_000,
    "battery_charge_power_max": 5000,
    "battery_discharge_power_max": 5000,
    "battery_minimum_state_of_charge": 0.1,
    "battery_maximum_state_of_charge": 1.0,
}


async def main() -> None:
    day, logger, root = json.load(sys.stdin), logging.getLogger("emhass"), Path(emhass.__file__).parent
    paths = {"root_path": root, "data_path": Path.cwd(), "associations_path": root / "data/associations.csv"}
    config = await utils.build_config(paths, logger, root / "data/config_defaults.json") | BATTERY
    params = await utils.build_params(paths, {"time_zone": "UTC"}, config, logger)
    optimiser = Optimization(
        *utils.get_yaml_parse(params, logger), "buy", "sell", "profit", paths, logger, num_timesteps=96
    )
    seconds = []
    for step in range(0, 96, 4):
        index = pd.date_range("2024-03-11", periods=96, freq="15min", tz="UTC") + pd.Timedelta(minutes=15 * step)
        price, load, sun = (pd.Series(np.roll(day[name], -step), index) for name in ("price", "load", "sun"))
        started = perf_counter()
        plan = optimiser.perform_naive_mpc_optim(
            pd.DataFrame({"buy": price, "sell": 0.08}), 1000 * sun, 1000 * load, 96, 0.5, 0.5
        )
        seconds.append(perf_counter() - started)
        assert len(plan) == 96 and plan["optim_status"].iloc[0] == "Optimal" and plan["P_batt"].abs().max() > 0
    print(json.dumps([version("emhass"), median(seconds)]))


asyncio.run(main())

"""Measurements of devices whose truth is known, from equations written out here and from no part of the product."""

import numpy as np

from controller.calibration.devices import calibrate
from controller.calibration.samples import Samples
from tests.sites import battery, efficient, grid, heater, load, site_of

TRUTH = {"capacity_kwh": 80, "charge_efficiency": 0.9, "discharge_efficiency": 0.9, "loss_per_hour": 0.002}
STORE = site_of({"grid": grid(), "battery": battery(min_kwh=10, charge_kw=30, discharge_kw=30, **efficient(0.95))})
DAY = [-1, -1, -1, -0.5, -0.5, 0, 0, 1, 1, 0.5, 0, -0.6, -1, -1, -0.5, 0, 0, 1, 1, 1, 0.3, 0, 0, 0]


def samples_of(site, readings, orders=None, series=None):
    count = len(next(iter(readings.values())))
    times = 1718000000 // 3600 * 3600 + 3600.0 * np.arange(count)
    return Samples(site, times, np.ones(count - 1, bool), readings, orders or {}, series or {})


def store(seed=0, hours=168, *, noise=1.0, meter=0.3, scale=1, instant=False, drain=0, pattern=DAY, site=STORE, **keys):
    """A store under a controller that believes in 100 kWh, and sees the noisy level."""
    true, draws = TRUTH | keys, np.random.default_rng(seed)
    into, out = true["charge_efficiency"], true["discharge_efficiency"]
    level, power, rows = 50.0, np.nan, []
    for hour in range(hours):
        seen = scale * level + draws.normal(0, noise)
        wish = 30 * pattern[hour % len(pattern)] * draws.uniform(0.6, 1)
        order = min(max(wish, min(seen - 100, 0) / 0.95), max(seen - 10, 0) * 0.95)
        rows.append((seen, power + draws.normal(0, meter), order))
        level = level * (1 - true["loss_per_hour"]) - drain
        power = min(max(order, (level - true["capacity_kwh"]) / into), max(level - 10 / scale, 0) * out)
        level -= power * into if power < 0 else power / out
        if instant and power != order:
            power = 0.0
    levels, powers, orders = np.array(rows).T
    return samples_of(site, {"battery.energy_kwh": levels, "battery.power_kw": powers}, {"battery.power_kw": orders})


def finding_of(samples, device=None):
    return next(finding for finding in calibrate(samples) if device in (None, finding.device))


def estimates(finding):
    return {constant.key: constant.estimate for constant in finding.constants if constant.estimate}


def said(finding):
    return " ".join(finding.remarks)


HALL = {"capacity_kwh_per_k": 15, "loss_kw_per_k": 0.5, "gains": 1.0}


def hall(seed=0, hours=168, *, heating=12, cooling=0, noise=0.05):
    """The site file has 10 kWh/K, 0.3 kW/K and no gains. The temperature is integrated in small steps."""
    keys = {"type": "building", "capacity_kwh_per_k": 10, "loss_kw_per_k": 0.3, "outdoor": "outdoor", "heating_kw": 15}
    keys |= {"heating_carrier": "electricity", "cooling_carrier": "electricity", "cooling_kw": cooling}
    site = site_of({"grid": grid(), "hall": keys}, {"outdoor": {"unit": "degC"}})
    draws, hour = np.random.default_rng(seed), np.arange(hours)
    outdoor = 5 + 5 * np.sin(hour * np.pi / 12) + 4 * np.sin(hour / 20)
    temperature, heat, cold, rows = 20.0, np.nan, np.nan, []
    for air in outdoor:
        seen = temperature + draws.normal(0, noise)
        rows.append([seen, heat + draws.normal(0, 0.2), cold + draws.normal(0, 0.2)])
        is_on = seen < draws.uniform(18, 24)
        heat, cold = heating * is_on, cooling * (not is_on) * draws.uniform()
        rows[-1] += [heat, cold]
        for _ in range(400):
            flow = heat - 2.5 * cold + HALL["gains"] - HALL["loss_kw_per_k"] * (temperature - air)
            temperature += flow / HALL["capacity_kwh_per_k"] / 400
    levels, *powers = np.array(rows).T
    keys = ["hall.heating_kw", "hall.cooling_kw"]
    readings = {"hall.temperature_c": levels} | dict(zip(keys, powers[:2], strict=True))
    return samples_of(site, readings, dict(zip(keys, powers[2:], strict=True)), {"outdoor": outdoor})


def boilers(seed=0, hours=168, noise=5):
    """Two boilers behind one gas meter. The site file says 0.9 of both, and the old one makes 0.8."""
    boiler = heater(input="gas", efficiency=0.9)
    site = site_of({"gas": grid(carrier="gas"), "old": boiler, "new": boiler, "rooms": load(carrier="heat")})
    draws = np.random.default_rng(seed)
    old, new = draws.uniform(0, 100, (2, hours))
    true = {"old.power_kw": old, "new.power_kw": new, "gas.power_kw": old / 0.8 + new / 0.9}
    readings = {key: np.r_[np.nan, values[:-1]] + draws.normal(0, noise, hours) for key, values in true.items()}
    return samples_of(site, readings, {"old.power_kw": old, "new.power_kw": new})

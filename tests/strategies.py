"""Random sites with their data, for property tests."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from hypothesis import strategies as st

from tests.sites import DAY, archive_of, powers, prices, stored, tables_of
from twin.sitefile import site_from_tables

CARRIERS = ["electricity", "heat", "cooling"]
sizes = st.sampled_from([40, 5, 100, 750, 0])
efficiencies = st.sampled_from([0.9, 1.0, 0.6])


@dataclass(frozen=True)
class Case:
    """A site and a few of its intervals. The data is drawn from `seed`, which keeps a failing case short to print."""

    tables: dict
    day: date
    hour: int
    length: int
    history_days: int
    seed: int

    def build(self):
        """The archive, the steps to run, and the actual values in them."""
        site, rng = site_from_tables(self.tables), np.random.default_rng(self.seed)
        per_day = site.calendar.per_day
        start = site.calendar.midnight(self.day) + self.hour * per_day // 24
        past = self.history_days * per_day
        count = past + 3 * per_day
        actuals, forecasts = {}, {}
        for name, series in site.series.items():
            if series.unit == "kW":
                forecasts[name] = rng.uniform(-20, 120, count).clip(0).round()
                actuals[name] = (forecasts[name] + rng.normal(0, 15, count)).clip(0).round()
            else:
                actuals[name] = rng.normal(0.08, 0.12, count).round(2)  # a quarter are negative, and many are equal
        archive = archive_of(site, start - past, actuals, forecasts)
        inside = {name: values[past : past + self.length] for name, values in actuals.items()}
        inside["local seconds"] = site.calendar.local_seconds(start + np.arange(self.length))
        inside["instant"] = site.calendar.start(start) + site.interval * np.arange(self.length)
        return archive, range(start, start + self.length), inside


def _shifted(series):
    return st.sampled_from([0.03, -0.02, 0.0]).map(lambda add: {"series": series, "add": add})


def _grids():
    settlements = st.one_of(
        st.just({}),
        st.fixed_dictionaries({"export_price": st.sampled_from([0.0, 0.1, -0.06]) | _shifted("price")}),
        st.fixed_dictionaries(
            {"position": st.just("position"), "short_price": _shifted("price"), "long_price": _shifted("price")}
        ),
        st.fixed_dictionaries(
            {
                "position": st.sampled_from(["position", -20]),
                "imbalance_price": st.just("imbalance"),
                "imbalance_rule": st.sampled_from(["two-price", "single-price"]),
            }
        ),
    )
    keys = {
        "type": st.just("grid"),
        "import_kw": st.sampled_from([500, 60, 10]),
        "export_kw": sizes,
        "price": st.sampled_from(["price", 0.05]) | _shifted("price"),
        "import_fee": st.sampled_from([0.0, 0.02]),
    }
    return st.builds(dict.__or__, st.fixed_dictionaries(keys), settlements)


@st.composite
def _stores(draw):
    capacity = draw(st.sampled_from([100, 10, 2000]))
    return {
        "type": "storage",
        "capacity_kwh": capacity,
        "min_kwh": capacity * draw(st.sampled_from([0.15, 0.0])),
        "initial_kwh": capacity * draw(st.sampled_from([0.5, 1.0, 0.0, 0.14, 0.15, 1.01, 1.3])),
        "charge_kw": draw(sizes),
        "discharge_kw": draw(sizes),
        "charge_efficiency": draw(efficiencies),
        "discharge_efficiency": draw(efficiencies),
        "loss_per_hour": draw(st.sampled_from([0.0, 0.02])),
        "wear_cost": draw(st.sampled_from([0.0, 0.01])),
        "leftover_value": draw(st.sampled_from([0.0, 0.08])),
        "balances": draw(st.booleans()),
    }


@st.composite
def _converters(draw, source, carriers, output):
    others = [carrier for carrier in carriers if carrier not in (source, output)]
    return {
        "type": "converter",
        "input": source,
        "output": output,
        "efficiency": draw(st.sampled_from([0.9, 0.4, 3.0])),
        "byproducts": {carrier: 0.45 for carrier in others if draw(st.booleans())},
        "max_kw": draw(sizes),
        "cost": draw(st.sampled_from([0.0, 0.01])),
        "balances": draw(st.booleans()),
    }


_RENEWABLES = st.fixed_dictionaries(
    {"type": st.just("renewable"), "power": st.just("sun"), "curtail_cost": st.sampled_from([0.0, 0.05])}
)
_LOADS = st.fixed_dictionaries(
    {"type": st.just("load"), "power": st.sampled_from(["demand", 30]), "shed_cost": st.sampled_from([10, 2])}
)
_DUMPS = st.fixed_dictionaries({"type": st.just("dump"), "max_kw": sizes})


_WINDOWS = st.sampled_from(
    [
        {"start": "00:00", "end": "04:00"},
        {"start": "22:00", "end": "01:00", "days": "sun-mon"},
        {"start": "12:00", "end": "15:00"},
        {"start": "13:00", "end": "02:00", "days": "mon-fri"},
    ]
)
_LIMITS = st.sampled_from([8, 0, "position", {"series": "position", "add": -30}])
_GRID_RULES = st.builds(
    dict.__or__,
    st.fixed_dictionaries({}, optional={"import_limit": _LIMITS, "export_limit": _LIMITS}),
    st.just({})
    | st.fixed_dictionaries(
        {"peak_charge": st.sampled_from([0.2, 5]), "peak_period": st.just("year")},
        optional={"peak_interval": st.sampled_from(["15min", "1h"]), "peak_window": _WINDOWS},
    ),
)
_TIMES = st.sampled_from(["2h", "90min", "4h", "10min"])
_COMMITMENTS = st.fixed_dictionaries(
    {"on_off": st.just(True), "min_on": _TIMES, "initial_on": st.booleans()},
    optional={"min_off": _TIMES, "start_cost": st.just(0.5)},
) | st.fixed_dictionaries({"on_off": st.just(True), "min_off": _TIMES, "initial_on": st.booleans()})
_ENGINES = st.builds(
    dict.__or__,
    st.fixed_dictionaries(
        {
            "type": st.just("generator"),
            "min_kw": st.sampled_from([20, 0, 60]),
            "max_kw": st.just(60),
            "cost": st.sampled_from([{"power": 0.08}, {"constant": 1.0, "power": 0.02}]),
        }
    ),
    _COMMITMENTS,
)
_APPLIANCES = st.builds(
    dict.__or__,
    st.fixed_dictionaries(
        {"type": st.just("appliance"), "window": _WINDOWS | st.just({"start": "21:30", "end": "01:00"})}
    ),
    st.sampled_from(
        [
            {"power_kw": 8, "duration": "2h"},
            {"profile_kw": [9, 0, 30]},
            {"profile_kw": [4, 20, 6], "duration": "90min"},
            {"power_kw": 5, "duration": "20min"},
        ]
    ),
)
_INVERTERS = st.fixed_dictionaries(
    {
        "type": st.just("inverter"),
        "efficiency": efficiencies,
        "max_kw": sizes,
        "cost": st.sampled_from([0.0, 0.01]),
        "balances": st.booleans(),
    }
)


@st.composite
def cases(draw, fewest_stores=0, rules=False):
    """Up to three carriers, each with a source, then further devices of any type. With no grid it is an island.

    With `rules`, it also draws limits that move, peaks, minimum times, inverters and appliances.
    """
    carriers = CARRIERS[: draw(st.integers(1, 3))]
    devices = []

    def add(strategy, least, most):
        for keys in draw(st.lists(strategy, min_size=least, max_size=most)):
            devices.append(keys | {"carrier": draw(st.sampled_from(carriers))})

    for place, carrier in enumerate(carriers):
        if place and draw(st.booleans()):
            devices.append(draw(_converters(carriers[place - 1], carriers, carrier)))
        else:
            devices.append(draw(_grids() | _RENEWABLES) | {"carrier": carrier})
    add(_LOADS, 1, 3)
    add(_stores(), fewest_stores, 3)
    add(st.one_of(_grids(), _RENEWABLES, _DUMPS), 0, 3)
    for _ in range(draw(st.integers(0, len(carriers) - 1))):
        source, output = draw(st.permutations(carriers))[:2]
        devices.append(draw(_converters(source, carriers, output)))
    if rules:
        for keys in devices:
            if keys["type"] in ("grid", "converter"):
                keys |= draw(_GRID_RULES if keys["type"] == "grid" else st.just({}) | _COMMITMENTS)
            if not keys.get("export_kw"):
                keys.pop("export_limit", None)
        add(_ENGINES, 0, 2)
        add(_APPLIANCES, 0, 2)
        for keys in draw(st.lists(_INVERTERS, max_size=min(len(carriers) - 1, 2))):
            devices.append(keys | dict(zip(("input", "output"), draw(st.permutations(carriers)), strict=False)))

    series = {
        "price": prices(),
        "position": powers(known="ahead"),
        "imbalance": prices(known="after"),
        "demand": powers(known=draw(st.sampled_from(["now", "ahead", "after"]))),
        "sun": powers(known=draw(st.sampled_from(["now", "ahead", "after"]))),
    }
    tables = tables_of(
        {f"{keys['type']}{number}": keys for number, keys in enumerate(devices)},
        {name: stored(keys) for name, keys in series.items()},
        interval=draw(st.sampled_from(["1h", "30min"])),
    )
    day = draw(st.sampled_from([DAY, date(2024, 3, 31), date(2024, 10, 27)]))
    hour, history_days = draw(st.sampled_from([0, 12, 21])), draw(st.sampled_from([0, 5]))
    return Case(tables, day, hour, draw(st.integers(3, 6)), history_days, draw(st.integers(0, 999)))


_TAPERS = st.sampled_from([[[0.8, 1], [1, 0.2]], [[0.5, 1], [0.5, 0.3]], [[0.1, 0.9], [0.4, 0.5], [0.9, 0.4], [1, 0]]])
_STORE_RULES = st.fixed_dictionaries(
    {"grid_charging": st.booleans(), "grid_export": st.booleans()},
    optional={"reserve_kwh": st.sampled_from([6, 10, 1]), "taper": _TAPERS},
)
_CARS = st.fixed_dictionaries(
    {
        "type": st.just("ev"),
        "capacity_kwh": st.just(60),
        "charge_kw": st.just(11),
        "arrival": st.sampled_from(["20:00", "11:00"]),
        "departure": st.sampled_from(["02:00", "15:00"]),
        "arrival_kwh": st.sampled_from([20, 47, 59]),
        "target_kwh": st.sampled_from([48, "100%"]),
        "shed_cost": st.just(1.5),
        "min_kw": st.sampled_from([4.14, 11, 0]),
    },
    optional={"taper": _TAPERS, "discharge_kw": st.just(11)},
)


@st.composite
def cases_with_store_rules(draw):
    """Each store has rules of its own, and there may be a car."""
    case = draw(cases(fewest_stores=1, rules=draw(st.booleans())))
    devices = case.tables["devices"]
    for keys in devices.values():
        if keys["type"] == "storage":
            keys |= draw(_STORE_RULES)
    if draw(st.booleans()):
        devices["car"] = draw(_CARS) | {"carrier": "electricity"}
    return case

"""Liu's experiments: the three scenarios, and the double-λ iteration."""

from collections.abc import Iterator
from functools import cache
from math import pi
from statistics import median

import numpy as np

from benchmarks import coordination, liu
from benchmarks.coordination import Trial, trial
from benchmarks.figures import days
from benchmarks.papers.charts import chart
from benchmarks.runs import markdown, run
from controller.coordination.power_side import Settings
from controller.coordination.splitting import Tables
from simulators.backtest.pool import Pool
from twin.base.arrays import Floats
from twin.messaging.messages import StorageState

HOURS = np.arange(1, 25)
TABLE_1 = {"1": ("8,368.8", "15"), "2": ("8,367.1", "40.6"), "3": ("7,262.6", "125")}
TABLE_4 = [38.5, 10, 5, 0.03]
"""The larger of its two mismatches, in MW. From the fifth iteration it prints 0."""
TABLE_5 = [4, 5, 4, 6, 4, 5, 5, 5, 5, 6, 4, 4, 5, 4, 4, 4, 4, 5, 5, 6, 5, 5, 6, 5]
TABLE_10 = [(2.8, 1500, 25), (2.5, 1200, 16), (3.0, 1300, 18), (2.6, 1400, 20), (2.9, 1800, 21), (3.1, 2000, 24)]
"""For each CHP unit's main: km, the most m³/h, and the resistance in km·K/kW."""
VARIABLE = "3, variable flow"


def _variable_flow(tables: Tables) -> Tables:
    """Table 10's mains in place of the two pipes."""
    for number in (1, 2):
        water = {"return_c": 30, "ground_c": 0, "heat_capacity_kj_per_kg_k": 4.2}
        tables["networks"][f"pipes_{number}"] = {"type": "heat-mains", "carrier": f"heat_{number}", "mains": {}} | water
        for name in ("homes", "tank"):
            tables["devices"][f"{name}_{number}"].pop("node")
    for number, (km, flow, resistance) in enumerate(TABLE_10, 1):
        unit = tables["devices"][f"chp_{number}"]
        unit["node"][unit["heat_carrier"]] = node = str(unit["node"]["electricity"])
        main = {"length_m": 1000 * km, "heat_loss_w_per_m_k": 2 * pi / resistance, "max_flow_kg_per_s": flow / 3.6}
        mains = tables["networks"][unit["heat_carrier"].replace("heat", "pipes")]["mains"]
        mains[node] = main | {"supply_min_c": 90, "supply_max_c": 100}
    return tables


def _scenario(name: str) -> Tables:
    tables = liu.city("city-wind", networks=name.startswith("3"), stores=name != "1")
    for series in tables["series"].values():
        series.pop("noise", None)
    return _variable_flow(tables) if name == VARIABLE else tables


@cache
def _ruled(name: str, stepped: bool = False) -> Trial:
    tables = _scenario(name)
    settings = Settings("double-lambda", heat_prices="stepped" if stepped else "solved", situation=True)
    return trial(liu.site_of(tables), tables, settings)


def _mw(values: dict[str, Floats], device: str, field: str = "power_kw") -> Floats:
    """Summed over the devices whose names begin alike."""
    rows = [row for key, row in values.items() if key.startswith(device) and key.endswith(f".{field}")]
    return sum(map(np.asarray, rows), np.zeros(len(HOURS))) / 1000


def _states(found: Trial) -> list[StorageState]:
    return [each["state"] for each in found.power.report()["situations"]]


def scenarios(pool: Pool) -> Iterator[str]:
    """Table 1 and figures 7 to 15."""
    rows = []
    for name in (*TABLE_1, VARIABLE):
        found, site = _ruled(name), liu.site_of(_scenario(name))
        (plant,) = run(pool, site, days(site, 1), {"situation": {"type": "situation"}}).values()
        taken, curtailed = (_mw(found.values, "wind", field) for field in ("power_kw", "curtailed_kw"))
        rates = (100 * curtailed / (taken + curtailed))[curtailed > 0.01]
        cells = [f"{found.values['cost'].sum():,.0f}", f"{taken.sum():,.0f}", f"{curtailed.sum():,.0f}"]
        cells.append(f"{len(rates)}: {rates.min():.0f} to {rates.max():.0f} %" if len(rates) else "0")
        cells.append(" / ".join(str(_states(found).count(state)) for state in StorageState) * (name != "1"))
        others = [f"{plant.summary()['cost']:,.0f}", f"{found.central.cost:,.0f}"]
        rows.append([name, *cells, *others, *TABLE_1.get(name, ("", ""))])
    ours = ["cost", "wind taken", "curtailed", "hours curtailed", " / ".join(StorageState)]
    headers = ["scenario", *ours, "cost of `situation`", "central optimum", "Liu: cost", "Liu: wind"]
    yield markdown("Table 1", headers, rows)
    _draw_scenarios()
    _draw_stores(_ruled("3"))


def _draw_scenarios() -> None:
    with chart("liu-scenarios", 3) as (curtailed, power, heat):
        for name in TABLE_1:
            values = _ruled(name).values
            spilt, label = _mw(values, "wind", "curtailed_kw"), f"scenario {name}"
            curtailed.plot(HOURS, 100 * spilt / (spilt + _mw(values, "wind")), label=label)
            power.plot(HOURS, _mw(values, "thermal") + _mw(values, "chp"))
            heat.plot(HOURS, _mw(values, "chp", "heat_kw"))
        curtailed.set(xlabel="hour", ylabel="%", title="Wind curtailed (Fig. 8)")
        power.set(xlabel="hour", ylabel="MW", title="Power of all units (Fig. 9)")
        heat.set(xlabel="hour", ylabel="MW", title="Heat of the CHP units (Fig. 13)")
        curtailed.legend()


def _draw_stores(found: Trial) -> None:
    with chart("liu-states", 2) as (states, stores):
        order, values = list(StorageState), found.values
        states.plot(HOURS, [order.index(state) for state in _states(found)], "o-", drawstyle="steps-mid", markersize=3)
        states.set_yticks(range(len(order)), order)
        states.set(xlabel="hour", title="State (Fig. 14)")
        stores.plot(HOURS, _mw(values, "boiler"), label="boilers' heat, MW")
        stores.plot(HOURS, _mw(values, "tank", "energy_kwh"), label="tanks, MWh")
        stores.plot(HOURS, _mw(values, "battery", "energy_kwh"), label="battery, MWh")
        stores.set(xlabel="hour", title="Boilers and stores (Fig. 15)")
        stores.legend()


def _city(stores: bool = True, delay: bool = True) -> Trial:
    tables = liu.city()
    tables["devices"] = {name: each for name, each in tables["devices"].items() if stores or each["type"] != "storage"}
    for name in ("pipes_1", "pipes_2"):
        tables["networks"][name]["delay"] = delay
    return trial(liu.site_of(tables), tables, Settings("double-lambda"))


def iterations(pool: Pool) -> Iterator[str]:
    """Tables 4 and 5, and figure 6."""
    solved, stepped = _ruled(VARIABLE), _ruled(VARIABLE, stepped=True)
    trials = {
        "`city`": _city(),
        "`city`, no stores": _city(stores=False),
        "`city`, no stores, `delay = false`": _city(stores=False, delay=False),
        "scenario 3": _ruled("3"),
        f"scenario {VARIABLE}": solved,
        "the same, `--step-heat-prices`": stepped,
    }
    rows = []
    for name, found in trials.items():
        counts = found.counts
        spread = [f"{median(counts):g}", f"{min(counts)} to {max(counts)}", sum(count <= 6 for count in counts)]
        rows.append([name, *spread, f"{found.gap:+.3f}"])
    rows.append(["Liu's Table 5", f"{median(TABLE_5):g}", "4 to 6", 24, ""])
    yield markdown("Table 5", ["run", "median", "range", "hours within 6", "gap, %"], rows)

    prices = {at: row for share in stepped.shares for at, row in share.marginal_prices.items()}
    rows = [
        [at, *(f"{1000 * pick(prices[at]):.1f}" for pick in (lambda row: row[8], min, max))]
        for at in ("electricity", "heat_1", "heat_2")
    ]
    yield markdown("λ in USD/MWh, with stepped heat prices", ["balance", "hour 9", "lowest", "highest"], rows)

    with chart("liu-iterations", 2) as (mismatch, by_hour):
        for label, found in (("heat prices solved", solved), ("heat prices stepped", stepped)):
            ninth = found.power.history[sum(found.counts[:8]) : sum(found.counts[:9])]
            mismatch.semilogy(
                range(1, len(ninth) + 1), [max(each.power_kw / 1000, 1e-6) for each in ninth], marker=".", label=label
            )
            by_hour.semilogy(HOURS, found.counts, marker=".")
        mismatch.semilogy(range(1, len(TABLE_4) + 1), TABLE_4, marker=".", label="Liu")
        by_hour.semilogy(HOURS, TABLE_5, marker=".")
        mismatch.axhline(1e-3, color="grey", linewidth=0.5)
        mismatch.locator_params(axis="x", integer=True)
        mismatch.set(xlabel="iteration", ylabel="MW", title="Mismatch in hour 9 (Table 4, Fig. 6)")
        by_hour.legend(*mismatch.get_legend_handles_labels(), loc="upper left")
        by_hour.set_yticks([1, 2, 4, 6, 10, 20, 50], ["1", "2", "4", "6", "10", "20", "50"])
        by_hour.set(xlabel="hour", title="Iterations (Table 5)")


TABLES = {
    "1": scenarios,
    "iterations": iterations,
    "coordination": coordination.tables,
    "city": liu.sampled,
    "windy": liu.fortnight,
    "trade-off": liu.trade_off,
}

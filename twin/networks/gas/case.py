"""Reads a gas network from a GasModels `.m` file in SI units."""

from collections import defaultdict
from dataclasses import replace
from math import inf, sqrt
from pathlib import Path

from twin.base.errors import InputError, quoted
from twin.networks.formats.matlab import MatlabFile
from twin.networks.formats.tables import Row, by_name
from twin.networks.gas.system import BAR, Gas, GasSystem, Junction, Link
from twin.networks.gas.tables import MOST_BAR, MOST_RATIO, check_size, ends_of, known_node, resistance_of

_ENDS = ("fr_junction", "to_junction")
_COLUMNS = {
    "junction": "id p_min p_max p_nominal junction_type status",
    "pipe": "id fr_junction to_junction diameter length friction_factor p_min p_max status",
    "compressor": "id fr_junction to_junction c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min "
    "inlet_p_max outlet_p_min outlet_p_max status",
    "short_pipe": "id fr_junction to_junction status",
    "valve": "id fr_junction to_junction status",
    "receipt": "id junction_id injection_min injection_max injection_nominal is_dispatchable status",
    "delivery": "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status",
}
_NOT_MODELLED = ("regulator", "control_valve", "resistor", "loss_resistor", "storage", "transfer")
_PRESSURE_LIMITS = {"pipe": ("", ""), "compressor": ("inlet_", "outlet_")}
"""What stands before `p_min` and `p_max` for each end."""
_GAS_CONSTANT = 8.314
_AIR_KG_PER_MOL = 0.028965


def read_gas_case(path: Path, kwh_per_kg: float, sound_speed: float | None) -> GasSystem:
    case = MatlabFile(path)
    _check_scope(case)
    heat_capacity_ratio = _number(case, "specific_heat_capacity_ratio", 1.01, 2, Gas.heat_capacity_ratio)
    gas = Gas(kwh_per_kg, sound_speed or _sound_speed(case), heat_capacity_ratio)
    listed = _table(case, "junction")
    junctions = {name: _narrowed(Junction(name, f"{path}, line {row.line}"), row, "") for name, row in listed.items()}

    links = []
    for kind in ("pipe", "compressor", "short_pipe", "valve"):
        for name, row in _table(case, kind).items():
            ends = ends_of(row, _ENDS, junctions, f"{kind} {quoted(name)}")
            links.append(_link(kind, Link(name, *ends), row, gas))
            for end, prefix in zip(ends, _PRESSURE_LIMITS.get(kind, ()), strict=False):
                junctions[end] = _narrowed(junctions[end], row, prefix)
    check_size(path, len(links))

    loads: dict[str, float] = defaultdict(float)
    sources: list[tuple[bool, int, str]] = []
    for kind, column, sign in (("receipt", "injection_nominal", -1), ("delivery", "withdrawal_nominal", 1)):
        for name, row in _table(case, kind).items():
            node = known_node(row, "junction_id", junctions, f"{kind} {quoted(name)}")
            loads[node] += sign * gas.kw(row.number(column, low=-1e4, high=1e4))
            if kind == "receipt":
                sources.append((not row.number("is_dispatchable", 0.0), len(sources), node))

    # A junction that only a candidate pipe would reach, and that takes no gas, is not part of the network yet.
    in_use = {*loads, *(link.start for link in links), *(link.end for link in links)}
    slack = next((name for name, row in listed.items() if row.number("junction_type", 0.0) == 1), None)
    supply = slack or (min(sources)[2] if sources else links[0].start)
    kept = (replace(junction, load_kw=loads[name]) for name, junction in junctions.items() if name in {*in_use, supply})
    held = listed[slack].number("p_nominal", low=0, high=MOST_BAR * BAR) / BAR if slack else 0.0
    return GasSystem(gas, tuple(kept), tuple(links), supply, held)


def _check_scope(case: MatlabFile) -> None:
    if "junction" not in case:
        raise InputError(case.path, "it has no table of junctions", "Name a GasModels case, or a CSV table of pipes.")
    if "units" in case and (row := case.scalar("units")).text("units").lower() != "si":
        raise row.error(f"the units are {quoted(row.text('units'))}", "Save the case in SI units.")
    if _number(case, "is_per_unit", 0, 1, 0.0):
        raise case.scalar("is_per_unit").error("the values are per unit", "Save the case in SI units.")
    for kind in _NOT_MODELLED:
        for row in case.rows(kind, ["id"]) if kind in case else []:
            hint = "Remove it, or replace it with a pipe or with a device in the site file."
            raise row.error(f"{kind} {quoted(row.name('id'))} is of a kind that is not modelled", hint)


def _number(case: MatlabFile, name: str, low: float, high: float, default: float | None = None) -> float:
    if default is not None and name not in case:
        return default
    return case.scalar(name).number(name, low=low, high=high)


def _sound_speed(case: MatlabFile) -> float:
    if "sound_speed" in case:
        return _number(case, "sound_speed", 100, 2000)
    if "gas_molar_mass" in case:
        molar_mass = _number(case, "gas_molar_mass", 0.001, 0.1)
    else:
        molar_mass = _AIR_KG_PER_MOL * _number(case, "gas_specific_gravity", 0.05, 3)
    compressibility = _number(case, "compressibility_factor", 0.1, 2, 1.0)
    return sqrt(compressibility * _GAS_CONSTANT * _number(case, "temperature", 200, 400) / molar_mass)


def _table(case: MatlabFile, kind: str) -> dict[str, Row]:
    """The rows in service, by id, with the further columns of their `_data` table."""
    if kind not in case:
        return {}
    columns, rows = _COLUMNS[kind].split(), case.rows(kind)
    if not all(row.has(column) for row in rows[:1] for column in columns[:2]):  # no comment names the columns
        rows = case.rows(kind, columns)
    if f"{kind}_data" in case:
        further = case.rows(f"{kind}_data")
        if len(further) != len(rows):
            problem = f"{kind}_data has {len(further)} rows, and {kind} has {len(rows)}"
            raise InputError(case.path, problem, "Give both a row for each element.")
        rows = [replace(row, cells={**more.cells, **row.cells}) for row, more in zip(rows, further, strict=True)]
    return {name: row for name, row in by_name(rows, "id").items() if row.number("status", 1.0)}


def _narrowed(junction: Junction, row: Row, prefix: str) -> Junction:
    lowest = max(junction.min_bar, row.number(f"{prefix}p_min", 0.0, low=0, high=MOST_BAR * BAR) / BAR)
    highest = min(junction.max_bar, row.number(f"{prefix}p_max", inf, low=0, high=inf) / BAR, MOST_BAR)
    if lowest > highest:
        problem = f"node {quoted(junction.name)} would need at least {lowest:g} bar and at most {highest:g}"
        raise row.error(problem, f"Mend '{prefix}p_min' or '{prefix}p_max'.")
    return replace(junction, min_bar=lowest, max_bar=highest)


def _link(kind: str, link: Link, row: Row, gas: Gas) -> Link:
    least = gas.kw(row.number("flow_min", -inf, low=-inf, high=inf))
    most = gas.kw(row.number("flow_max", inf, low=-inf, high=inf))
    direction = row.number("flow_direction", 0.0)
    # A least flow above zero only marks a direction, and an idle pipe breaks no limit.
    link = replace(
        link, min_kw=0.0 if direction > 0 else min(least, 0.0), max_kw=0.0 if direction < 0 else max(most, 0.0)
    )
    if kind == "pipe":
        return replace(link, resistance=resistance_of(row, ("length", "diameter", "friction_factor"), gas))
    if kind == "compressor":
        lowest = max(row.number("c_ratio_min", low=0, high=MOST_RATIO), 1.0)
        highest = min(row.number("c_ratio_max", low=lowest, high=inf), MOST_RATIO)
        return replace(link, ratio=lowest, ratio_range=(lowest, highest))
    return link

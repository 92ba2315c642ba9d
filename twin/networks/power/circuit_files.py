"""Reads a power network from a MATPOWER case, or from CSV tables of lines and buses."""

from cmath import rect
from collections import defaultdict
from dataclasses import replace
from math import inf, radians
from pathlib import Path

from twin.base.errors import InputError, KeyProblem, quoted
from twin.networks.formats.matlab import MatlabFile
from twin.networks.formats.tables import Row, by_name, read_table
from twin.networks.power.circuit import Bus, Circuit, Line

_BUS = ["bus", "type", "Pd", "Qd", "Gs", "Bs", "area", "Vm", "Va", "baseKV", "zone", "Vmax", "Vmin"]
_GEN = ["bus", "Pg", "Qg", "Qmax", "Qmin", "Vg", "mBase", "status"]
_BRANCH = ["fbus", "tbus", "r", "x", "b", "rateA", "rateB", "rateC", "ratio", "angle", "status"]
_SLACK, _OUT_OF_SERVICE = 3, 4
_MOST_MW = 1e6


def read_matpower(path: Path, with_generators: bool) -> Circuit:
    case = MatlabFile(path)
    named = by_name(case.rows("bus", _BUS), "bus")
    base_kva = 1000 * case.scalar("baseMVA").number("baseMVA", low=1e-6)
    for row in case.rows("dcline", ["fbus", "tbus", "status"]) if "dcline" in case else []:
        if row.number("status"):
            raise row.error("DC lines are not modelled", "Set its status to 0, and add devices at its ends.")
    generators = defaultdict(list)
    for row in case.rows("gen", _GEN) if "gen" in case else []:
        if row.name("bus") not in named:
            raise row.error(f"a generator is at the unknown bus {quoted(row.name('bus'))}", "Mend or remove it.")
        if row.number("status") > 0:
            generators[row.name("bus")].append(row)
    dead = {name for name, row in named.items() if row.number("type") == _OUT_OF_SERVICE}
    buses = [_case_bus(row, generators[name], with_generators) for name, row in named.items() if name not in dead]
    closed = (row for row in case.rows("branch", _BRANCH) if row.number("status", 1.0))
    lines = [_case_line(row, base_kva) for row in closed if dead.isdisjoint((row.name("fbus"), row.name("tbus")))]
    if not buses:
        raise InputError(path, "the case has no bus in service", "Add rows to mpc.bus.")
    return Circuit(buses, lines)


def _kva(row: Row, real: str, imaginary: str) -> complex:
    return 1000 * complex(*(row.number(column, low=-_MOST_MW, high=_MOST_MW) for column in (real, imaginary)))


def _case_bus(row: Row, generators: list[Row], with_generators: bool) -> Bus:
    band = row.number("Vmin", 0.9, low=0), row.number("Vmax", 1.1, low=0, high=inf) or inf
    bus = Bus(row.name("bus"), row, _kva(row, "Pd", "Qd"), 0j, _kva(row, "Gs", "Bs"), *band)
    if row.number("type") == _SLACK:
        source, column = (generators[0], "Vg") if generators else (row, "Vm")
        return replace(bus, held_pu=source.number(column, low=0.5, high=1.5))
    return replace(bus, generation=sum(_kva(unit, "Pg", "Qg") for unit in generators)) if with_generators else bus


def _case_line(row: Row, base_kva: float) -> Line:
    start, end = row.name("fbus"), row.name("tbus")
    ratio = row.number("ratio", low=0.1, high=10) if row.number("ratio", 0.0) else 1.0
    return Line(
        f"{start}-{end}",
        row,
        start,
        end,
        impedance=complex(row.number("r"), row.number("x")) / base_kva,
        charging=row.number("b", 0.0) * base_kva,
        tap=rect(ratio, radians(row.number("angle", 0.0))),
        limit_kva=1000 * row.number("rateA", 0.0, low=0, high=inf) or inf,
    )


def read_tables(lines_path: Path, buses_path: Path | None, voltage_kv: float | None) -> Circuit:
    """The first bus is the slack bus."""
    optional = ["line", "voltage_kv", "charging_us", "tap", "limit_kva", "closed"]
    rows = read_table(lines_path, ["from_bus", "to_bus", "r_ohm", "x_ohm"], optional)
    by_name((row for row in rows if row.has("line")), "line")
    if buses_path is None:
        named: dict[str, Row] = {}
        for row in rows:
            named.setdefault(row.name("from_bus"), row)
            named.setdefault(row.name("to_bus"), row)
        buses = [Bus(name, row) for name, row in named.items()]
    else:
        optional = ["load_kw", "load_kvar", "shunt_kvar", "min_voltage_pu", "max_voltage_pu"]
        buses = [_table_bus(row) for row in by_name(read_table(buses_path, ["bus"], optional), "bus").values()]
    buses[0] = replace(buses[0], held_pu=1.0)
    return Circuit(buses, [_table_line(row, voltage_kv) for row in rows if row.number("closed", 1.0, low=0, high=1)])


def _table_bus(row: Row) -> Bus:
    return Bus(
        row.name("bus"),
        row,
        load=complex(row.number("load_kw", 0.0), row.number("load_kvar", 0.0)),
        shunt=1j * row.number("shunt_kvar", 0.0),
        min_pu=row.number("min_voltage_pu", 0.9, low=0, high=2),
        max_pu=row.number("max_voltage_pu", 1.1, low=0, high=2),
    )


def _table_line(row: Row, voltage_kv: float | None) -> Line:
    if voltage_kv is None and not row.has("voltage_kv"):
        problem = f"the ohms on line {row.line} of {row.path.name} need a rated voltage"
        raise KeyProblem("voltage_kv", problem, "Add this key, or a column of that name.")
    start, end = row.name("from_bus"), row.name("to_bus")
    base_ohm = 1000 * row.number("voltage_kv", voltage_kv, low=0.01, high=2000) ** 2
    return Line(
        row.name("line") if row.has("line") else f"{start}-{end}",
        row,
        start,
        end,
        impedance=complex(row.number("r_ohm", low=0), row.number("x_ohm")) / base_ohm,
        charging=1e-6 * row.number("charging_us", 0.0, low=0) * base_ohm,
        tap=row.number("tap", 1.0, low=0.1, high=10),
        limit_kva=row.positive("limit_kva", inf),
    )

"""A power network's keys, and the circuit that its files describe."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PrivateAttr

from twin.base.arrays import at_least
from twin.base.calendar import Calendar
from twin.base.errors import InputError, KeyProblem, quoted, suggest
from twin.base.schema import Conditions, NonNegative, Positive, Ratio
from twin.devices.base import Node
from twin.modeling.parts import LOAD_PENALTY
from twin.networks.base import Network
from twin.networks.power.circuit import LEAST_IMPEDANCE, Bus, Circuit
from twin.networks.power.circuit_files import read_matpower, read_tables

FlowModel = Literal["lindistflow", "linear-ac", "dc"]


class PowerSpec(Network):
    """What the site file and the network's own files say. The program is written from this."""

    file: str
    """A MATPOWER case (`.m`), or a CSV table of lines."""
    buses: str | None = None
    """Beside a table of lines, a CSV table of buses with their loads."""
    voltage_kv: Annotated[float, Field(ge=0.01, le=2000)] | None = None
    """The rated voltage between phases, for a table of lines that has no such column."""
    model: FlowModel = "linear-ac"
    """How the controller sees flows and voltages. `lindistflow` needs a network without loops."""
    physics: Literal["ac", "dc"] | None = None
    """The flow that the plant runs. Left out, it is `dc` for a meshed network under the `dc` model, and else `ac`."""
    load_scale: Ratio = Ratio.model_validate(1.0)
    """Multiplies the file's own bus loads, active and reactive."""
    shed_cost: NonNegative | None = None
    """The cost of a kWh of those loads that is not served. All are shed by the same share, with setpoint `shed_kw`.
    Left out, it is 40 times the [highest price](devices.md#penalties)."""
    shed_for_limits: bool = False
    """Whether they are also shed to keep a voltage or line limit, and not only when supply is short."""
    file_generators: bool = False
    """Whether a case's generators away from the slack bus give their `Pg` and `Qg`, at no cost."""
    slack: Node | None = None
    """The slack bus. Left out, it is the case's own, or the first in the tables."""
    slack_voltage_pu: Annotated[float, Field(ge=0.5, le=1.5)] | None = None
    """The voltage held there. Left out, it is the case's own, or 1."""
    min_voltage_pu: Annotated[float, Field(ge=0, le=1.5)] | None = None
    """The lowest voltage allowed at any other bus, in place of the file's."""
    max_voltage_pu: Annotated[float, Field(ge=0.5, le=2)] | None = None
    """The highest, likewise."""
    line_limit_kva: Positive | None = None
    """The limit of every line, in place of the file's."""
    line_limits_kva: dict[str, Positive] = Field(default_factory=dict)
    """The limits of single lines, by name or by their buses, as `{ "1-2" = 4000 }`."""
    max_angle_deg: Annotated[float, Field(gt=0, le=90)] | None = None
    """The largest voltage angle at any bus, ahead of the slack bus or behind it. Results gain `max_angle_deg`."""
    margin: Annotated[float, Field(ge=0, le=0.5)] = 0.03
    """Under AC physics, the share of each line or angle limit, and of the room between the slack's voltage and each
    voltage limit, that the controller leaves unused to cover its model's error."""

    default_penalties: ClassVar = {"shed_cost": LOAD_PENALTY}

    _circuit: Circuit = PrivateAttr()
    _is_meshed: bool = PrivateAttr()

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        super().prepare(folder, calendar)
        if self.load_scale.series is None and self.load_scale.add < 0:
            raise KeyProblem("load_scale", "it is negative", "Write a factor of 0 or more.")
        self._circuit = circuit = self._with_keys(self._read(folder))
        loop = circuit.first_loop()
        self._is_meshed = loop is not None
        if not len(circuit.free):
            raise InputError(folder / self.file, "there is no bus but the slack bus", "Add one, or drop the network.")
        if loop is not None and self.model == "lindistflow":
            problem = f"line {quoted(loop.name)} closes a loop at buses {loop.start} and {loop.end}"
            hint = 'LinDistFlow needs a radial network: open a line of the loop, or set model = "linear-ac".'
            raise loop.row.error(problem, hint)
        if loop is not None and (self.model == "dc" or not self.runs_ac):
            for line in circuit.lines:
                if abs(line.impedance.imag) < LEAST_IMPEDANCE <= abs(line.impedance):
                    problem = f"line {quoted(line.name)} has no reactance, by which DC flow divides"
                    raise line.row.error(problem, 'Give it one, or set model = "linear-ac".')

    @property
    def circuit(self) -> Circuit:
        return self._circuit

    @property
    def runs_ac(self) -> bool:
        # A transmission grid's AC flow rests on generators that hold their voltage, which the plant does not have.
        return self.physics == "ac" if self.physics else not (self.model == "dc" and self._is_meshed)

    def scale(self, now: Conditions) -> Any:
        return at_least(self.load_scale(now), 0.0)

    def nodes(self) -> list[str]:
        return list(self._circuit.index)

    def _read(self, folder: Path) -> Circuit:
        path = folder / self.file
        if path.suffix.lower() == ".mat":
            raise KeyProblem("file", "MATLAB's binary files are not read", "Save the case as .m with savecase.")
        if path.suffix.lower() != ".m":
            if self.file_generators:
                raise KeyProblem("file_generators", "only a MATPOWER case has generators", "Remove it.")
            return read_tables(path, None if self.buses is None else folder / self.buses, self.voltage_kv)
        for key in ("buses", "voltage_kv"):
            if getattr(self, key) is not None:
                raise KeyProblem(key, "a MATPOWER case brings its own", "Remove it.")
        return read_matpower(path, self.file_generators)

    def _with_keys(self, circuit: Circuit) -> Circuit:
        """The file's circuit, with what the site file says in place of its own figures."""
        if self.slack is not None and self.slack not in circuit.index:
            raise KeyProblem("slack", f"there is no bus {quoted(self.slack)}", suggest(self.slack, circuit.index))
        if self.slack is None and not len(circuit.slack):
            raise KeyProblem("slack", f"{quoted(self.file)} has no slack bus, of type 3", "Name one with this key.")
        lines, unused = [], set(self.line_limits_kva)
        for line in circuit.lines:
            names = (line.name, f"{line.start}-{line.end}", f"{line.end}-{line.start}")
            own = (self.line_limits_kva[name] for name in names if name in self.line_limits_kva)
            lines.append(replace(line, limit_kva=next(own, self.line_limit_kva or line.limit_kva)))
            unused.difference_update(names)
        for name in sorted(unused):
            hint = suggest(name, (line.name for line in lines))
            raise KeyProblem(("line_limits_kva", name), f"there is no closed line {quoted(name)}", hint)
        return Circuit([self._bus_with_keys(bus) for bus in circuit.buses], lines)

    def _bus_with_keys(self, bus: Bus) -> Bus:
        if bus.held_pu is not None if self.slack is None else bus.name == self.slack:
            return replace(bus, held_pu=self.slack_voltage_pu or bus.held_pu or 1.0)
        low = bus.min_pu if self.min_voltage_pu is None else self.min_voltage_pu
        high = self.max_voltage_pu or bus.max_pu
        if low > high:
            problem = f"the voltage band of bus {quoted(bus.name)} runs from {low:g} down to {high:g}"
            if (low, high) == (bus.min_pu, bus.max_pu):
                raise bus.row.error(problem, "Swap its limits.")
            raise KeyProblem("min_voltage_pu" if low != bus.min_pu else "max_voltage_pu", problem, "Widen it.")
        return replace(bus, min_pu=low, max_pu=high, held_pu=None)

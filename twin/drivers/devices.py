"""One `[devices.NAME]` table of a device file, checked against the site. Its keys are in docs/reference/hardware.md."""

import re
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from math import isfinite
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PrivateAttr, model_validator

from twin.base.arguments import spelled_by
from twin.base.errors import InputError, KeyProblem, quoted, suggest
from twin.base.keys import Key
from twin.base.schema import LARGEST, Table
from twin.drivers.registers import Constant, Heartbeat, Measurement, Order, Point, Register, Scaled
from twin.messaging.broker import Broker, find_broker
from twin.messaging.mapping import SignalMapping
from twin.modeling.parts import Control
from twin.site.model import Site
from twin.site.signals import Output, Signal, Topic

MAX_POINTS = 200
Seconds = Annotated[float, Field(ge=0.01, le=600)]
Place = tuple[str, ...]


@contextmanager
def under(*keys: str) -> Iterator[None]:
    """Puts these keys before those of any problem raised inside."""
    try:
        yield
    except KeyProblem as problem:
        raise KeyProblem((*keys, *problem.keys), problem.problem, problem.hint) from None


class ExternalDevice(Table):
    """A real device: which of the site's measurements it gives, and which setpoints it takes."""

    type: str
    poll_s: Seconds = 1.0

    _name: str = PrivateAttr()
    _site: Site = PrivateAttr()
    _reads: dict[str, str] = PrivateAttr()
    _writes: dict[str, str] = PrivateAttr()

    @abstractmethod
    def prepare(self, name: str, site: Site, folder: Path) -> None:
        """Joins it to the site, and refuses what does not fit."""

    @property
    @abstractmethod
    def where(self) -> str: ...

    @property
    def name(self) -> str:
        return self._name

    @property
    def site(self) -> Site:
        return self._site

    @property
    def reads(self) -> Mapping[str, str]:
        """By its key in the file, the series or `DEVICE.FIELD` of each measurement."""
        return self._reads

    @property
    def controls(self) -> dict[str, Control]:
        """Those that it is sent, by `DEVICE.FIELD`."""
        return {key: self._site.controls[key] for key in self._writes.values()}

    def orders(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        """Never beyond the site file's limits, whatever a controller asks, and safe where it asks nothing."""
        usable = {key: value for key, value in setpoints.items() if isfinite(value)}
        return {key: min(max(usable.get(key, c.safe), c.lower), c.upper) for key, c in self.controls.items()}

    def _join(self, name: str, site: Site, read: Collection[str], write: Collection[str]) -> None:
        def own(keys: Collection[str]) -> dict[str, str]:
            return {key.field: key for key in map(Key, keys) if key.part == name}

        self._name, self._site = name, site
        readable, writable = {series: series for series in site.series} | own(site.fields), own(site.controls)
        if name not in site.devices and (write or not readable.keys() >= set(read)):
            raise KeyProblem((), f"{quoted(name)} is not a device of {site.path}", suggest(name, site.devices))
        for table, fields, known, what in ("read", read, readable, "field"), ("write", write, writable, "setpoint"):
            for field in fields:
                if field not in known:
                    hint = suggest(field, known) if known else "It has none, so remove this."
                    raise KeyProblem((table, field), f"{quoted(field)} is not a {what} of {name}", hint)
        if not read:
            raise KeyProblem("read", "nothing is measured", f"Add a table such as [devices.{name}.read.power_kw].")
        self._reads = {field: readable[field] for field in read}
        self._writes = {field: writable[field] for field in write}


class ModbusDevice(ExternalDevice):
    """A device on Modbus TCP, with a register for each measurement and setpoint."""

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    timeout_s: Seconds = 1.0
    word_order: Order = "big"
    single_writes: bool = False
    renew: bool = True
    read: Annotated[dict[str, Measurement], Field(max_length=MAX_POINTS)] = Field(default_factory=dict)
    write: Annotated[dict[str, Scaled], Field(max_length=MAX_POINTS)] = Field(default_factory=dict)
    constants: Annotated[list[Constant], Field(max_length=MAX_POINTS)] = Field(default_factory=list)
    heartbeat: Heartbeat | None = None
    clock: Register | None = None

    _measurements: dict[str, Point] = PrivateAttr()
    _setpoints: dict[str, Point] = PrivateAttr()

    @model_validator(mode="before")
    @classmethod
    def _registers_inherit_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        shared = {"word_order": "little"} if table.get("word_order") == "little" else {}

        def filled(register: Any, **more: str) -> Any:
            return shared | more | register if isinstance(register, dict) else register

        table = dict(table)
        for key, value in table.items():
            if key in ("read", "write") and isinstance(value, dict):
                table[key] = {field: filled(register) for field, register in value.items()}
            elif key == "constants" and isinstance(value, list):
                table[key] = [filled(register) for register in value]
            elif key in ("heartbeat", "clock"):
                table[key] = filled(value, type="uint32") if key == "clock" else filled(value)
        return table

    @property
    def where(self) -> str:
        return f"{f'[{self.host}]' if ':' in self.host else self.host}:{self.port} unit {self.unit_id}"

    @property
    def measurements(self) -> Mapping[str, Point]:
        return self._measurements

    @property
    def setpoints(self) -> Mapping[str, Point]:
        return self._setpoints

    def registers(self) -> Iterator[tuple[Place, Register]]:
        yield from ((("read", field), register) for field, register in self.read.items())
        yield from ((("write", field), register) for field, register in self.write.items())
        yield from ((("constants", str(at)), register) for at, register in enumerate(self.constants))
        yield from (((key,), register) for key in ("heartbeat", "clock") if (register := getattr(self, key)))

    def prepare(self, name: str, site: Site, folder: Path) -> None:
        if not re.fullmatch(r"([\w-]{1,63}\.){0,8}[\w-]{1,63}|[\da-fA-F:]*:[\da-fA-F]*:[\da-fA-F:.]*", self.host, re.A):
            hint = "Write a name or an IP address alone. The port goes in 'port'."
            raise KeyProblem("host", f"{quoted(self.host)} is not a host", hint)
        self._join(name, site, self.read, self.write)
        for place, register in self.registers():
            with under(*place):
                _check_register(register, is_written=place[0] != "read")
        if self.clock and self.clock.type not in ("uint32", "int64", "uint64", "float64"):
            raise KeyProblem(("clock", "type"), "this type cannot hold seconds since 1970", 'Use "uint32".')
        if self.heartbeat and self.heartbeat.watchdog_s < 2 * self.poll_s:
            hint = f"Make it at least {2 * self.poll_s:g}, here and in the device, or shorten 'poll_s'."
            raise KeyProblem(("heartbeat", "watchdog_s"), "one late heartbeat would trip it", hint)
        self._measurements = {key: self._point("read", field, key) for field, key in self._reads.items()}
        self._setpoints = {key: self._point("write", field, key) for field, key in self._writes.items()}

    def _point(self, table: str, field: str, key: str) -> Point:
        register, site = getattr(self, table)[field], self._site
        try:
            point = Point(register, site.wiring.conversion(table, key, register.unit, register.invert))
        except KeyProblem as problem:
            raise KeyProblem((table, field, "unit"), problem.problem, problem.hint) from None
        if bounds := site.states.get(key) or site.controls.get(key):
            with under(table, field):
                _check_range(point, key, bounds.lower, bounds.upper)
        return point


def _check_register(register: Register, is_written: bool) -> None:
    if is_written and register.table in ("input", "discrete"):
        raise KeyProblem("table", f"Modbus cannot write to the {register.table} table", 'Use "holding" or "coil".')
    lowest, highest = register.limits
    for key in ("value", "on_stop", "missing"):
        if (raw := getattr(register, key, None)) is not None and not lowest <= raw <= highest:
            raise KeyProblem(key, f"{raw} does not fit this register", f"Use {lowest} to {highest}, or another 'type'.")


def _check_range(point: Point, key: str, lower: float, upper: float) -> None:
    register, ends = point.register, [end for end in (lower, upper) if abs(end) < LARGEST]
    lowest, highest = register.limits
    for end in ends:
        if not lowest - 0.5 <= (raw := point.raw(end)) <= highest + 0.5:
            kind = register.table if register.is_bit else register.type
            problem = f"{key} reaches {end:g}, which is {raw:.0f} here, and {kind} holds {lowest} to {highest}"
            is_sign = raw < 0 == lowest
            hint = "Use a signed 'type', or check 'invert'." if is_sign else "Check 'type', 'scale' and 'unit'."
            raise KeyProblem("type", problem, hint)
    if len(ends) == 2 and not register.is_float and 0 < abs(point.raw(upper) - point.raw(lower)) < 1 - 1e-9:
        problem = f"all of {key}, from {lower:g} to {upper:g}, is less than one count"
        raise KeyProblem("scale", problem, "Write what one count is worth, such as 0.1, and check 'unit'.")


class MqttDevice(ExternalDevice):
    """A device with MQTT topics of its own."""

    broker: str
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    timeout_s: Seconds = 10.0
    read: Annotated[dict[str, Signal], Field(max_length=MAX_POINTS)] = Field(default_factory=dict)
    write: Annotated[dict[str, Output], Field(max_length=MAX_POINTS)] = Field(default_factory=dict)
    heartbeat: Topic | None = None

    _address: Broker = PrivateAttr()
    _topics: SignalMapping = PrivateAttr()

    @property
    def where(self) -> str:
        return str(self._address)

    @property
    def address(self) -> Broker:
        return self._address

    @property
    def topics(self) -> SignalMapping:
        return self._topics

    def prepare(self, name: str, site: Site, folder: Path) -> None:
        self._join(name, site, self.read, self.write)
        for field, signal in self.read.items():
            if signal.topic is None:
                raise KeyProblem(("read", field, "topic"), "this key is missing", "Name the topic that carries it.")
            for key in sorted(signal.model_fields_set - {"topic", "path", "unit", "volts", "phases", "invert"}):
                raise KeyProblem(("read", field, key), "a device file does not use this key", "Remove it.")
        for field in (field for field, output in self.write.items() if output.repeat_every):
            raise KeyProblem(("write", field, "repeat_every"), "a device file does not use this key", "Remove it.")
        if self.heartbeat in [each.topic for table in (self.read, self.write) for each in table.values()]:
            raise KeyProblem("heartbeat", "this topic is already in use", "Choose another.")
        signals = {key: self.read[field] for field, key in self._reads.items()}
        outputs = {key: [self.write[field]] for field, key in self._writes.items()}
        wired = site.model_copy(update={"signals": signals, "outputs": outputs})
        try:
            site.wiring.check(signals, outputs)
        except KeyProblem as problem:
            table, key, *rest = problem.keys
            place = ("read" if table == "signals" else "write", Key(key).field or key, *rest)
            raise KeyProblem(place, problem.problem.replace("daemon", "bench"), problem.hint) from None
        self._topics = SignalMapping(wired)
        self._address = self._find_broker(folder)

    def _find_broker(self, folder: Path) -> Broker:
        keys = ("password_file", "ca_file", "cert_file", "key_file")
        files = {key: folder / path for key in keys if (path := getattr(self, key))}
        try:
            with spelled_by(quoted):  # here the broker's arguments are keys of the device file
                return find_broker(self.broker, self.username, **files)
        except InputError as error:
            place, problem, hint = error.args
            for key in ("broker", *keys):
                if place == quoted(key):
                    raise KeyProblem(key, problem, hint) from None
            raise

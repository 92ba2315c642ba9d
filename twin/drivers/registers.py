"""A number as a Modbus device holds it: its place, its type, the order of its words, and its scale."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, nan
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from twin.base.errors import KeyProblem
from twin.base.schema import LARGEST, Number, Table
from twin.site.wiring import Conversion

Kind = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Area = Literal["holding", "input", "coil", "discrete"]
Order = Literal["big", "little"]
ADDRESSES = 65536
_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_CODES |= {"float32": "f", "float64": "d"}


def _with_its_sign(raw: int, info: ValidationInfo) -> int:
    """Manuals give a signed register's special values as their bits: 0x8000 in an int16 is -32768."""
    kind = info.data.get("type", "")
    if kind.startswith("int") and raw.bit_length() == int(kind[-2:]) and raw > 0:
        return raw - (1 << raw.bit_length())
    return raw


Raw = Annotated[int, Field(ge=-(2**63), lt=2**64), AfterValidator(_with_its_sign)]


class Register(Table):
    """Where a raw number is, and how it is laid out."""

    address: Annotated[int, Field(ge=0, lt=ADDRESSES)]
    table: Area = "holding"
    type: Kind = "uint16"
    word_order: Order = "big"
    byte_order: Order = "big"

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.is_bit and "type" in self.model_fields_set:
            raise KeyProblem("type", f"a {self.table} is one bit", "Remove 'type'.")
        if self.addresses.stop > ADDRESSES:
            raise KeyProblem(
                "address", f"a {self.type} has no room here", "Addresses end at 65535, so use a lower one."
            )
        return self

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + int(self.type[-2:]) // 16)

    @property
    def limits(self) -> tuple[float, float]:
        bits = 1 if self.is_bit else int(self.type[-2:])
        if self.is_float:
            return -3e38, 3e38
        return (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if self.type.startswith("int") else (0, 2**bits - 1)

    def pack(self, raw: float) -> list[int]:
        """A number beyond its type stops at the end of it: wrapping round would turn charging into discharging."""
        lowest, highest = self.limits
        raw = min(max(raw, lowest), highest)
        data = struct.pack(f">{_CODES[self.type]}", raw if self.is_float else round(raw))
        words = [int.from_bytes(data[at : at + 2], self._bytes) for at in range(0, len(data), 2)]
        return words if self.word_order == "big" else words[::-1]

    def unpack(self, words: Sequence[int]) -> float:
        ordered = words if self.word_order == "big" else words[::-1]
        return struct.unpack(f">{_CODES[self.type]}", b"".join(word.to_bytes(2, self._bytes) for word in ordered))[0]

    def show(self, words: Sequence[int]) -> str:
        return f"{self.unpack(words):.10g} ({' '.join(f'{word:04X}' for word in words)})"

    @property
    def _bytes(self) -> Order:
        return "big" if self.is_bit else self.byte_order

    def __str__(self) -> str:
        return f"{self.table} {self.address}"


class Scaled(Register):
    """A setpoint or a measurement: `raw * scale + offset`, in `unit`."""

    scale: Number = 1.0
    offset: Number = 0.0
    unit: str | None = None
    invert: bool = False

    @model_validator(mode="after")
    def _scales(self) -> Self:
        if self.scale < 1e-12:
            hint = "Write what one count is worth, such as 0.1. For the other sign, add 'invert = true'."
            raise KeyProblem("scale", f"{self.scale:g} is not a usable scale", hint)
        return self


class Measurement(Scaled):
    """A register that is read."""

    missing: Raw | None = None
    """The raw number by which the device says that it has no value."""


class Constant(Register):
    """What a device needs before it takes setpoints, such as a switch to remote control."""

    value: Raw
    on_stop: Raw | None = None


class Heartbeat(Register):
    """A register that is changed at every poll, to show the device that its controller is alive."""

    watchdog_s: Annotated[float, Field(gt=0, le=3600)]
    """After how long without a change of the heartbeat the device goes safe by itself."""


@dataclass(frozen=True)
class Point:
    """A register, joined to a series or to a device's field."""

    register: Scaled
    conversion: Conversion

    def raw(self, value: float) -> float:
        return (self.conversion.outward(value) - self.register.offset) / self.register.scale

    def words(self, value: float) -> list[int] | None:
        """None for a missing value that this register has no way to say."""
        if not isnan(value):
            return self.register.pack(self.raw(value))
        if (missing := getattr(self.register, "missing", None)) is not None:
            return self.register.pack(missing)
        return self.register.pack(nan) if self.register.is_float else None

    def value(self, words: Sequence[int]) -> float:
        register = self.register
        if (missing := getattr(register, "missing", None)) is not None and list(words) == register.pack(missing):
            return nan
        value = self.conversion.inward(register.unpack(words) * register.scale + register.offset)
        return value + 0.0 if abs(value) <= LARGEST else nan

"""`DEVICE.FIELD`: the name of one quantity of one device or network. This is the only module that takes one apart."""

from collections.abc import ItemsView, Iterator
from enum import Enum, auto
from typing import TYPE_CHECKING, Self, TypeVar

Item = TypeVar("Item")


class Role(Enum):
    """What a field means, whichever type of device has it."""

    POWER = auto()
    """The device's main power."""
    SHEDDING = auto()
    CURTAILMENT = auto()
    POSITION = auto()
    STORED_ENERGY = auto()
    OTHER = auto()


_ROLES = {
    "power_kw": Role.POWER,
    "shed_kw": Role.SHEDDING,
    "curtailed_kw": Role.CURTAILMENT,
    "position_kw": Role.POSITION,
    "energy_kwh": Role.STORED_ENERGY,
}
_UNITS = {"kw": "kW", "kwh": "kWh", "c": "degC", "kvar": "kvar"}


class Key(str):
    """A `DEVICE.FIELD` with its role and unit. It equals its text, so it finds values in messages and files."""

    part: str
    """The device or network."""
    field: str
    role: Role
    unit: str
    """`kW`, `kWh`, `degC` or `kvar`, from the end of the field's name. For a switch or a share it is `1`."""

    def __new__(cls, text: str) -> Self:
        key = super().__new__(cls, text)
        key.part, _, key.field = text.partition(".")
        key.role = _ROLES.get(key.field, Role.OTHER)
        key.unit = _UNITS.get(key.field.rpartition("_")[2], "1")
        return key

    @classmethod
    def of(cls, part: str, field: str) -> Self:
        return cls(f"{part}.{field}")


class ByKey(dict[str, Item]):
    """A dictionary whose keys are all `Key`s, and in which plain text can be looked up."""

    if TYPE_CHECKING:

        def __iter__(self) -> Iterator[Key]: ...

        def items(self) -> ItemsView[Key, Item]: ...  # type: ignore[override]

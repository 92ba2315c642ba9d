"""The types of one extension point by name: those that are built in, and those that installed packages add."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar

from twin.base.errors import InputError, quoted

Base = TypeVar("Base")


class Registry(Mapping[str, type[Base]], Generic[Base]):
    """A package's type is imported only when it is asked for, so a broken one harms no site that does without it.

    A built-in name cannot be replaced, or installing a package would change what an existing site file means.
    """

    def __init__(self, group: str, base: type[Base], built_in: Mapping[str, type[Base]]) -> None:
        """`group` is that of the entry points, each of which must name a subclass of `base`."""
        self.group, self.built_in = group, built_in
        self._base = base
        self._loaded = dict(built_in)

    def __getitem__(self, name: str) -> type[Base]:
        if name not in self._loaded:
            self._loaded[name] = self._load(self._installed[name])
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self.built_in or name in self._installed

    def __iter__(self) -> Iterator[str]:
        return iter({**self.built_in, **self._installed})

    def __len__(self) -> int:
        return len({**self.built_in, **self._installed})

    @cached_property
    def _installed(self) -> dict[str, EntryPoint]:
        return {point.name: point for point in entry_points(group=self.group)}

    def _load(self, point: EntryPoint) -> type[Base]:
        place = f"entry point {quoted(point.name)} in {self.group}"
        hint = f"Repair or uninstall the package {point.dist.name if point.dist else point.module}."
        try:
            found = point.load()
        except Exception as error:  # importing another package can raise anything
            raise InputError(place, f"it cannot be loaded ({type(error).__name__}: {error})", hint) from None
        if not isinstance(found, type) or not issubclass(found, self._base):
            raise InputError(place, f"{point.value} is no subclass of {self._base.__name__}", hint)
        return found

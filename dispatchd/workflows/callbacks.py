"""How a workflow tells its caller what it is doing."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

Advance = Callable[[], None]
"""Called after each unit of work."""
Remark = Callable[[str], None]
"""Takes a sentence that the user should read while the work goes on."""


class Progress(Protocol):
    """Wraps one stage of the work, which has `total` units, or an unknown number."""

    def __call__(self, title: str, total: int | None, unit: str = "intervals") -> AbstractContextManager[Advance]: ...


def no_progress(title: str, total: int | None, unit: str = "intervals") -> AbstractContextManager[Advance]:
    return nullcontext(lambda: None)


def no_remark(text: str) -> None:
    pass

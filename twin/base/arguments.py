"""Names a caller's argument in a message, as that caller spells it: `policy` in Python, and a flag in a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Spelling = Callable[[str], str]
_spelling: ContextVar[Spelling] = ContextVar("spelling", default=str)


def argument(name: str) -> str:
    """Call it when the message is made, and not on import. `name` is the argument's name in Python."""
    return _spelling.get()(name)


def current_spelling() -> Spelling:
    """For a job that will run in another process."""
    return _spelling.get()


@contextmanager
def spelled_by(spelling: Spelling) -> Iterator[None]:
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)

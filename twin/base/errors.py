"""The errors that a user is meant to read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from itertools import repeat

_may_guess: ContextVar[Iterator[bool]] = ContextVar("may_guess")


class InputError(Exception):
    """Bad input. The command line prints it without a traceback and exits 2."""

    def __init__(self, place: object, problem: str, hint: str) -> None:
        super().__init__(str(place), problem, hint)

    def __str__(self) -> str:
        # A place can be a path of any length that the user typed. The end of a line holds its problem and its fix.
        lines = "{}: {}. {}".format(*self.args).split("\n")
        return "\n".join(line if len(line) <= 3000 else f"{line[:500]}...{line[-1500:]}" for line in lines)


class RunError(Exception):
    """Work that started and could not finish. The command line exits 1."""


class KeyProblem(ValueError):
    """A fault in the site file, raised by a validator that does not know the file's name."""

    def __init__(self, keys: str | tuple[str, ...], problem: str, hint: str) -> None:
        super().__init__(problem)
        self.keys = (keys,) if isinstance(keys, str) else keys
        self.problem = problem
        self.hint = hint


def quoted(text: object) -> str:
    """A user's text, short and with control characters escaped, fit for a message or a log."""
    try:
        shown = repr(text)
    except (ValueError, RecursionError):  # thousands of digits, or of nested tables
        return "this value"
    return shown if len(shown) <= 80 else shown[:77] + "..."


@contextmanager
def few_suggestions(count: int) -> Iterator[None]:
    """A search for a similar name is slow, and of a file with thousands of faults only the first few are shown."""
    token = _may_guess.set(repeat(True, count))
    try:
        yield
    finally:
        _may_guess.reset(token)


def suggest(word: object, known: Iterable[str]) -> str:
    """The hint for a name that is not among the known ones."""
    if not next(_may_guess.get(repeat(True)), False):
        return "Check its spelling."
    names = sorted(known)
    by_lower = {name.lower(): name for name in names}
    if close := get_close_matches(str(word)[:80].lower(), by_lower, n=1):
        return f"Did you mean {quoted(by_lower[close[0]])}?"
    if not names:
        return "None is defined yet, so add one."
    return f"Use one of: {', '.join(map(quoted, names[:30]))}{', ...' if len(names) > 30 else '.'}"

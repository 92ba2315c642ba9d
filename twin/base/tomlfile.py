"""Reads a TOML file into a model, and turns whatever is wrong into a message with the place and the fix."""

import re
import tomllib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from twin.base.arguments import argument
from twin.base.errors import InputError, KeyProblem, few_suggestions, quoted
from twin.base.schema import Table

Model = TypeVar("Model", bound=Table)
LIMIT_MB = 2
MAX_LEVELS = 16
"""The most parts of a dotted key, and the most brackets inside each other."""
MAX_WORD = 1000
"""The longest number, or key without quotes."""
_SHOWN = 10
_TEXTS = re.compile(r'''""".*?"{3,5}|\'\'\'.*?'{3,5}|"[^"\n]*"|'[^'\n]*'|#[^\n]*''', re.DOTALL)
_LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{MAX_WORD + 1}}}")
_LONG_KEY = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{MAX_LEVELS}}}")
_WANTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in square brackets",
    "dict_type": "a table",
    "model_type": "a table",
    "string_pattern_mismatch": 'three capitals, such as "EUR"',
    "literal_error": "{expected}",
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "less than {lt:g}",
    "less_than_equal": "at most {le:g}",
    "too_short": "at least {min_length} of them",
    "too_long": "at most {max_length} of them",
}


def parse_tables(model: type[Model], text: str, path: Path, manual: str, replaced: Mapping[str, Any] = {}) -> Model:
    """Any of dispatchd's TOML files, in format 1. `manual` is the page that lists its keys."""
    _check_limits(text, path)
    try:
        tables = tomllib.loads(text) | dict(replaced)
    except ValueError as error:
        raise _not_toml(path, text, str(error)) from None
    if isinstance(version := tables.get("format"), int) and version > 1:
        problem = f"format {quoted(version)} is newer than this dispatchd reads"
        raise InputError(_place(path, text, ["format"]), problem, "Upgrade it.")
    try:
        with few_suggestions(5 * _SHOWN):
            return model.model_validate(tables, context={"path": path, "text": text})
    except ValidationError as failure:
        problems = [_explained(error, manual) for error in failure.errors(include_url=False)[:_SHOWN]]
        first, *rest = (located(problem, path, text) for problem in problems)
        place, problem, hint = first.args
        raise InputError(place, problem, "\n".join([hint, *map(str, rest)])) from None


def located(problem: KeyProblem, path: Path, text: str) -> InputError:
    """The problem with its file and line."""
    return InputError(_place(path, text, problem.keys), problem.problem, problem.hint)


def table_from_options(model: type[Model], keys: dict[str, Any], name: Callable[[str], str] = argument) -> Model:
    """A table of the site file from a caller's arguments. `name` gives the argument that holds a key."""
    try:
        return model.model_validate(keys)
    except ValidationError as failure:
        problem = _explained(failure.errors(include_url=False)[0], argument("help"))
        raise InputError(name("".join(problem.keys[:1])), problem.problem, problem.hint) from None


def _check_limits(text: str, path: Path) -> None:
    """Runs before the parser, whose time and memory grow with the square of a key's parts."""
    # Each string and comment becomes one letter and keeps its line ends, so that only the structure is left.
    bare = _TEXTS.sub(lambda found: "s" + "\n" * found[0].count("\n"), re.sub(r'\\[\\"]', "__", text))

    def refusal(at: int, problem: str, hint: str) -> InputError:
        line = bare.count("\n", 0, at) + 1
        return InputError(f"{path}, line {line}", problem, hint)

    if found := _LONG_WORD.search(bare):
        raise refusal(found.start(), f"a key or number has over {MAX_WORD:,} characters", "Shorten it.")
    if found := _LONG_KEY.search(bare):
        raise refusal(found.start(), f"a key has over {MAX_LEVELS} dotted parts", "Remove it, or shorten it.")
    depth = 0
    for found in re.finditer(r"[][{}]", bare):
        depth += 1 if found[0] in "[{" else -1
        if depth > MAX_LEVELS:
            raise refusal(found.start(), f"brackets are nested over {MAX_LEVELS} deep", "Close or remove some.")
        if depth < 0:
            break  # the parser stops here too, and says why


def _not_toml(path: Path, text: str, reason: str) -> InputError:
    hint = 'Write each key once, text in straight "quotes", decimals with a point, and paths with forward slashes.'
    found = re.fullmatch(r"(.*) \(at line (\d+), (column \d+)\)", reason)
    if not found:
        return InputError(path, f"this is not valid TOML: {reason}", hint)
    # Quoting the line shows what the eye misses, such as a no-break space.
    line = quoted(text.split("\n")[int(found[2]) - 1])
    return InputError(f"{path}, line {found[2]}, {found[3]}", f"{line} is not valid TOML: {found[1]}", hint)


def _explained(error: Any, manual: str) -> KeyProblem:
    keys = tuple(str(key) for key in error["loc"] if key != "[key]")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        return KeyProblem(keys + cause.keys, cause.problem, cause.hint)
    if cause is not None:
        problem, _, hint = str(cause).rpartition(". ")
        return KeyProblem(keys, problem, f"{hint}.")
    if error["type"] == "missing":
        return KeyProblem(keys, "this key is missing", f"Add it: {manual} describes each key.")
    wanted = _WANTED.get(error["type"])
    hint = f"Write {wanted.format(**error.get('ctx', {}))}." if wanted else f"{error['msg']}."
    return KeyProblem(keys, f"{quoted(error['input'])} does not fit here", hint)


def _place(path: Path, text: str, keys: Sequence[str]) -> str:
    """The file, the line on which the most of `keys` have been met in order, and the keys."""
    best_depth = best_line = 0
    table: list[str] = []
    listed: Counter[tuple[str, ...]] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if "[" not in line and "=" not in line:
            continue
        names = re.findall(r'"([^"]*)"|([\w-]+)', line[:MAX_WORD].partition("#")[0].partition("=")[0])
        words = [in_quotes or bare for in_quotes, bare in names]
        if line.lstrip().startswith("[") and "=" not in line:
            table, words = words, []
            if line.lstrip().startswith("[["):  # one of a list of tables, which pydantic counts from zero
                table = [*table, str(listed[tuple(table)])]
                listed[tuple(table[:-1])] += 1
        met = table + words
        if len(met) > best_depth and met == list(keys[: len(met)]):
            best_depth, best_line = len(met), number
    dotted = ".".join(key if re.fullmatch(r"[\w.-]{1,80}", key) else quoted(key) for key in keys)
    return ", ".join(part for part in (str(path), f"line {best_line}" if best_line else "", dotted) if part)

"""The bundled sites. Each is a folder with a `site.toml` and whatever files that names."""

from pathlib import Path

from twin.base.arguments import argument
from twin.base.errors import InputError, quoted, suggest

DEFAULT_CASE = "works"
_ROOT = Path(__file__).parent


def case_names() -> list[str]:
    return sorted(path.parent.name for path in _ROOT.glob("*/site.toml"))


def case_folder(name: str) -> Path:
    if name not in case_names():
        raise InputError(argument("case"), f"there is no bundled case {quoted(name)}", suggest(name, case_names()))
    return _ROOT / name

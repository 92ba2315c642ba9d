"""Writes a site's tables as a file that reads like the bundled ones: a heading for each device, and a line a key."""

import json
import re
from collections.abc import Mapping
from typing import Any

_KINDS = ("series", "devices", "networks")


def toml_text(tables: Mapping[str, Any]) -> str:
    lines = [_pair(key, value) for key, value in tables.items() if key not in _KINDS]
    for kind in _KINDS:
        for name, table in tables.get(kind, {}).items():
            lines += ["", f"[{kind}.{name}]", *(_pair(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pair(*pair) for pair in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str | int | float):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value.isoformat())

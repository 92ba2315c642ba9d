"""A site file's text with the proposed changes, and otherwise as its author left it."""

from collections.abc import Iterable
from difflib import unified_diff
from typing import Any

import tomlkit
from tomlkit.items import Table

from controller.calibration.findings import Finding
from twin.base.errors import InputError
from twin.site.model import Site
from twin.sitefile import parse_site


def corrected(site: Site, findings: Iterable[Finding]) -> str:
    """A device whose changes the site file would refuse loses them, and its finding says so."""
    text = site.text
    for finding in findings:
        if not finding.changes:
            continue
        document: Any = tomlkit.parse(text)
        for key, value in finding.changes.items():
            _put(document["devices"][finding.device], key, int(value) if value.is_integer() else value)
        try:
            text = parse_site(tomlkit.dumps(document), site.path).text
        except InputError as error:
            finding.changes = {}
            finding.remarks.append(f"No change is proposed, since the site file would then be wrong: {error}")
    return text


def diff(site: Site, text: str, name: str) -> str:
    old, new = (each.removesuffix("\n").split("\n") for each in (site.text, text))
    return "\n".join(unified_diff(old, new, name, name, lineterm=""))


def _put(table: Any, path: str, value: float) -> None:
    key, _, inner = path.partition(".")
    if key not in table and isinstance(table, Table) and not table.is_super_table():
        # tomlkit would add it below any comment that leads in the next table.
        last = [item for name, item in table.value.body if name and not isinstance(item, Table)][-1].trivia
        last.trail = f"{last.trail.rstrip()}\n{last.indent}{key} = {tomlkit.item(value).as_string()}\n"
    elif not inner:
        table[key] = value
    elif isinstance(table[key], str):  # the short form of a value, which is only a series' name
        written_out = tomlkit.inline_table()
        written_out.update({"series": str(table[key]), inner: value})
        table[key] = written_out
    else:
        table[key][inner] = value

"""Refuses an output file before the work that would fill it."""

from pathlib import Path

from twin.base.arguments import argument
from twin.base.errors import InputError
from twin.base.files import check_writable


def check_output_file(out: Path, usual_name: str) -> None:
    if out.is_dir():
        hint = f"Write {argument('out')} {out / usual_name}."
        raise InputError(out, "this is a folder, where a file is needed", hint)
    check_writable(out.parent)

"""Reading with a size limit, and writing that never leaves half a file."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from twin.base.errors import InputError, quoted, suggest


def open_bytes(path: Path, limit_mb: int) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            raise InputError(path, "this is not a regular file", "Give the path of a file.")
        if path.stat().st_size > limit_mb * 2**20:
            raise InputError(path, f"the file is larger than the limit of {limit_mb} MB", "Shorten or split it.")
        return path.open("rb")
    except FileNotFoundError:
        if "\\" in str(path) or not str(path).isprintable():  # in TOML's "data\new.csv", \n is a line end
            raise InputError(quoted(str(path)), "no such file", "Write paths with forward slashes.") from None
        siblings = [other.name for other in path.parent.glob("*") if other.name.endswith(path.suffix)]
        hint = suggest(path.name, siblings) if siblings else "Check the path."
        raise InputError(path, "no such file", hint) from None
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path and its permissions.") from None
    except ValueError:
        raise InputError(quoted(str(path)), "this is not a path", "Remove its control characters.") from None


def read_bytes(path: Path, limit_mb: int) -> bytes:
    with open_bytes(path, limit_mb) as file:
        return file.read()


def encoding_of(start: bytes) -> str:
    """The Unicode encoding that a file's first bytes declare or show."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[:400:2], start[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > max(len(high) / 2, 2) and not low.count(0):
            return encoding
    return "utf-8-sig"


def read_text(path: Path, limit_mb: int) -> str:
    """Text in UTF-8, or in UTF-16 or UTF-32, with plain line ends."""
    raw = read_bytes(path, limit_mb)
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}", "this is not UTF-8 text", "Save the file as UTF-8.") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}", "a zero byte is not text", "Save the file as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_writable(folder: Path) -> None:
    """Refuses an output folder before the long work, and without making it."""
    nearest = next(parent for parent in (folder.absolute(), *folder.absolute().parents) if os.path.exists(parent))
    if not nearest.is_dir():
        raise InputError(nearest, "this is a file, where a folder is needed", "Choose another path.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(nearest, "this folder cannot be written", "Choose another, or change its permissions.")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)

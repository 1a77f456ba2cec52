"""Turns what is not a text file into one, so that a single reader serves every format."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from drivers.logs.files.binary import FORMATS, from_binary
from drivers.logs.files.unpacking import check_archive, copied
from drivers.logs.files.workbook import from_workbook
from drivers.logs.options import MOST_UNPACKED_BYTES, LogError, cannot_open
from drivers.logs.text.numbers import number_in
from drivers.text_files import encoding_of, is_binary

_COMPRESSED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_TO_EXPORT = (".res", ".cex", ".ccs", ".xls", ".ods", ".zip", ".mat")


def refuse_unless_text(path: Path) -> None:
    """What is packed can be read only when it is whole."""
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise LogError(f"{path}: only a file can be followed, and this is a pipe or a device")
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise cannot_open(path, error) from error
    is_packed = head.startswith((b"PK\3\4", *_COMPRESSED)) or path.suffix.lower() in FORMATS
    if is_packed or (head.strip(b"\0") and is_binary(head)):
        text = "as an .mpt text file" if path.suffix.lower() == ".mpr" else "as CSV or other plain text"
        raise LogError(
            f"{path}: only a text file can be followed; let the cycler export the test {text} while it runs. "
            "`swellbench replay` may read this file once it is finished"
        )


def is_still_empty(path: Path) -> bool:
    """Whether its writer has not got to its rows of numbers yet."""
    try:
        with path.open("rb") as file:
            head = file.read(1 << 20)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    lines = [line for line in head.decode(encoding_of(head), "replace").splitlines()[:-1] if line.strip()]
    cells = [re.split(r"[;\t|]" if re.search(r"[;\t|]", line) else r"[,\s]+", line) for line in lines[-3:]]
    return not (
        len(cells) == 3 and all(sum(number_in(c.strip('" ')) is not None for c in row) > 1 for row in cells)
    )


def as_text(
    path: Path,
    scratch: Callable[[], Path],
    is_header: Callable[[list[str]], bool],
    most_bytes: int,
    doubts: list[str],
    unused_sheets: list[str],
) -> Path:
    """The file itself, or a copy of up to `most_bytes` at `scratch()`."""
    try:
        with path.open("rb") as file:
            if not path.is_file():  # a pipe can be read only once
                return copied(path, file, None, scratch(), most_bytes)
            head = file.read(8)
    except OSError as error:
        raise cannot_open(path, error) from error
    try:
        if path.suffix.lower() in FORMATS:
            if head.startswith(b"PK\3\4"):
                check_archive(path, MOST_UNPACKED_BYTES)
            return from_binary(path, scratch(), doubts)
        if head.startswith(b"PK\3\4") and path.suffix.lower() not in (".ods", ".zip"):
            return from_workbook(path, scratch(), is_header, most_bytes, unused_sheets)
        for mark, opened in _COMPRESSED.items():
            if head.startswith(mark):
                with path.open("rb") as packed, opened(packed) as file:
                    return copied(path, file, packed, scratch(), most_bytes)
    except LogError:
        raise
    except Exception as error:  # each library has its own for a damaged file
        cause = " ".join(str(error).split())[:150]
        raise LogError(
            f"{path}: this binary file cannot be unpacked ({cause}); export the test as text"
        ) from error
    if path.suffix.lower() in _TO_EXPORT and re.search(rb"[\0-\x08\x11]|^MATLAB", head):
        raise LogError(f"{path}: binary {path.suffix} files are not read; export the test as text or xlsx")
    return path

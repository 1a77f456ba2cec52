"""Keeps a small compressed file from unpacking to huge work."""

import zipfile
from pathlib import Path
from typing import IO

from drivers.logs.options import LogError

LONGEST_LINE = 1_000_000
_LONGEST_LINE_BYTES = 4 * LONGEST_LINE  # in any encoding
_BLOCK_BYTES = 5_000_000
_MOST_RATIO = 250  # cyclers' exports pack at under 40 to 1
_ANY_RATIO_BYTES = 1_000_000


class TooLargeError(LogError):
    """The file unpacks to more bytes than its reader takes."""


def check_size(path: Path, unpacked_bytes: int, packed_bytes: int, most_bytes: int) -> None:
    if unpacked_bytes > most_bytes:
        most = f"{most_bytes / 1e9:g} GB" if most_bytes >= 1e9 else f"{most_bytes / 1e6:g} MB"
        raise TooLargeError(f"{path}: over {most} unpacked; give it as a plain text file")
    if unpacked_bytes > max(_ANY_RATIO_BYTES, _MOST_RATIO * packed_bytes):
        raise LogError(
            f"{path}: unpacks to over {_MOST_RATIO} times its size, which is the limit; "
            "give it as a plain text file"
        )


def check_archive(path: Path, most_bytes: int) -> None:
    with zipfile.ZipFile(path) as archive:  # which reads no more of a member than it declares
        members = archive.infolist()
    check_size(path, sum(member.file_size for member in members), path.stat().st_size, most_bytes)


def copied(path: Path, source: IO[bytes], packed: IO[bytes] | None, target: Path, most_bytes: int) -> Path:
    """`packed` is the file that `source` unpacks, unless that is a pipe."""
    with target.open("wb") as file:
        while block := source.read(_BLOCK_BYTES):
            if len(block) - max(block.rfind(b"\n"), block.rfind(b"\r")) > _LONGEST_LINE_BYTES:
                raise LogError(f"{path}: a line has over {LONGEST_LINE} characters; is it a table?")
            file.write(block)
            check_size(path, file.tell(), (packed or file).tell(), most_bytes)
    return target

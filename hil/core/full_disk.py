"""Writes that need no new space, for the little that must get through when a disk is full."""

import errno
import mmap
import os
from pathlib import Path


def write_over(path: Path, content: bytes) -> None:
    """Over a file that was made large enough, whose rest is filled with spaces. It is not atomic."""
    with path.open("r+b", buffering=0) as file:
        content = content.ljust(size := os.fstat(file.fileno()).st_size)
        try:
            if file.write(content) < len(content):
                raise OSError(errno.EFBIG if len(content) == size else errno.ENOSPC, "it does not fit")
        except OSError as error:
            if error.errno != errno.EFBIG or len(content) > size:
                raise
            with mmap.mmap(file.fileno(), size) as mapped:  # a limit on file sizes spares these
                mapped[:] = content
        os.fsync(file.fileno())

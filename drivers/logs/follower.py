"""Watches the end of a log that another program is writing."""

import os
from pathlib import Path

from drivers.logs.reader import Log, LogError, Row

_TAIL_BYTES = 65536
_HEAD_BYTES = 64


class Follower:
    """The file is open only while it is looked at, so that its writer can rename or replace it on Windows."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._log: Log | None = None
        self._head = b""
        self._last_line: str | None = None
        self._size = 0

    def newest_row(self) -> Row | None:
        """The last whole row, if it is new. Rows there at the first look may be old, and are skipped."""
        try:
            with self._path.open("rb") as file:
                head, size = file.read(_HEAD_BYTES), file.seek(0, os.SEEK_END)
                file.seek(max(0, size - _TAIL_BYTES) // 4 * 4)  # on a boundary of any encoding's units
                tail = file.read(_TAIL_BYTES + 4)
        except OSError as error:
            self._log = self._last_line = None
            raise LogError(f"{self._path}: {error.strerror}; check the path") from error
        if size < self._size or not head.startswith(self._head):
            self._log = self._last_line = None  # another test, perhaps with other columns
        self._head, self._size = head, size
        if self._log is None:
            with Log(self._path) as self._log:
                pass
        mark = (
            head[:4] if self._log.encoding.startswith(("utf-16", "utf-32")) else b""
        )  # gives the byte order
        lines = (mark + tail).decode(self._log.encoding, "replace").replace("\r", "\n").split("\n")[1:-1]
        line = next((line for line in reversed(lines) if line.strip()), "")
        previous, self._last_line = self._last_line, line
        return self._log.row(line) if previous not in (None, line) else None

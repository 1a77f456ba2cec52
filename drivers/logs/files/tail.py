"""The lines of a file that another program is writing."""

import codecs
import io
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from pathlib import Path

from drivers.logs.files.unpacking import LONGEST_LINE

_CHUNK_BYTES, _MARK_BYTES = 1 << 18, 256
SETTLED_S = 1.0  # a writer that is quiet for this long has ended its burst
_LINES_KEPT = 8


class RewrittenError(Exception):
    """What has been read is no longer in the file, or the file is out of reach."""


class Tail:
    """The file is open only while it is looked at, so that its writer can rename or replace it on Windows."""

    def __init__(self, path: Path, encoding: str) -> None:
        self._path, self._is_wide = path, encoding.startswith(("utf-16", "utf-32"))
        self._decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
        self._offset, self._head, self._last = 0, b"", b""
        self._grew_s = time.monotonic()
        self.has_caught_up = False

    @property
    def quiet_s(self) -> float:
        return time.monotonic() - self._grew_s

    def lines(self, looks_whole: Callable[[str, Sequence[str]], bool]) -> Generator[str, None, None]:
        """Without end, and an empty one whenever there is no more for now.

        A last line with no line end is given only if it `looks_whole` beside those before it.
        """
        recent, rest, is_given = deque[str](maxlen=_LINES_KEPT), "", False
        while True:
            chunk = self._read()
            *lines, rest = (rest + self._decoder.decode(chunk)).split("\n")
            if lines and is_given:
                lines, is_given = lines[1:], False
            recent.extend(lines[-_LINES_KEPT:])
            yield from (line[: LONGEST_LINE - 1] + "\n" for line in lines)
            if len(rest) >= LONGEST_LINE:
                yield rest[:LONGEST_LINE]
            if not chunk:
                if rest and not is_given and self.quiet_s >= SETTLED_S and looks_whole(rest, recent):
                    is_given = True
                    yield rest + "\n"
                self.has_caught_up = True
                yield ""

    def _read(self) -> bytes:
        try:
            with self._path.open("rb") as file:
                head = file.read(len(self._head))
                file.seek(self._offset - len(self._last))
                last, chunk = file.read(len(self._last)), file.read(_CHUNK_BYTES)
        except OSError as error:
            raise RewrittenError from error
        if (head, last) != (self._head, self._last):
            raise RewrittenError
        if len(chunk) < _CHUNK_BYTES and not self._is_wide:
            chunk = chunk.rstrip(b"\0")  # a network share may show the new size before the new bytes
        if chunk:
            self._head = (self._head + chunk)[:_MARK_BYTES] if self._offset < _MARK_BYTES else self._head
            self._last, self._offset = (self._last + chunk)[-_MARK_BYTES:], self._offset + len(chunk)
            self._grew_s = time.monotonic()
        return chunk

"""Makes one service on this PC the owner of a cycler's channel, whatever its config or folder."""

import hashlib
import logging
import os
import re
import socket
import sqlite3
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

from hil.core.lock import take_lock

# Not the usual temporary folder, which differs from user to user.
_FOLDER = Path(
    os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else "/tmp", "swellbench-cyclers"
)
_HOST = re.compile(r"^tcpip\d*::([^:]+)|^([^ :]+)(?=:\d)")

TAKEN = "another swellbench on this PC owns its cycler's channel"


class Claims:
    """Those of one service. They end with its process."""

    def __init__(self) -> None:
        self._locks: dict[str, dict[Path, sqlite3.Connection]] = {}
        self._users, self._changing = Counter[str](), threading.Lock()

    def take(self, cycler: str) -> bool:
        """By its address. It may block. False if another service has it."""
        paths = {_FOLDER / hashlib.sha256(name.encode()).hexdigest()[:32] for name in _names_of(cycler)}
        with self._changing:
            if cycler not in self._locks:
                locks = self._locks[cycler] = {}
                try:
                    for path in sorted(paths):
                        if not (lock := _lock_for_all_users(path)):
                            self._drop(cycler)
                            return False
                        locks[path] = lock
                except (OSError, sqlite3.Error) as error:  # the limits matter more
                    message = "%s cannot be used (%s), so a second service might switch %s too"
                    logging.getLogger(__name__).warning(message, _FOLDER, error, cycler)
            self._users[cycler] += 1
            return True

    def give_up(self, cycler: str) -> None:
        with self._changing:
            self._users[cycler] -= 1
            if not self._users[cycler]:
                self._drop(cycler)

    def renew(self) -> None:
        """Some systems delete a temporary file that has not been touched for days."""
        with self._changing:
            paths = [path for locks in self._locks.values() for path in locks]
        for path in paths:
            with suppress(OSError):
                os.utime(path)

    def close(self) -> None:
        with self._changing:
            for cycler in list(self._locks):
                self._drop(cycler)

    def _drop(self, cycler: str) -> None:
        for lock in self._locks.pop(cycler, {}).values():
            lock.close()


def _lock_for_all_users(path: Path) -> sqlite3.Connection | None:
    with suppress(FileExistsError):
        _FOLDER.mkdir()
        _FOLDER.chmod(0o777)
    with suppress(FileExistsError):
        path.touch(exist_ok=False)
        path.chmod(0o666)
    return take_lock(path, 0, "rw")


def _names_of(cycler: str) -> set[str]:
    """As it is written, and with its host as a number, since two configs may spell one host differently."""
    name = cycler.casefold()
    if found := _HOST.match(name):
        with suppress(OSError, UnicodeError):
            return {name, socket.gethostbyname(found[1] or found[2]) + name[found.end() :]}
    return {name}

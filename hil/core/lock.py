"""A lock between processes. SQLite's works on every system, and goes with the process."""

import sqlite3
from pathlib import Path

_GLANCE_S = 0.5  # longer than `is_locked` holds a lock that was free


def take_lock(path: Path, patience_s: float = _GLANCE_S, mode: str = "rwc") -> sqlite3.Connection | None:
    """Closing it gives the lock up. None if somebody else has it."""
    uri = f"{sqlite_uri(path)}?mode={mode}"
    lock = sqlite3.connect(uri, timeout=patience_s, uri=True, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return None
    return lock


def is_locked(path: Path) -> bool:
    try:
        lock = take_lock(path, 0, "rw")
    except sqlite3.Error:
        return False
    if lock:
        lock.close()
    return lock is None


def is_recording_in(folder: Path) -> bool:
    """Whether a service holds this run."""
    return is_locked(folder / "lock")


def sqlite_uri(path: Path) -> str:
    """SQLite takes a Windows share's server only as part of the path."""
    uri = path.absolute().as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)

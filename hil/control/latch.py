"""What a restart must know before it drives a cell: a channel's trip, and whether its run was cut short."""

import json
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hil.core.full_disk import write_over

_FORMAT_VERSION = 3
RUNS_FILE_NAME = "latch.json"
_SPARE_BYTES = 1024  # for each channel, so that a full disk still takes a trip


@dataclass(frozen=True)
class Mark:
    trip: str | None = None
    unfinished: bool = False
    """A real cycler was driven, and its protocol has not come to an end."""
    off_owed: bool = False
    """We switched the output on, or had to switch it off, and have not seen it off since."""
    run: str | None = None
    """The folder of the run that owes it."""
    cycler: str | None = None
    """The address of the cycler's channel."""
    place: dict[str, Any] | None = None
    """The channel's progress, in case the recording is behind. Only the run's own latch has it."""

    @property
    def is_stopped(self) -> bool:
        return bool(self.place and self.place.get("stopped"))


class Latch:
    """Kept in each of `paths`. A restart is sure to look at the first. The others hold what is urgent.

    `run` is this service's folder, and `is_running` says whether another service records in one.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        *,
        run: Path | None = None,
        is_running: Callable[[Path], bool] = lambda _: False,
    ) -> None:
        self._paths, self._is_running, self._writing = paths, is_running, threading.Lock()
        self.run = run and str(run.resolve())
        self._ours: dict[str, Mark] = {}  # the others may be another service's
        self._changes = self._saved_changes = 0
        self.read()

    def read(self) -> None:
        """Again. What we have changed stays as it is."""
        marks: dict[str, Mark] = {}
        self.unreadable: list[str] = []
        for path in self._paths:
            try:
                stored = _read(path)
            except _UnreadableError as error:
                self.unreadable.append(f"{path} cannot be read ({error})")
                continue
            for channel, mark in stored.items():
                first = marks.get(channel, mark)
                owing = mark if mark.off_owed else first
                marks[channel] = replace(
                    owing,
                    trip=first.trip or mark.trip,
                    unfinished=first.unfinished,
                    place=first.place or mark.place,
                )
        self._stored = marks

    def __getitem__(self, channel: str) -> Mark:
        return self._ours.get(channel) or self._stored.get(channel, Mark())

    def is_driven_elsewhere(self, channel: str) -> bool:
        mark = self[channel]
        return bool(mark.off_owed and mark.run and mark.run != self.run and self._is_running(Path(mark.run)))

    def left_on(self) -> list[str]:
        """The channels whose output may be on, with no other service to watch it."""
        names = self._stored | self._ours
        return [name for name in names if self[name].off_owed and not self.is_driven_elsewhere(name)]

    def follow(self, cyclers: Mapping[str, str | None]) -> None:
        """A mark goes with its cycler, whatever its channel is called now. `cyclers` is by channel."""
        names = {cycler: name for name, cycler in cyclers.items()}
        moves = [
            (name, mark, names.get(mark.cycler, mark.cycler if name in cyclers else name))
            for name, mark in (self._stored | self._ours).items()
            if mark.cycler and cyclers.get(name) != mark.cycler and not self.is_driven_elsewhere(name)
        ]
        for name, mark, heir in moves:
            if heir != name:
                self.change(
                    name, off_owed=False, run=None, cycler=None, trip=mark.trip if name in cyclers else None
                )
        for name, mark, heir in moves:
            if heir != name and mark.off_owed:
                self.change(heir, off_owed=True, run=mark.run, cycler=mark.cycler)
            if heir in cyclers and name not in cyclers:
                trip, unfinished = self[heir].trip or mark.trip, self[heir].unfinished or mark.unfinished
                self.change(heir, trip=trip, unfinished=unfinished, cycler=mark.cycler)
                if mark.is_stopped and not self[heir].place:
                    self.change(heir, place={"test": 1, "revision": 1, "stopped": True})

    def change(self, channel: str, **fields: Any) -> None:
        """In memory. `save` makes it last."""
        self._ours[channel] = replace(self[channel], **fields)
        self._changes += 1

    def save(self) -> None:
        """Blocks. OSError if the first path cannot be written."""
        with self._writing:
            changes, ours = self._changes, dict(self._ours)
            if changes == self._saved_changes:  # it has gone with another channel's
                return
            for path in self._paths[1:]:
                with suppress(OSError):
                    _write(path, ours, only_urgent=True)
            for path in self._paths[:1]:
                _write(path, ours, only_urgent=False)
            self._saved_changes = changes


class _UnreadableError(Exception):
    pass


def _write(path: Path, ours: dict[str, Mark], *, only_urgent: bool) -> None:
    marks, is_runs = ours, path.name == RUNS_FILE_NAME
    with suppress(_UnreadableError):
        marks = _read(path) | ours
    kept = {
        name: vars(mark) | ({} if is_runs else {"place": None})
        for name, mark in marks.items()
        if mark.trip
        or mark.off_owed
        or (mark.unfinished and (mark.is_stopped or not only_urgent))
        or (mark.place and is_runs)
    }
    if not (kept or is_runs):
        path.unlink(missing_ok=True)
        return
    content = json.dumps({"version": _FORMAT_VERSION, "channels": kept}).encode()
    draft = path.with_name(f"{path.name}.new")
    try:
        with draft.open("wb") as file:
            file.write(content + b" " * _SPARE_BYTES * len(marks))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        if not path.is_file():
            raise
        write_over(path, content)


def _read(path: Path) -> dict[str, Mark]:
    try:
        if not (content := path.read_bytes()):
            raise ValueError("it is empty")
        stored = json.loads(content)
        if stored["version"] not in range(1, _FORMAT_VERSION + 1):
            raise ValueError(f"its version is {stored['version']}")
        return {channel: Mark(**mark) for channel, mark in stored["channels"].items()}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise _UnreadableError(error) from None

"""What a restart must know before it drives a cell: a channel's trip, and whether its run was cut short."""

import json
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from hil.core.errors import InputError

_FORMAT_VERSION = 2


@dataclass(frozen=True)
class Mark:
    trip: str | None = None
    unfinished: bool = False
    """A real cycler was driven, and its protocol has not come to an end."""
    off_owed: bool = False
    """We switched the output on, or had to switch it off, and have not seen it off since."""
    run: str | None = None
    """The folder of the run that owes it."""


class Latch:
    """Kept in each of `paths`. A restart is sure to look at the first. The others hold what is urgent.

    `run` is this service's folder, and `is_running` says whether another service records in one.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        *,
        arm: bool,
        run: Path | None = None,
        is_running: Callable[[Path], bool] = lambda _: False,
    ) -> None:
        self._paths, self._writing = paths, threading.Lock()
        self._marks: dict[str, Mark] = {}
        self.armed, self.run = arm, run and str(run.resolve())
        self.driven_elsewhere: set[str] = set()
        """Channels whose output is on because another service is still driving it."""
        for path in paths:
            for channel, mark in _read(path, arm).items():
                first = self._marks.setdefault(channel, mark)
                self.change(channel, trip=first.trip or mark.trip)
                if mark.off_owed:
                    self.change(channel, off_owed=True, run=mark.run)
                    if mark.run and mark.run != self.run and is_running(Path(mark.run)):
                        self.driven_elsewhere.add(channel)

    def __getitem__(self, channel: str) -> Mark:
        return self._marks.get(channel, Mark())

    def left_on(self) -> list[str]:
        """The channels whose output may be on, with no service to watch it."""
        return [
            name for name, mark in self._marks.items() if mark.off_owed and name not in self.driven_elsewhere
        ]

    def change(self, channel: str, **fields: Any) -> None:
        """In memory. `save` makes it last."""
        self._marks[channel] = replace(self[channel], **fields)

    def save(self) -> None:
        """Blocks. OSError if the first path cannot be written."""
        with self._writing:
            marks = {channel: asdict(mark) for channel, mark in dict(self._marks).items() if mark != Mark()}
            for path in self._paths[1:]:
                with suppress(OSError):
                    _write(
                        path, {name: mark for name, mark in marks.items() if mark["trip"] or mark["off_owed"]}
                    )
            for path in self._paths[:1]:
                _write(path, marks)


def _write(path: Path, marks: dict[str, Any]) -> None:
    if not marks:
        path.unlink(missing_ok=True)
        return
    draft = path.with_name(f"{path.name}.new")
    with draft.open("w", encoding="utf-8") as file:
        json.dump({"version": _FORMAT_VERSION, "channels": marks}, file, indent=1)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _read(path: Path, arm: bool) -> dict[str, Mark]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] not in (1, _FORMAT_VERSION):
            raise ValueError(f"its version is {stored['version']}")
        return {channel: Mark(**mark) for channel, mark in stored["channels"].items()}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        if arm:
            return {}
        raise InputError(
            f"{path} may hold a trip, and cannot be read ({error}); look at the cell, then start with --arm"
        ) from None

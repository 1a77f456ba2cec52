"""Gives each row of a growing log once, as `replay` would read it, whatever its writer does to the file."""

import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from drivers.logs.files.containers import refuse_unless_text
from drivers.logs.files.tail import RewrittenError
from drivers.logs.options import GaugeFile, LogError, LogOptions
from drivers.logs.reader import FullRow, Log
from drivers.logs.timing.stamps import INSTANT_S
from drivers.streams import AnotherTestError

# How a log is read rests on a survey of its first rows, so it is opened afresh as they come.
_FEW_ROWS, _GROWTH = 500, 1.25
_PROVISIONAL_ROWS = 2  # an export may end in rows that the next export revises
_SAME_TIME_S = 60.0
_REWRITING_S = 3.0


class Place:
    """How many of the file's rows have been given, and the sums by which they are known again."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self.count: int = stored.get("count", 0)
        self.last: list[Any] = stored.get("last", [-math.inf])
        self._early: list[Any] = list(stored.get("early", ()))  # at each power of two
        self._recent = deque[Any](stored.get("recent", ()), maxlen=_PROVISIONAL_ROWS + 1)

    def stored(self) -> dict[str, Any]:
        marks = {"early": self._early.copy(), "recent": list(self._recent)}
        return {"count": self.count, "last": self.last, **marks} if self.count else {}

    def add(self, row: FullRow) -> None:
        _, _, amps, volts = self._recent[-1] if self._recent else (0, 0, 0.0, 0.0)
        self.count += 1
        self._recent.append(mark := (self.count, row[0], amps + (row[1] or 0), volts + (row[2] or 0)))
        if not self.count & (self.count - 1):
            self._early.append(mark)

    def marks(self) -> dict[int, Any]:
        """By row, of those that must not change."""
        settled = max(1, self.count - _PROVISIONAL_ROWS)
        return {mark[0]: mark for mark in (*self._early, *self._recent) if mark[0] <= settled}

    def agrees_with(self, mark: Any) -> bool:
        _, time_s, *sums = self._recent[-1]
        return sums == list(mark[2:]) and abs(time_s - mark[1]) <= _SAME_TIME_S


class Follower:
    def __init__(self, path: Path, options: LogOptions, gauge: GaugeFile | None) -> None:
        self._paths, self._opening = [path, *([gauge.path] if gauge else [])], (path, options, gauge)
        self.log: Log | None = None
        self.place = Place({})
        self._rows: Iterator[FullRow | None] = iter(())
        self._sizes: list[int] = []

    def read(self, most: int) -> list[FullRow]:
        """Up to the file's present end. It blocks. LogError if the file cannot be read for now."""
        rows: list[FullRow] = []
        try:
            if self.log is None or self._has_outgrown_its_survey(self.log):
                self._open()
            while len(rows) < most and (row := next(self._rows)):
                rows.append(row)
        except (RewrittenError, LogError) as error:
            self.log = None
            if isinstance(error, LogError) and not rows:
                raise
        if rows:
            self.place.last = list(rows[-1][:3])
        return rows

    def _open(self) -> None:
        self.log, self._sizes = None, self._sizes_now()
        for path in self._paths:
            refuse_unless_text(path)
        self.log = log = Log(*self._opening)
        self._rows = self._new_rows(log, (None if row[0] != row[0] else row for row in log.follow()))

    def _has_outgrown_its_survey(self, log: Log) -> bool:
        return any(
            survey.is_whole and size > before * (1 if survey.rows < _FEW_ROWS else _GROWTH)
            for survey, size, before in zip(log.surveys, self._sizes_now(), self._sizes, strict=True)
        )

    def _sizes_now(self) -> list[int]:
        try:
            return [path.stat().st_size for path in self._paths]
        except OSError:  # which reading it will explain
            return [0] * len(self._paths)

    def _new_rows(self, log: Log, rows: Iterator[FullRow | None]) -> Iterator[FullRow | None]:
        """Passes over what has been given. None stands for a pause."""
        given, read, marks = self.place, Place({}), self.place.marks()
        last_s, is_same_start, is_behind = given.last[0], True, given.count > 0
        for row in rows:
            if row is None:
                if is_behind and not is_same_start and log.tail.quiet_s > _REWRITING_S:
                    raise AnotherTestError
                yield None
                continue
            read.add(row)
            if is_behind:
                if is_same_start and read.count in marks and not read.agrees_with(marks[read.count]):
                    if read.count > 1:
                        raise AnotherTestError
                    is_same_start = False
                # A file that starts elsewhere goes on with the test if it starts later, or has its last row.
                if is_same_start:
                    is_behind = read.count < given.count
                    continue
                if row[0] <= last_s:
                    is_behind = list(row[:3]) != given.last
                    continue
                if read.count > 1:
                    raise AnotherTestError
                is_behind = False
            if row[0] <= last_s:  # a row that was given at once may have got another share of its stamp
                if row[0] < last_s - _SAME_TIME_S:
                    raise AnotherTestError
                row = (round(last_s + INSTANT_S, 9), *row[1:])
            self.place, last_s = read, row[0]
            yield row

"""Gives rows that share a time stamp a time of their own."""

import math
from collections import Counter
from collections.abc import Generator, Iterable
from itertools import chain, groupby
from operator import itemgetter

from drivers.logs.files.tail import SETTLED_S
from drivers.logs.options import LogError
from drivers.logs.text.records import PAUSE, Record
from drivers.logs.text.table import Table

INSTANT_S = 0.001
STEP_FRACTION = 0.02
_LEAST_BURST, _MOST_SHARING = 4, 20_000
_COARSE_SHARE = 0.2

Timed = tuple[float, Record]


class Stamps:
    """Whether stamps are shared at changes of step, or because they are too coarse for the rows."""

    def __init__(self) -> None:
        self._rows = self._steady_repeats = 0
        self._sharing, self._sizes = 1, Counter[int]()
        self._shortest_s = math.inf
        self._whole_seconds = self._whole_minutes = True

    def add(self, record: Record, last: Record) -> None:
        self._rows += 1
        if interval_s := record[0] - last[0]:
            self._sizes[self._sharing] += 1
            self._sharing = 1
            if 0 < interval_s < self._shortest_s:
                self._shortest_s = interval_s
            if record[0] % 60:
                self._whole_minutes = False
                self._whole_seconds = self._whole_seconds and not record[0] % 1
        else:
            self._sharing += 1
            self._steady_repeats += record[5] != last[5] and not current_steps(last[1], record[1])

    @property
    def are_coarse(self) -> bool:
        return self._steady_repeats > max(1, _COARSE_SHARE * self._rows)

    def resolution_s(self, are_dates: bool) -> float:
        if are_dates and self._whole_minutes:
            return 60.0
        if self.are_coarse and self._shortest_s < math.inf:
            return self._shortest_s
        return 1.0 if self._whole_seconds else INSTANT_S

    @property
    def rows_per_stamp(self) -> int:
        return max(self._sizes, key=lambda size: (self._sizes[size], size), default=1)

    @property
    def are_shared(self) -> bool:
        return max(self._sizes, default=1) > 1


def current_steps(before_a: float | None, after_a: float | None) -> bool:
    return abs((after_a or 0) - (before_a or 0)) > STEP_FRACTION * max(abs(before_a or 0), abs(after_a or 0))


def told_apart(
    rows: Iterable[Timed], stamps: Stamps, are_dates: bool, table: Table, repairs: Counter[str]
) -> Generator[Timed, None, None]:
    """From times that never fall, times that always rise. The rows keep their order."""
    coarse, resolution_s = stamps.are_coarse, stamps.resolution_s(are_dates)
    spread = f"rows spread over the {resolution_s:.3g} s of the time stamp that they share"
    if are_dates and resolution_s == 60:
        spread += ", since the dates have no seconds (a spreadsheet drops them when it saves)"

    def timed(stamp_s: float, group: list[Record], next_s: float, repairs: Counter[str]) -> list[Timed]:
        # In a burst of fast rows, one may well read the same as the last.
        if not coarse and (len(group) < _LEAST_BURST or resolution_s == INSTANT_S):
            distinct = [next(alike) for _, alike in groupby(group, itemgetter(5))]
            repairs.update(
                {"rows dropped: duplicates": len(group) - len(distinct)} if distinct != group else {}
            )
            group = distinct
        if (count := len(group)) == 1:
            return [(stamp_s, group[0])]
        at_a_step = count == 2 and (resolution_s < 60 or current_steps(group[0][1], group[1][1]))
        if resolution_s > INSTANT_S and (coarse or not at_a_step):
            # The log may begin or end part of the way through a stamp.
            is_last = next_s == math.inf
            full = max(count, stamps.rows_per_stamp) if coarse and (first or is_last) else count
            step_s = min(resolution_s, next_s - stamp_s) / full
            stamp_s += (full - count) * step_s if first and not is_last else 0.0
            repairs[spread] += count
        else:
            step_s = min(INSTANT_S, (next_s - stamp_s) / count)
            repairs["rows moved an instant after the row whose time stamp they share"] += count - 1
        return [(round(stamp_s + place * step_s, 9), record) for place, record in enumerate(group)]

    group: list[Record] = []
    held: Timed | None = None
    first, given = True, 0  # of the rows that share the held stamp
    for row in chain(rows, [None]):
        if row and row[1] is PAUSE:
            # The first row of a stamp keeps it. The times of the others rest on how many there will be.
            is_settled = table.tail and table.tail.quiet_s >= max(SETTLED_S, 2 * resolution_s * coarse)
            if held and (is_settled or not (first and coarse)):
                ready = timed(held[0], group, math.inf, Counter()) if group and is_settled else [held]
                yield from ready[given:]
                given = max(given, len(ready))
            yield row
        elif held and row and row[0] == held[0]:
            group = group or [held[1]]
            group.append(row[1])
            if len(group) > _MOST_SHARING:
                raise _stands_still(table)
        else:
            if held and group:
                yield from timed(held[0], group, row[0] if row else math.inf, repairs)[given:]
                group = []
            elif held and not given:
                yield held
            first, held, given = first and not held, row, 0


def _stands_still(table: Table) -> LogError:
    advice = table.options.advice("column", "time_s", "HEADER")
    return table.error_at_line(f"over {_MOST_SHARING} rows share one time; name another column with {advice}")

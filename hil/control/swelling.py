"""How far and how fast a cell has swollen, by a gauge that may be knocked, re-zeroed or replaced."""

import math
from collections import deque
from statistics import median
from typing import Any

# No cell shrinks by more than this between two readings.
_MOST_DROP_UM, _MOST_DROP_UM_PER_S = 25.0, 1.0
_TIMES_USUAL_CHANGE, _USUAL_OF_READINGS = 8.0, 20
_ALIKE = 0.25


class Swelling:
    """`most_drop_um` is the most that the cell can lose in any time."""

    def __init__(self, most_drop_um: float, progress: dict[str, Any]) -> None:
        self._most_drop_um = most_drop_um
        self.go_on_from(progress)

    def go_on_from(self, progress: dict[str, Any]) -> None:
        """Of an earlier start. With none, it counts from the next reading."""
        self._first_um: float | None = progress.get("first_um")
        self._latest_um: float | None = progress.get("latest_um", self._first_um)
        self._latest_s, self._readings = -math.inf, 0 if self._first_um is None else 2
        self._changes_um = deque[float](maxlen=_USUAL_OF_READINGS)
        self._dropped_um, self._rose_um, self._is_dropping = 0.0, 0.0, False
        self._last_minute = deque[tuple[float, float]]()
        self._before_um = -math.inf
        self.grown_um = self.um_per_min = 0.0

    @property
    def first_is_unconfirmed(self) -> bool:
        return self._readings == 1

    def progress(self) -> dict[str, Any]:
        return {"first_um": self._first_um, "latest_um": self._latest_um}

    def read(self, time_s: float, expansion_um: float) -> float:
        """Returns by how much the gauge's zero has just been found to have moved."""
        change_um = 0.0 if self._latest_um is None else expansion_um - self._latest_um
        usual_um = _TIMES_USUAL_CHANGE * median(self._changes_um or [0.0]) if change_um < -1 else 0.0
        most_um = _MOST_DROP_UM + _MOST_DROP_UM_PER_S * (time_s - self._latest_s)
        most_um = max(min(most_um, self._most_drop_um), usual_um)
        dropped = change_um < -most_um and not _undoes(change_um, self._rose_um)
        if dropped and not self._is_dropping:  # which may be one wild reading
            self._is_dropping = True
            return 0.0
        # A jump upwards may be gas, so it counts, unless it only undoes the last drop.
        is_back = _undoes(change_um, self._dropped_um)
        first_was_wild = self.first_is_unconfirmed and change_um > _MOST_DROP_UM
        moved_um = change_um if dropped or is_back or first_was_wild else 0.0
        if moved_um:
            self._dropped_um = min(moved_um, 0.0)
        else:
            self._changes_um.append(abs(change_um))
        self._rose_um = max(change_um - moved_um, 0.0)
        self._first_um = expansion_um if self._first_um is None else self._first_um + moved_um
        self._latest_s, self._latest_um, self._is_dropping = time_s, expansion_um, False
        self._readings += 1
        self.grown_um = expansion_um - self._first_um
        self._find_rate(time_s)
        return moved_um

    def _find_rate(self, time_s: float) -> None:
        recent = self._last_minute
        recent.append((time_s, self.grown_um))
        while len(recent) > 1 and recent[1][0] <= time_s - 60:
            self._before_um = recent.popleft()[1]
        # A reading below both of its neighbours may be wild, and must not count as swelling a minute later.
        then_s, then_um = recent[0]
        if len(recent) > 1:
            then_um = max(then_um, min(recent[1][1], self._before_um))
        # A rise over less than a minute counts in full, but is not scaled up: that would scale up noise.
        self.um_per_min = (self.grown_um - then_um) / max(1.0, (time_s - then_s) / 60)


def _undoes(change_um: float, earlier_um: float) -> bool:
    return abs(change_um + earlier_um) < _ALIKE * abs(earlier_um)

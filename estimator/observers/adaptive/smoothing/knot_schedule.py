"""When to end a knot, and when to search for a better fit. Only the samples decide, so a replay agrees."""

import math

_KNOTS_PER_CAPACITY = 48
_LONGEST_KNOT_S = 6 * 3600.0
_LONGEST_WAIT_AFTER_CHANGE_S = 240.0
_SEARCH_EVERY_KNOTS = 96
_EAGER_KNOTS = 64


class Schedule:
    """Knots come with throughput. They are denser after a start or a change of current, sparse at rest."""

    def __init__(self, capacity_ah: float, *, flat_positive: bool) -> None:
        self._capacity_ah = capacity_ah
        # On a flat voltage, the first fits can be on the wrong side of a hump, and must be put right soon.
        self._eager_knots = _EAGER_KNOTS if flat_positive else 0
        self.restart(0.0, 0.0)

    def restart(self, time_s: float, current_a: float) -> None:
        self._started_s = self._changed_s = time_s
        self._current_a = current_a
        self._knots_since_search, self._knots = math.inf, 0

    def knot_due(
        self, time_s: float, current_a: float, duration_s: float, throughput_ah: float, sound: bool
    ) -> bool:
        """A knot waits a while for a sample that is `sound`."""
        changed = abs(current_a - self._current_a) > 0.02 * self._capacity_ah + 0.3 * abs(current_a)
        if changed:
            longest_s = min(0.05 * (time_s - self._started_s), _LONGEST_WAIT_AFTER_CHANGE_S) + 5
        else:
            longest_s = min(0.5 * (time_s - self._changed_s) + 2, _LONGEST_KNOT_S)
        per_capacity = _KNOTS_PER_CAPACITY * (3 if self._knots < self._eager_knots else 1)
        lateness = max(duration_s / longest_s, throughput_ah / self._capacity_ah * per_capacity)
        if lateness < (1 if sound else 2):
            return False
        if changed:
            self._current_a, self._changed_s = current_a, time_s - duration_s
        return True

    def search_due(self, knots: int, unsure: bool) -> bool:
        """A search costs as much as the history is long, so the wait between two grows with it."""
        self._knots_since_search += 1
        self._knots += 1
        wait = knots / 12 if unsure else _SEARCH_EVERY_KNOTS
        if self._knots > self._eager_knots and self._knots_since_search < wait:
            return False
        self._knots_since_search = 0
        return True

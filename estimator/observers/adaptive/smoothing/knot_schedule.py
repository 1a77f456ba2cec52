"""When to end a knot, and when to search for a better fit. Only the samples decide, so a replay agrees.

    A knot is due at    max(duration / longest, N × throughput / capacity) ≥ 1, or 2 at an unsound sample

N is the knots per capacity. `longest` grows with the time since the current last changed or, while a change
is under way, with the time since the start.
"""

import math

from estimator.model.compiled import Box, Record, bound, boxed, kernel, layout, new_record

SCHEDULE = layout(capacity_ah=(), knots_per_capacity=(), started_s=(), changed_s=(), steady_a=())

_KNOTS_PER_CAPACITY = 48
_LONGEST_KNOT_S = 6 * 3600.0
_LONGEST_WAIT_AFTER_CHANGE_S = 240.0
_SEARCH_EVERY_KNOTS = 96
_EAGER_KNOTS = 64


class Schedule:
    """Knots come with throughput. They are denser after a start or a change of current, sparse at rest."""

    def __init__(self, capacity_ah: float, *, flat_positive: bool) -> None:
        self.record = new_record(SCHEDULE)
        self.record.capacity_ah = capacity_ah
        self.knot_due = bound(_take_if_due, boxed(self.record))
        """Takes the time, the current, and what `track` says of the knot that is being gathered."""
        # On a flat voltage, the first fits can be on the wrong side of a hump, and must be put right soon.
        self._eager_knots = _EAGER_KNOTS if flat_positive else 0
        self.restart(0.0, 0.0)

    def restart(self, time_s: float, current_a: float) -> None:
        self.record.started_s = self.record.changed_s = time_s
        self.record.steady_a = current_a
        self._knots_since_search, self._knots = math.inf, 0
        self._set_density()

    def search_due(self, knots: int, unsure: bool) -> bool:
        """A search costs as much as the history is long, so the wait between two grows with it."""
        self._knots_since_search += 1
        self._knots += 1
        self._set_density()
        wait = knots / 12 if unsure else _SEARCH_EVERY_KNOTS
        if self._knots > self._eager_knots and self._knots_since_search < wait:
            return False
        self._knots_since_search = 0
        return True

    def _set_density(self) -> None:
        self.record.knots_per_capacity = _KNOTS_PER_CAPACITY * (3 if self._knots < self._eager_knots else 1)


@kernel
def is_due(schedule: Record, time_s: float, current_a: float, progress: tuple[float, float, bool]) -> bool:
    """A knot waits a while for a sample that is a sound end for it."""
    duration_s, throughput_ah, sound = progress
    if _has_changed(schedule, current_a):
        longest_s = min(0.05 * (time_s - schedule.started_s), _LONGEST_WAIT_AFTER_CHANGE_S) + 5
    else:
        longest_s = min(0.5 * (time_s - schedule.changed_s) + 2, _LONGEST_KNOT_S)
    lateness = max(duration_s / longest_s, throughput_ah / schedule.capacity_ah * schedule.knots_per_capacity)
    return lateness >= (1 if sound else 2)


@kernel
def _has_changed(schedule: Record, current_a: float) -> bool:
    return abs(current_a - schedule.steady_a) > 0.02 * schedule.capacity_ah + 0.3 * abs(current_a)


@kernel
def _take_if_due(box: Box, time_s: float, current_a: float, progress: tuple[float, float, bool]) -> bool:
    schedule = box[0]
    if not is_due(schedule, time_s, current_a, progress):
        return False
    if _has_changed(schedule, current_a):
        schedule.steady_a, schedule.changed_s = current_a, time_s - progress[0]
    return True

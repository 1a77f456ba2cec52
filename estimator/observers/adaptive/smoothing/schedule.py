"""When to end a knot, and when to search for a better fit. Only the samples decide, so a replay agrees.

    A knot is due at    max(duration / longest, N × throughput / capacity) ≥ 1, or 2 at an unsound sample

N is the knots per capacity. `longest` grows with the time since the current last changed or, while a change
is under way, with the time since the start.
"""

import math

from estimator.compiled import Record, kernel, layout
from estimator.observers.adaptive.yardsticks import RESTING_C_RATE

SCHEDULE = layout(capacity_ah=(), knots_per_capacity=(), started_s=(), changed_s=(), steady_a=())

_KNOTS_PER_CAPACITY = 48
_LONGEST_KNOT_S = 6 * 3600.0
_LONGEST_WAIT_AFTER_CHANGE_S = 240.0


class Schedule:
    """Knots come with throughput. They are denser after a start or a change of current, sparse at rest."""

    def __init__(self, record: Record, capacity_ah: float, plateau: float) -> None:
        self._record = record
        self._record.capacity_ah = capacity_ah
        # On a flat voltage, the first fits can be on the wrong side of a hump, and must be put right soon.
        self._eager_knots = _KNOTS_PER_CAPACITY * plateau
        self.restart(0.0, 0.0)

    def restart(self, time_s: float, current_a: float) -> None:
        self._record.started_s = self._record.changed_s = time_s
        self._record.steady_a = current_a
        self._knots_since_search, self._knots = math.inf, 0
        self._set_density()

    def search_due(self, knots: int, unsure: bool) -> bool:
        """A search costs as much as the history is long, so the wait between two grows with it."""
        self._knots_since_search += 1
        self._knots += 1
        self._set_density()
        wait = knots / 12 if unsure else 2 * _KNOTS_PER_CAPACITY
        if self._knots_since_search < wait:
            return False
        self._knots_since_search = 0
        return True

    def _set_density(self) -> None:
        self._record.knots_per_capacity = _KNOTS_PER_CAPACITY * (1 + (self._knots < self._eager_knots))


@kernel
def ends_knot(schedule: Record, knot: Record, time_s: float, current_a: float, sound: bool) -> bool:
    """A knot waits a while for a sample that is a sound end for it."""
    tolerated_a = RESTING_C_RATE / 2 * schedule.capacity_ah + 0.3 * abs(current_a)
    has_changed = abs(current_a - schedule.steady_a) > tolerated_a
    if has_changed:
        longest_s = min(0.05 * (time_s - schedule.started_s), _LONGEST_WAIT_AFTER_CHANGE_S) + 5
    else:
        longest_s = min((time_s - schedule.changed_s) / 2 + 2, _LONGEST_KNOT_S)
    capacities = knot.throughput_ah / schedule.capacity_ah
    ripeness = max(knot.duration_s / longest_s, capacities * schedule.knots_per_capacity)
    is_due = ripeness >= (1 if sound else 2)
    if is_due and has_changed:
        schedule.steady_a, schedule.changed_s = current_a, time_s - knot.duration_s
    return is_due

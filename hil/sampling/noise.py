"""For how long a sensor may repeat itself, going by its own noise."""

import math
from collections import deque
from itertools import groupby, pairwise
from typing import NamedTuple

_REMEMBERED_CHANGES = 200
_LEAST_S, _TIMES_LONGEST = 60.0, 6.0
# A reading that flickers between two neighbouring digits may well settle on one.
_WIDE_DIGITS, _MOST_CHANGES_IN_A_SWING, _LEAST_SWINGS = 1.5, 4, 4
# One that is moving by many digits at a time slows down before it stops.
_FAST_DIGITS, _FAST_CHANGES = 50, 3
# The first few changes may all be large. If they share no digit, the sensor is a fine one.
_FIRST_CHANGES, _ROUNDING, _FINE_DIGITS = 30, 0.02, 12


class _Change(NamedTuple):
    by: float
    after_s: float
    stretch: int


class Noise:
    def __init__(self) -> None:
        self._changes = deque[_Change](maxlen=_REMEMBERED_CHANGES)

    def note(self, by: float, after_s: float, stretch: int) -> None:
        """`stretch` numbers the times of steady current, within which a cell itself changes smoothly."""
        self._changes.append(_Change(by, after_s, stretch))

    def longest_repeat_s(self) -> float:
        """Infinite for a sensor that has shown no noise."""
        changes = list(self._changes)
        if len(changes) <= _FAST_CHANGES:
            return math.inf
        digit = min(abs(change.by) for change in changes)
        legs = [list(leg) for _, leg in groupby(changes, lambda change: (change.stretch, change.by > 0))]
        swings = sum(
            one[0].stretch == other[0].stretch and _is_wide(one, digit) and _is_wide(other, digit)
            for one, other in pairwise(legs)
        )
        was_fast = all(abs(change.by) > _FAST_DIGITS * digit for change in changes[-_FAST_CHANGES:])
        is_fine = len(changes) < _FIRST_CHANGES and _FINE_DIGITS * _shared_digit(changes, digit) < digit
        if swings < _LEAST_SWINGS and not (was_fast or is_fine):
            return math.inf
        return max(_LEAST_S, _TIMES_LONGEST * max(change.after_s for change in changes))


def _is_wide(leg: list[_Change], digit: float) -> bool:
    return len(leg) <= _MOST_CHANGES_IN_A_SWING and abs(sum(c.by for c in leg)) > _WIDE_DIGITS * digit


def _shared_digit(changes: list[_Change], smallest: float) -> float:
    """Euclid's algorithm, with room for rounding."""
    digit = smallest
    for change in changes:
        larger = change.by
        while (rest := abs(math.remainder(larger, digit))) > _ROUNDING * smallest:
            larger, digit = digit, rest
    return digit

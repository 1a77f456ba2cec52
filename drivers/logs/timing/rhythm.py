"""How long a log usually waits between two rows."""

_RESTING = 0.005  # of the largest current so far
_FEW_ROWS = 5


class Rhythm:
    """An interval is usual if the log twice has two like it in a row, which outages seldom do.

    Cyclers log a rest more sparsely than a charge, so the two are kept apart.
    """

    def __init__(self) -> None:
        self.largest_a = self._previous_s = 0.0
        self.largest_yet_a = 0.0
        """Up to the row that is being read, so that a log that grows is read as a finished one is."""
        self._was_loaded, self._count = False, 0
        # The two longest pairs of any kind, and under load.
        self._pairs_s = self._loaded_pairs_s = (0.0, 0.0)

    @property
    def longest_s(self) -> float:
        return self._pairs_s[self._count > _FEW_ROWS]

    @property
    def longest_under_load_s(self) -> float:
        return self._loaded_pairs_s[self._count > _FEW_ROWS]

    def is_rest(self, current_a: float | None) -> bool:
        return abs(current_a or 0) <= _RESTING * self.largest_a

    def add(self, interval_s: float, start_a: float | None, end_a: float | None) -> None:
        self.largest_a, self._count = max(self.largest_a, abs(start_a or 0), abs(end_a or 0)), self._count + 1
        previous_s, self._previous_s = self._previous_s, interval_s
        if interval_s <= self._loaded_pairs_s[1]:
            return
        loaded = not (self.is_rest(start_a) or self.is_rest(end_a))
        if previous_s / 2 < interval_s < 2 * previous_s:
            self._pairs_s = _two_longest(min(interval_s, previous_s), *self._pairs_s)
            if loaded and self._was_loaded:
                self._loaded_pairs_s = _two_longest(min(interval_s, previous_s), *self._loaded_pairs_s)
        self._was_loaded = loaded


def _two_longest(new_s: float, longest_s: float, second_s: float) -> tuple[float, float]:
    return max(new_s, longest_s), max(second_s, min(new_s, longest_s))

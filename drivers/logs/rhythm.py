"""How long a log usually waits between two rows."""

_RESTING = 0.005  # of the largest current so far


class Rhythm:
    """An interval is usual if the log has two like it in a row, which outages seldom are.

    Cyclers log a rest more sparsely than a charge, so the two are kept apart.
    """

    def __init__(self) -> None:
        self.longest_s = self.longest_under_load_s = 0.0
        self._previous_s = self.largest_a = 0.0
        self._was_loaded = False

    def is_rest(self, current_a: float | None) -> bool:
        return abs(current_a or 0) <= _RESTING * self.largest_a

    def add(self, interval_s: float, start_a: float | None, end_a: float | None) -> None:
        if end_a and abs(end_a) > self.largest_a:
            self.largest_a = abs(end_a)
        previous_s, self._previous_s = self._previous_s, interval_s
        if interval_s <= self.longest_under_load_s:
            return
        loaded = not (self.is_rest(start_a) or self.is_rest(end_a))
        if previous_s / 2 < interval_s < 2 * previous_s:
            self.longest_s = max(self.longest_s, min(interval_s, previous_s))
            if loaded and self._was_loaded:
                self.longest_under_load_s = max(self.longest_under_load_s, min(interval_s, previous_s))
        self._was_loaded = loaded

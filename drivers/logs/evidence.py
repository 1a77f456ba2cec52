"""What a log's steps, charge counter, voltage and rhythm say about the time between two of its rows."""

import math
from collections.abc import Sequence
from functools import cached_property

from drivers.logs.counters import ChargeCounter
from drivers.logs.layout import Layout
from drivers.logs.rhythm import Rhythm
from drivers.logs.stamps import current_steps
from drivers.logs.table import cell_at

SHORT_S = 2.0  # nothing that the current does in this time matters
_RHYTHM_MARGIN = 2.5  # which allows for one lost row
_MOST_GROWTH, _MOST_GROWTH_ON_A_PLATEAU = 4.0, 30.0
_SAME_VOLTAGE_V, _HELD_VOLTAGE_V = 0.03, 0.005
_COUNTER_TOLERANCE = 0.07
_QUICKEST_DECAY_S = 250.0  # of the current in a hold

# The time, current, voltage and cells of a row that has a current.
Point = tuple[float, float, float | None, list[str]]


class Evidence:
    def __init__(
        self, before: Sequence[Point], point: Point, layout: Layout, counter: ChargeCounter, rhythm: Rhythm
    ) -> None:
        """`before` ends with the row that begins the interval."""
        self._last, self._point, self._counter, self._rhythm = before[-1], point, counter, rhythm
        last, self._earlier = before[-1], before[-2] if len(before) > 1 else None
        self._duration_s, self.start_a, self.end_a = point[0] - last[0], last[1], point[1]
        self._previous_s = last[0] - before[-2][0] if len(before) > 1 else 0.0
        self._before_previous_s = before[-2][0] - before[-3][0] if len(before) > 2 else 0.0
        self._rise_v = (point[2] or math.nan) - (last[2] or math.nan)
        self._resting = rhythm.is_rest(self.start_a) and rhythm.is_rest(self.end_a)
        self._steady = self._resting or not current_steps(self.start_a, self.end_a)
        self._was_steady = not (self._earlier and current_steps(self._earlier[1], self.start_a))
        self._opens_a_step = not self._earlier or (self._previous_s <= SHORT_S and not self._was_steady)
        self._step_indexes = [c.index for name in ("step", "state") if (c := layout.columns.get(name))]
        # NaN where the log has no step time.
        self._began_s, self._ended_s = layout.step_time_s(last[3]), layout.step_time_s(point[3])
        self.unseen_s = 0.0
        """After `mean_a`: how long a step may have lasted that has no row at all."""

    def is_usual(self) -> bool:
        """By the log's rhythm alone."""
        rhythm, duration_s, previous_s = self._rhythm, self._duration_s, self._previous_s
        may_be_sparser = self._opens_a_step or rhythm.is_rest(self.start_a)
        if duration_s <= _RHYTHM_MARGIN * (
            rhythm.longest_s if may_be_sparser else rhythm.longest_under_load_s
        ):
            return True
        # Rows that are logged on a change of voltage are irregular, and far apart where the voltage is flat.
        if (
            previous_s <= SHORT_S
            or not self._before_previous_s
            or 0.9 < self._before_previous_s / previous_s < 1.1
        ):
            return False
        if self._steady and abs(self._rise_v) < _SAME_VOLTAGE_V:
            return self._resting or duration_s <= _MOST_GROWTH_ON_A_PLATEAU * previous_s
        return duration_s <= _MOST_GROWTH * previous_s

    def ran_on(self) -> bool:
        """Whether the test went on as the two rows show it, with no pause and nothing unseen."""
        timed = not (self._stepped or math.isnan(self._ended_s - self._began_s))
        if timed and self._ended_s - self._began_s < self._duration_s / 2:
            return False
        counted_a, agrees = self._counted
        if counted_a is not None and not agrees and not self._stepped:
            return self.is_usual() and abs(counted_a) > 0.1 * min(abs(self.start_a), abs(self.end_a))
        same_voltage = abs(self._rise_v) < _SAME_VOLTAGE_V
        is_simple = (self._steady and (self._was_steady or self._opens_a_step)) or self._is_taper()
        return (
            self.is_usual()
            or (agrees and (self._steady or self._is_taper()) and (same_voltage or not self._resting))
            or (timed and (self._resting or is_simple))
            or (self._stepped and abs(self._ended_s - self._duration_s) <= SHORT_S)
            or (bool(self._step_indexes) and not self._stepped and self._steady and same_voltage)
        )

    def mean_a(self) -> float | None:
        """None if the current changed, and nothing says when."""
        start_a, end_a, stepped = self.start_a, self.end_a, self._stepped
        if self._steady and not stepped:
            return (start_a + end_a) / 2
        counted_a, agrees = self._counted
        if agrees and (self._counter.is_signed or not stepped):
            return counted_a
        if stepped and self._ended_s <= self._duration_s + 1:
            share = min(self._ended_s / self._duration_s, 1.0)
            if (
                min(self._ended_s, self._duration_s - self._ended_s) > SHORT_S
            ):  # neither end of a step has a row
                self.unseen_s = self._duration_s - self._ended_s
            # A hold takes over at the current that reached its voltage.
            is_hold = 0 < end_a * start_a < start_a**2 and self._rise_v * start_a > -_HELD_VOLTAGE_V * abs(
                start_a
            )
            return (1 - share) * start_a + share * (_log_mean_a(start_a, end_a) if is_hold else end_a)
        if self._steady:
            return (start_a + end_a) / 2
        if self._is_taper():
            return _log_mean_a(start_a, end_a)
        return self._by_broken_rhythm_a() if stepped else self._into_a_hold_a()

    @cached_property
    def _stepped(self) -> bool:
        if any(
            cell_at(self._last[3], index) != cell_at(self._point[3], index) for index in self._step_indexes
        ):
            return True
        began_s, ended_s, duration_s = self._began_s, self._ended_s, self._duration_s
        fell_behind = ended_s - began_s < duration_s - SHORT_S and not self._steady
        return ended_s <= duration_s + 1 and (ended_s <= began_s or fell_behind)

    @cached_property
    def _counted(self) -> tuple[float | None, bool]:
        """The counter's mean current, if it is fine enough, and whether that lies between the two rows'."""
        if not (counted := self._counter.between(self._last[3], self._point[3])):
            return None, False
        least_a, most_a = sorted((self.start_a, self.end_a))
        mean_a, resolution_a = (charge_as / self._duration_s for charge_as in counted)
        size_a = max(-least_a, most_a)
        if self._resting:
            return mean_a, self._rhythm.is_rest(max(abs(mean_a) - resolution_a, 0))
        if least_a * most_a > 0:
            mean_a = math.copysign(mean_a, most_a)
        if resolution_a > 0.05 * size_a or (least_a * most_a <= 0 and not self._counter.is_signed):
            return None, False
        margin_a = _COUNTER_TOLERANCE * size_a
        return mean_a, least_a - margin_a <= mean_a <= most_a + margin_a

    def _is_taper(self) -> bool:
        """Whether the current decays at a held voltage."""
        return (
            abs(self._rise_v) < _HELD_VOLTAGE_V
            and bool(self.start_a)
            and 0.05 < self.end_a / self.start_a < 1
        )

    def _by_broken_rhythm_a(self) -> float | None:
        """A row that comes early was logged because a step ended there, or began."""
        duration_s, previous_s, usual_s = self._duration_s, self._previous_s, self._before_previous_s
        if SHORT_S < previous_s < 0.9 * usual_s and abs(duration_s - usual_s) < 0.1 * usual_s:
            return self.end_a
        if duration_s < 0.9 * usual_s and abs(previous_s - usual_s) < 0.02 * usual_s:
            return self.start_a
        return None

    def _into_a_hold_a(self) -> float | None:
        """Where a steady current meets its voltage limit, the voltage's slope says when."""
        earlier, start_a, end_a, last_v = self._earlier, self.start_a, self.end_a, self._last[2]
        if not (earlier and earlier[2] and last_v and self._was_steady and 0 < end_a * start_a < start_a**2):
            return None
        trend_v = (last_v - earlier[2]) * self._duration_s / self._previous_s
        if trend_v * start_a <= 0 or not 0 < (share := self._rise_v / trend_v) < 1:
            return None
        # The voltage usually steepens, so the limit came sooner if the current had no time to fall.
        share = max(0, min(share, 1 - _QUICKEST_DECAY_S * math.log(start_a / end_a) / self._duration_s))
        return share * start_a + (1 - share) * _log_mean_a(start_a, end_a)


def _log_mean_a(start_a: float, end_a: float) -> float:
    """The mean of an exponential decay."""
    return (start_a - end_a) / math.log(start_a / end_a)

"""What a log's steps, charge counter, voltage and rhythm say about the time between two of its rows."""

import math
from collections.abc import Sequence
from functools import cached_property

from drivers.logs.text.layout import Layout
from drivers.logs.text.table import cell_at
from drivers.logs.timing.counters import ChargeCounter
from drivers.logs.timing.rhythm import Rhythm
from drivers.logs.timing.stamps import current_steps

SHORT_S = 2.0  # nothing that the current does in this time matters
_RHYTHM_MARGIN = 2.5  # which allows for one lost row
_MOST_GROWTH, _MOST_GROWTH_ON_A_PLATEAU = 4.0, 30.0
_SAME_VOLTAGE_V, _HELD_VOLTAGE_V = 0.03, 0.005
_COUNTER_TOLERANCE = 0.07
_DECAY_ERROR = 0.015
_QUICKEST_DECAY_S = 250.0  # of the current in a hold

# The time, current, voltage and cells of a row that has a current.
Point = tuple[float, float, float | None, list[str]]


class Evidence:
    def __init__(
        self,
        before: Sequence[Point],
        point: Point,
        layout: Layout | None,
        counter: ChargeCounter,
        rhythm: Rhythm,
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
        columns = layout.columns if layout else {}
        self._step_indexes = [columns[name].index for name in ("step", "state") if name in columns]
        # NaN where the log has no step time.
        self._began_s, self._ended_s = (
            layout.step_time_s(p[3]) if layout else math.nan for p in (last, point)
        )
        self.doubt_as = 0.0
        """After `mean_a`: one deviation of the charge that it stands for."""

    def is_usual(self) -> bool:
        """By the log's rhythm alone."""
        rhythm, duration_s, previous_s = self._rhythm, self._duration_s, self._previous_s
        may_be_sparser = self._resting or (self._opens_a_step and self._steady)
        usual_s = max(previous_s, rhythm.longest_s if may_be_sparser else rhythm.longest_under_load_s)
        if duration_s <= _RHYTHM_MARGIN * usual_s:
            return True
        # Rows that are logged on a change of voltage are irregular, and far apart where the voltage is flat.
        is_regular = (
            not self._before_previous_s or abs(self._before_previous_s - previous_s) < 0.1 * previous_s
        )
        if previous_s <= SHORT_S or is_regular:
            return False
        if (self._steady or self._is_taper()) and abs(self._rise_v) < _SAME_VOLTAGE_V:
            return self._resting or duration_s <= _MOST_GROWTH_ON_A_PLATEAU * previous_s
        return duration_s <= _MOST_GROWTH * previous_s

    def ran_on(self) -> bool:
        """Whether the test went on as the two rows show it, with no pause and nothing unseen."""
        stepped, in_step_s = self._stepped, self._ended_s - self._began_s
        timed = not (stepped or math.isnan(in_step_s))
        if timed and in_step_s < self._duration_s / 2:
            return False
        counted_a, agrees = self._counted
        if counted_a is not None and not agrees and not stepped:
            return self.is_usual() and abs(counted_a) > 0.1 * min(abs(self.start_a), abs(self.end_a))
        if self.is_usual() or (stepped and abs(self._ended_s - self._duration_s) <= SHORT_S):
            return True
        if self._resting:
            # The voltage of a cell at rest stays where it is, or relaxes after a load.
            is_at_rest = abs(self._rise_v) < _SAME_VOLTAGE_V or not self._was_steady
            return timed or (is_at_rest and (agrees or (bool(self._step_indexes) and not stepped)))
        if agrees:
            return self._counter.is_signed or not stepped
        return timed and (
            (self._steady and (self._was_steady or self._opens_a_step)) or self._meets_a_limit()
        )

    def mean_a(self) -> float | None:
        """None if the current changed, and nothing says when."""
        straight_a, (counted_a, agrees) = (self.start_a + self.end_a) / 2, self._counted
        if self._stepped:
            return counted_a if agrees and self._counter.is_signed else self._across_a_step_a()
        is_possible = counted_a is not None and abs(counted_a) <= 1.1 * self._rhythm.largest_yet_a
        if is_possible and (agrees != self._steady or not (agrees or self._resting)):
            return counted_a
        if self._steady:
            return straight_a
        return self._decaying_a(self._duration_s) if self._is_taper() else self._into_a_hold_a()

    def _across_a_step_a(self) -> float | None:
        start_a, end_a, duration_s, in_step_s = self.start_a, self.end_a, self._duration_s, self._ended_s
        largest_a = self._rhythm.largest_yet_a
        counted_as = self._counter.since_its_reset(self._last[3], self._point[3])
        if counted_as and end_a and not in_step_s <= duration_s + 1:
            in_step_s = min(counted_as / abs(end_a), duration_s)
        if not in_step_s <= duration_s + 1:
            return (start_a + end_a) / 2 if self._steady else self._by_broken_rhythm_a()
        in_step_s = min(in_step_s, duration_s)
        if min(in_step_s, duration_s - in_step_s) > SHORT_S:  # a whole step may have had no row
            self.doubt_as = largest_a * (duration_s - in_step_s) / math.sqrt(12)
        if counted_as and 0.9 * abs(end_a) * in_step_s < counted_as <= 1.1 * largest_a * (in_step_s + 1):
            end_a = math.copysign(counted_as / max(in_step_s, counted_as / largest_a), end_a) * bool(end_a)
        elif self._meets_a_limit():  # a hold takes over at the current that reached its voltage
            end_a = self._decaying_a(in_step_s)
        return start_a + (end_a - start_a) * in_step_s / duration_s

    @cached_property
    def _stepped(self) -> bool:
        if any(
            cell_at(self._last[3], index) != cell_at(self._point[3], index) for index in self._step_indexes
        ):
            return True
        began_s, ended_s, duration_s = self._began_s, self._ended_s, self._duration_s
        fell_behind = ended_s - began_s < duration_s - 1 and not self._steady
        return ended_s <= duration_s + 1 and (ended_s <= began_s or fell_behind)

    @cached_property
    def _counted(self) -> tuple[float | None, bool]:
        """The counter's mean current, if it is fine enough, and whether that lies between the two rows'."""
        least_a, most_a = sorted((self.start_a, self.end_a))
        direction = 0 if self._resting or least_a * most_a <= 0 else 1 if most_a > 0 else -1
        if not (counted := self._counter.between(self._last[3], self._point[3], direction)):
            return None, False
        mean_a, resolution_a = (charge_as / self._duration_s for charge_as in counted)
        size_a = max(-least_a, most_a)
        if self._resting:
            return mean_a, self._rhythm.is_rest(max(abs(mean_a) - resolution_a, 0))
        if resolution_a > 0.05 * size_a or not (direction or self._counter.is_signed):
            return None, False
        margin_a = _COUNTER_TOLERANCE * size_a
        return mean_a, least_a - margin_a <= mean_a <= most_a + margin_a

    def _meets_a_limit(self) -> bool:
        """Whether the current falls while the voltage goes on in its direction, or stays."""
        falls = 0.005 * self.start_a**2 < self.end_a * self.start_a < self.start_a**2
        return falls and math.copysign(1, self.start_a) * self._rise_v > -_HELD_VOLTAGE_V

    def _is_taper(self) -> bool:
        """Whether the current decays at a held voltage."""
        return self._meets_a_limit() and abs(self._rise_v) < _HELD_VOLTAGE_V

    def _decaying_a(self, duration_s: float) -> float:
        """The mean of an exponential decay. A real one is further from that, the further it falls."""
        e_foldings = math.log(self.start_a / self.end_a)
        mean_a = (self.start_a - self.end_a) / e_foldings
        self.doubt_as = math.hypot(self.doubt_as, _DECAY_ERROR * e_foldings**2 * mean_a * duration_s)
        return mean_a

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
        return share * start_a + (1 - share) * self._decaying_a((1 - share) * self._duration_s)

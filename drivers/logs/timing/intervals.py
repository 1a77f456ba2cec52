"""Counts a log's charge from row to row, and keeps account of its gaps and of what had to be guessed."""

import math
from collections import Counter
from copy import copy
from typing import NamedTuple

from drivers.logs.survey import Survey
from drivers.logs.text.layout import DATE, Layout
from drivers.logs.timing.counters import ChargeCounter
from drivers.logs.timing.evidence import SHORT_S, Evidence, Point
from drivers.logs.timing.rhythm import Rhythm
from drivers.logs.timing.stamps import INSTANT_S, current_steps

USUAL_GAP_S = 180.0
LONG_S = 30.0
_TOLERATED_ERROR = 0.005


class Bridge(NamedTuple):
    """The test ran on for the `duration_s` before a row, with this mean current if the log shows it."""

    duration_s: float
    mean_current_a: float | None


NO_BRIDGE = None, None


class Intervals:
    """For one pass over a log."""

    def __init__(
        self, layout: Layout | None, survey: Survey | None, repairs: Counter[str], gap_s: float | None
    ) -> None:
        """With no layout and no survey, the rows have only their time, current and voltage."""
        self._layout, self._repairs, self._gap_s = layout, repairs, gap_s
        self._rhythm, self._surveyed_rows = (copy(survey.rhythm), survey.rows) if survey else (Rhythm(), 0)
        self._counter = ChargeCounter(layout, survey.typical("counted_ah_per_ah") if survey else None)
        columns, self._vague_s = layout.columns if layout else {}, 0.0
        # Where only the rows themselves tell of a change, nothing can be learned about a short interval.
        tells_more = self._counter or (layout and layout.is_step_time) or "step_time_s" in columns
        self._has_other_columns = bool(tells_more or columns.keys() & {"step", "state"})
        self._shortest_s = 2 * INSTANT_S if tells_more else SHORT_S
        if survey and survey.stamps.are_shared:
            resolution_s = survey.stamps.resolution_s(columns["time_s"].unit == DATE)
            self._vague_s = resolution_s * (resolution_s > SHORT_S)
        self._points: tuple[Point, ...] = ()
        """The last three since the latest gap."""
        self.gaps, self._gaps_s, self._longest_gap_s = 0, 0.0, 0.0
        self.net_as = self._throughput_as = 0.0
        self._corrections_as = self._guess_variance = self._guess_bias_as = 0.0
        self._needed_other_columns = False

    def bridge_to(self, point: Point) -> Bridge | None:
        """None for a gap, and for a short interval in which the current is a straight line."""
        points = self._points
        self._points = (*points[-2:], point)
        self._rhythm.largest_yet_a = max(self._rhythm.largest_yet_a, abs(point[1]))
        if not points:
            return None
        duration_s, start_a, end_a = point[0] - points[-1][0], points[-1][1], point[1]
        bridge, mean_a = None, (start_a + end_a) / 2
        is_gap = duration_s > (self._gap_s or math.inf)
        if not is_gap and (
            duration_s > LONG_S or (duration_s > self._shortest_s and current_steps(start_a, end_a))
        ):
            evidence = Evidence(points, point, self._layout, self._counter, self._rhythm)
            if not self._gap_s and duration_s > USUAL_GAP_S:
                is_gap = not evidence.ran_on()
                self._needed_other_columns |= not (is_gap or evidence.is_usual())
            if not is_gap:
                bridge = Bridge(duration_s, evidence.mean_a())
                self._take_note(bridge, evidence)
                mean_a = mean_a if bridge.mean_current_a is None else bridge.mean_current_a
        if is_gap:
            self.gaps, self._gaps_s = self.gaps + 1, self._gaps_s + duration_s
            self._longest_gap_s, self._points = max(self._longest_gap_s, duration_s), (point,)
        else:
            self.net_as += mean_a * duration_s
            self._throughput_as += abs(mean_a) * duration_s
        if self._vague_s:
            self._guess_variance += ((end_a - start_a) * self._vague_s) ** 2 / 12
        self._surveyed_rows -= 1
        if self._surveyed_rows <= 0:
            self._rhythm.add(duration_s, start_a, end_a)
        return bridge

    @property
    def longest_usual_s(self) -> float:
        return self._rhythm.longest_s

    @property
    def rows_say_it_all(self) -> bool:
        """Whether time, current and voltage alone give the same charge, and the same gaps."""
        if not self._has_other_columns:
            return True  # a column of our own guesses would be read back as a cycler's count
        is_close = self._corrections_as <= _TOLERATED_ERROR / 5 * self._throughput_as
        return is_close and not self._needed_other_columns

    def doubts(self) -> list[str]:
        doubts = []
        if self.gaps:
            many = f"{self.gaps} gaps of {self._gaps_s:.0f} s in all, the longest {self._longest_gap_s:.0f} s"
            doubts.append(
                f"{many if self.gaps > 1 else f'1 gap of {self._gaps_s:.0f} s'}, across which no charge is "
                f"counted; if the test ran on, give --gap {math.floor(self._longest_gap_s) + 1}"
            )
        error_as = abs(self._guess_bias_as) + 2 * math.sqrt(self._guess_variance)
        if error_as > _TOLERATED_ERROR * max(abs(self.net_as), self._throughput_as / 4):
            remedy = "the time with its seconds" if self._vague_s else "more rows, or a charge counter"
            doubts.append(
                "the log does not say exactly when its current changes, so its charge may be off by "
                f"{error_as / 3600:.2g} Ah; export {remedy}"
            )
        return doubts

    def _take_note(self, bridge: Bridge, evidence: Evidence) -> None:
        start_a, end_a, duration_s = evidence.start_a, evidence.end_a, bridge.duration_s
        if duration_s > USUAL_GAP_S:
            self._repairs[f"intervals of over {USUAL_GAP_S:.0f} s taken as part of the test"] += 1
        if bridge.mean_current_a is not None:
            self._corrections_as += abs(bridge.mean_current_a - (start_a + end_a) / 2) * duration_s
            self._guess_variance += evidence.doubt_as**2
        elif duration_s > SHORT_S and abs(end_a - start_a) > 0.1 * max(abs(start_a), abs(end_a)):
            self._guess_variance += ((end_a - start_a) * duration_s) ** 2 / 12
            self._guess_bias_as += (end_a - start_a) * duration_s / 2

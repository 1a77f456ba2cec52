"""Makes a log's time rise strictly, and keeps track of its dates."""

import math
from collections import Counter, deque
from collections.abc import Generator, Iterable
from itertools import islice, pairwise

from drivers.logs.files.tail import SETTLED_S
from drivers.logs.text.layout import CLOCK, DATE, Layout
from drivers.logs.text.records import PAUSE, Record
from drivers.logs.text.table import cell_at
from drivers.logs.text.times import DAY_S
from drivers.logs.text.units import factor_of
from drivers.logs.timing.daylight_saving import HOUR_S, clock_change_s
from drivers.logs.timing.stamps import INSTANT_S, Stamps, Timed, told_apart

_NEAR_INTERVALS = 10
_COUNTER_BITS, _MOST_INTERVALS_IN_A_WRAP = (16, 24, 31, 32), 3
_REMEMBERED_ROWS = 2000
_DISAGREEMENT_S = 120  # some dates are whole minutes


class Timeline:
    def __init__(self, layout: Layout, stamps: Stamps, repairs: Counter[str]) -> None:
        self._layout, self._stamps, self._repairs = layout, stamps, repairs
        self.date_s: float | None = None
        """Of the latest row."""
        self.clock_changes: list[tuple[float, int]] = []
        """The date just after each change of daylight saving so far, and what it added."""
        self._date_lead_s: float | None = None
        self._shift_s = self._first_s = 0.0
        # The file's time and our shift before the latest restart, in case the time comes back there.
        self._left_at_s, self._left_shift_s = math.inf, 0.0
        self._recent = deque[tuple[float, float | None, float | None]](maxlen=_REMEMBERED_ROWS)
        self._has_dates = "date" in layout.columns

    def rising(self, records: Iterable[Record]) -> Generator[Timed, None, None]:
        """Each record that is kept, with its time."""
        layout = self._layout
        are_dates = layout.columns["time_s"].unit == DATE
        rows = told_apart(self._never_falling(records), self._stamps, are_dates, layout.table, self._repairs)
        if not self._has_dates:
            yield from rows
        for time_s, record in rows:
            if record is not PAUSE:
                self._follow_date(time_s, record)
            yield time_s, record

    def _never_falling(self, records: Iterable[Record]) -> Generator[Timed, None, None]:
        """The next stamp tells a stray one from a new start."""
        layout, recent = self._layout, self._recent
        step = layout.columns.get("step") if layout.is_step_time else None
        last: Record | None = None
        interval_s, shift_s, latest_s = math.inf, 0.0, -math.inf
        for record, next_s in self._with_the_next_time(records):
            if record is PAUSE:
                yield math.nan, record
                continue
            own_s = record[0]
            if last is None:
                self._first_s = own_s
                shift_s = self._shift_s = -own_s if layout.columns["time_s"].unit == DATE else 0.0
            elif 0 < own_s - last[0] < HOUR_S and own_s <= next_s and own_s < self._left_at_s and not step:
                interval_s = own_s - last[0]
            else:
                new_step = bool(step and cell_at(last[5], step.index) != cell_at(record[5], step.index))
                usual_s = interval_s if interval_s < math.inf else min(abs(next_s - own_s), 1.0)
                if dropped := self._mend(last, record, next_s, usual_s, new_step):
                    self._repairs[f"rows dropped: {dropped}"] += 1
                    continue
                if own_s > last[0] and shift_s == self._shift_s:
                    interval_s = own_s - last[0]
                shift_s = self._shift_s
            last = record
            time_s = round(own_s + shift_s, 6) if shift_s else own_s
            if time_s < latest_s:
                self._repairs["rows dropped: time steps back"] += 1
                continue
            latest_s = time_s
            recent.append(record[:3])
            yield time_s, record

    def _with_the_next_time(self, records: Iterable[Record]) -> Generator[tuple[Record, float], None, None]:
        """The newest row of a file that is followed goes without, unless its time is in doubt."""
        held: Record | None = None
        for record in records:
            if record is not PAUSE:
                if held:
                    yield held, record[0]
                held = record
                continue
            if held and self._needs_no_next(held[0]):
                yield held, math.inf
                held = None
            yield PAUSE, math.nan
        if held:
            yield held, math.inf

    def _needs_no_next(self, own_s: float) -> bool:
        stamps_s = [row[0] for row in islice(reversed(self._recent), 2)]
        if not stamps_s or self._layout.is_step_time:
            return True
        interval_s, tail = own_s - stamps_s[0], self._layout.table.tail
        is_near = interval_s <= _NEAR_INTERVALS * (stamps_s[0] - stamps_s[-1])
        return interval_s >= 0 and (is_near or bool(tail and tail.quiet_s >= SETTLED_S))

    def _mend(self, last: Record, record: Record, next_s: float, interval_s: float, new_step: bool) -> str:
        """Shifts the time from this row on, or gives the reason to drop the row."""
        last_s, own_s, near_s = last[0], record[0], _NEAR_INTERVALS * interval_s
        is_step_time = self._layout.is_step_time
        # Under a bare "Time", a new step does not show that the time has restarted.
        new_step = new_step and self._layout.columns["time_s"].name != "time"
        if new_step or (is_step_time and own_s < last_s):
            return self._restart(
                last, record, own_s, "restarts of step time joined, each step ending at its last row"
            )
        if own_s == last_s:
            return ""
        in_local_dates = self._layout.columns["time_s"].unit == DATE and self._layout.date_kind == "local"
        if in_local_dates and (change_s := clock_change_s(last_s, own_s, self._usual_s(interval_s))):
            self._shift_s -= change_s
            self._repairs["jumps of exactly one hour undone, as the clocks changed for daylight saving"] += 1
            return ""
        if own_s >= self._left_at_s:
            if last_s < self._left_at_s / 2 and own_s - last_s > near_s and own_s < self._left_at_s + near_s:
                self._shift_s = self._left_shift_s
            self._left_at_s = math.inf
        if own_s > last_s:
            stray = not is_step_time and last_s < next_s < last_s + near_s < own_s
            return "time jumps ahead and back" if stray else ""
        for span_s in (
            2**bits * factor_of("time_s", self._layout.columns["time_s"].unit) for bits in _COUNTER_BITS
        ):
            if 0 < own_s + span_s - last_s <= min(_MOST_INTERVALS_IN_A_WRAP * interval_s, span_s / 10):
                self._shift_s += span_s
                self._repairs["wraps of the time's counter undone"] += 1
                return ""
        if self._passed_midnight(last_s, own_s, near_s):
            self._shift_s += DAY_S
            self._repairs["midnights passed"] += 1
            return ""
        if next_s > last_s and (next_s < math.inf or last_s - own_s <= near_s):
            return "time steps back"
        if own_s <= max(near_s, 60) and own_s < last_s / 2:
            self._left_at_s, self._left_shift_s = last_s, self._shift_s
            return self._restart(last, record, own_s if own_s > 0 else interval_s, "restarts of time joined")
        if last_s - own_s <= near_s or record[:3] in self._recent or next_s == math.inf:
            return "time steps back"
        return self._restart(last, record, interval_s, "backward jumps of the clock joined")

    def _usual_s(self, interval_s: float) -> float:
        """The latest interval may be a short one, at a change of step."""
        stamps_s = [row[0] for row in islice(reversed(self._recent), 6)]
        return max(
            [
                interval_s,
                *(later - earlier for later, earlier in pairwise(stamps_s) if later - earlier < HOUR_S),
            ]
        )

    def _passed_midnight(self, last_s: float, own_s: float, near_s: float) -> bool:
        is_time_of_day = self._layout.columns["time_s"].unit == CLOCK and self._first_s > max(near_s, 600)
        return (
            last_s < DAY_S
            and last_s - own_s > DAY_S / 2
            and (is_time_of_day or DAY_S - last_s <= min(near_s, 600))
        )

    def _restart(self, last: Record, record: Record, gap_s: float, repair: str) -> str:
        if self._has_dates:
            before_s, after_s = self._layout.date_s(last[5]), self._layout.date_s(record[5])
            if before_s is not None and after_s is not None:
                resolution_s = min(_resolution_s(before_s), _resolution_s(after_s))
                if after_s >= before_s and abs(after_s - before_s - gap_s) >= resolution_s:
                    gap_s = after_s - before_s
        self._shift_s += last[0] + max(gap_s, INSTANT_S) - record[0]
        self._repairs[repair] += 1
        return ""

    def _follow_date(self, time_s: float, record: Record) -> None:
        stated_s = self._layout.date_s(record[5])
        if stated_s is not None:
            lead_s = stated_s - time_s
            if self._date_lead_s is not None:
                if self._layout.date_kind == "daily":
                    lead_s += round((self._date_lead_s - lead_s) / DAY_S) * DAY_S
                if abs(lead_s - self._date_lead_s) > _DISAGREEMENT_S:
                    self._note_disagreement(time_s + self._date_lead_s, stated_s)
                elif self._date_lead_s < lead_s + _resolution_s(stated_s):
                    lead_s = max(lead_s, self._date_lead_s)  # test time fills in what a date rounds off
            self._date_lead_s = lead_s
        self.date_s = None if self._date_lead_s is None else time_s + self._date_lead_s

    def _note_disagreement(self, expected_s: float, stated_s: float) -> None:
        jump_s, last_s = stated_s - expected_s, self.date_s or expected_s
        is_an_hour = self._layout.date_kind == "local" and abs(abs(jump_s) - HOUR_S) < _DISAGREEMENT_S
        repair = "disagreements of wall time with test time, which is kept"
        # A date that is rounded down may lie a little before the one that test time gives.
        if is_an_hour and (
            change_s := clock_change_s(
                last_s - _DISAGREEMENT_S, stated_s, _DISAGREEMENT_S + expected_s - last_s
            )
        ):
            self.clock_changes.append((stated_s, change_s))
            repair = "jumps of exactly one hour in wall time, as the clocks changed for daylight saving"
        if self._layout.columns["time_s"].unit != DATE:
            self._repairs[repair] += 1


def _resolution_s(date_s: float) -> float:
    return 60 if date_s % 60 == 0 else 1 if date_s % 1 == 0 else 0

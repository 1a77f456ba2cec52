"""A first look at a log's numbers, to check its units and signs before any row is used."""

from collections import Counter, defaultdict
from contextlib import closing
from itertools import islice
from statistics import median

from drivers.logs.signs import SignEvidence
from drivers.logs.text.columns import ANODE, READINGS, Column
from drivers.logs.text.layout import Layout, direction_of
from drivers.logs.text.records import Record, Records
from drivers.logs.text.table import cell_at
from drivers.logs.text.units import factor_of
from drivers.logs.timing.rhythm import Rhythm
from drivers.logs.timing.stamps import Stamps

_MOST_KEPT = 2000
_DATE_SPANS_S = (5, 300)  # the longer is for dates in whole minutes
_GAP_S = 600


class Survey:
    """Where a column has no unit yet, its figures are in the file's own."""

    def __init__(self, layout: Layout, most_rows: int) -> None:
        self._layout = layout
        self.rows = self.steps_back = 0
        self.signs = SignEvidence()
        self.states_a_discharge = False
        self.runs_down_to_zero = False
        """Whether the voltage has been on its way to 0, as that of a half cell or an abused one is."""
        self._charge_ah = self._uncounted_ah = self._interval_s = 0.0
        self.largest_charge_ah = 0.0
        """Passed without a change of direction."""
        self._kept = defaultdict[str, list[float]](list)
        self._mark: tuple[float, float] | None = None
        self.rhythm, self.stamps = Rhythm(), Stamps()
        self._step_changes = self._restarts = 0
        self._restarted_from: float | None = None
        self.seen = set[str]()
        last = None
        self._records = Records(layout, Counter())
        with closing(iter(self._records)) as records:
            for record in islice(records, most_rows):
                self._look_at(record, last)
                last = record
        self.is_whole = self.rows < most_rows

    def typical(self, figure: str) -> float | None:
        """The median size of a reading where it is not 0, or of a ratio that `_keep` is given."""
        return median(values) if (values := self._kept[figure]) else None

    @property
    def time_restarts_with_steps(self) -> bool:
        return self._restarts > 0.7 * self._step_changes

    def unsigned_state(self) -> Column | None:
        """The state column, unless the current shows a sign of its own."""
        return None if self.signs.has_negatives else self._layout.columns.get("state")

    def _keep(self, figure: str, value: float) -> None:
        if value and len(values := self._kept[figure]) < _MOST_KEPT:
            values.append(abs(value))

    def _look_at(self, record: Record, last: Record | None) -> None:
        columns = self._layout.columns
        time, current, voltage, _, _, cells = record
        self.rows += 1
        values = *record[1:5], self._records.anode_v(cells)
        for quantity, value in zip((*READINGS[1:], ANODE), values, strict=True):
            if value is not None:
                self.seen.add(quantity)
                if self.rows < 200 or not self.rows % 50:
                    self._keep(quantity, value)
        if current is not None and voltage is not None:
            self.signs.add(time, current, voltage)
            self.runs_down_to_zero = self.runs_down_to_zero or 0.02 < abs(voltage) < 2
        if current and (state := columns.get("state")):
            self.states_a_discharge |= direction_of(cell_at(cells, state.index)) == -1
        if last is None:
            return
        if time < last[0]:
            self.steps_back += 1
            self._mark = None
        self._keep("interval", max(0, time - last[0]))
        self._look_at_time(record, last)
        if "date" in columns and len(self._kept["dated_s_per_s"]) < 50:
            self._compare_with_date(time, cells)
        if current and last[1] and current * last[1] > 0 and time > last[0]:
            charge_ah = abs(current + last[1]) / 2 * (time - last[0]) / 3600
            is_gap = time - last[0] > max(_GAP_S, 10 * self._interval_s)
            self._charge_ah += 0 if is_gap else charge_ah
            self.largest_charge_ah = max(self.largest_charge_ah, self._charge_ah)
            if (counter := columns.get("charge_ah")) and counter.unit:
                self._compare_with_counter(charge_ah, cells, last[5])
        else:
            self._charge_ah = 0
        self._interval_s = time - last[0]

    def _look_at_time(self, record: Record, last: Record) -> None:
        interval_s = record[0] - last[0]
        self.stamps.add(record, last)
        if interval_s > 0:
            self.rhythm.add(interval_s, last[1], record[1])
        if self._restarted_from is not None:  # a stray 0, after which the time comes back, is no restart
            self._restarts += record[0] < self._restarted_from or interval_s < self._restarted_from / 2
        self._restarted_from = None
        step = self._layout.columns.get("step")
        if step and cell_at(record[5], step.index) != cell_at(last[5], step.index):
            self._step_changes += 1
            if record[0] < last[0] / 2:
                self._restarted_from = last[0]

    def _compare_with_date(self, time: float, cells: list[str]) -> None:
        if (date_s := self._layout.date_s(cells)) is None:
            return
        if self._mark and date_s >= self._mark[1]:
            if date_s - self._mark[1] < _DATE_SPANS_S[date_s % 60 == 0] or time == self._mark[0]:
                return
            self._keep("dated_s_per_s", (date_s - self._mark[1]) / (time - self._mark[0]))
        self._mark = (time, date_s)

    def _compare_with_counter(self, charge_ah: float, cells: list[str], last_cells: list[str]) -> None:
        if len(self._kept["counted_ah_per_ah"]) < _MOST_KEPT:
            counter = self._layout.columns["charge_ah"]
            before, after = (self._layout.number(cell_at(row, counter.index)) for row in (last_cells, cells))
            if before is not None and after is not None:
                # A counter with few digits stands still, and then moves by many rows' worth.
                self._uncounted_ah = charge_ah + (self._uncounted_ah if self._charge_ah > charge_ah else 0)
                if after != before:
                    counted_ah = (after - before) * factor_of("charge_ah", counter.unit)
                    self._keep("counted_ah_per_ah", counted_ah / self._uncounted_ah)
                    self._uncounted_ah = 0

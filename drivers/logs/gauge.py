"""Joins a gauge's own file to a cycler's log."""

import math
import re
import time
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from statistics import median
from zoneinfo import ZoneInfo

from drivers.logs.options import GaugeFile, LogError
from drivers.logs.series import Series
from drivers.logs.text import times
from drivers.logs.text.records import PAUSE

_STARTED = re.compile(
    r"\W*(?:acquisition started on|start of test|start time|started)[\s:,;\"]+(.+?)[\s,;\"]*", re.IGNORECASE
)
_ZONE = re.compile(r"\W*time ?zone[\s:,;\"]+([\w/+-]+)", re.IGNORECASE)
_OLDEST_PERIODS, _OLDEST_S = 2, 2.0
_OUTLIER_SPREADS = 50
_PATIENCE_S = 15.0  # for a gauge's file that is behind the log
_LARGEST_ZERO_UM = 1e5  # the observers take more than a metre for a fault
_ADVICE = "give --gauge-offset, the log's time in seconds at which the gauge's time is 0"


class _Clock:
    """The date of a file's latest row: from its date column, or else from the start in its preamble."""

    def __init__(self, series: Series) -> None:
        self._series = series
        preamble = series.table.preamble
        self.zone_name = next((match[1] for line in preamble if (match := _ZONE.match(line))), None)
        starts = (match[1] for line in preamble if (match := _STARTED.fullmatch(line)))
        self._start = next(filter(times.is_date, starts), "")
        self.steady_from_s = -math.inf
        """From this date on, changes of daylight saving are taken out."""
        self._in_column = series.layout.date_kind in ("zoned", "local")
        self.exists = self._in_column or bool(self._start)
        self.is_zoned = series.layout.date_kind == "zoned" if self._in_column else times.has_zone(self._start)
        if not self._in_column:
            series.layout.day_first = times.day_comes_first([self._start])

    def date_s(self, time_s: float) -> float | None:
        if self._in_column:
            timeline = self._series.timeline
            if timeline.date_s is None or not timeline.clock_changes:
                return timeline.date_s
            return timeline.date_s - sum(
                by_s for at_s, by_s in timeline.clock_changes if at_s > self.steady_from_s
            )
        return (times.written_date_s(self._start, bool(self._series.layout.day_first)) or 0) + time_s

    def first_s(self) -> float:
        with closing(iter(self._series)) as rows:
            return next(filter(None, (self.date_s(time_s) for time_s, _ in rows)), 0.0)

    def take_order_from(self, other: "_Clock") -> None:
        """Where 01/02 may be either month, it is the one nearer to the other file."""
        layout, near_s = self._series.layout, other.first_s()
        if layout.day_first is None:
            distances_s = []
            for day_first in (False, True):
                layout.day_first = day_first
                distances_s.append(abs(self.first_s() - near_s))
            layout.day_first = distances_s[1] < distances_s[0]


class JoinedGauge:
    def __init__(self, file: GaugeFile, log: Series, doubts: list[str]) -> None:
        self._file = file
        unused = dict.fromkeys(("current_a", "voltage_v", "temperature_c", "state"), "none")
        options = replace(file.options, columns={**file.options.columns, **unused})
        self.series = series = Series(file.path, options, ("time_s", "expansion_um"))
        series.require("expansion_um")
        self.column = series.layout.columns["expansion_um"]
        if not series.expansion_has_unit():
            raise LogError(f"{file.path}: {self.column.header!r} has no unit; {series.unit_advice()}")
        self._oldest_s = max(_OLDEST_S, _OLDEST_PERIODS * (series.survey.typical("interval") or 0))
        self._clocks = None if file.offset_s is not None else (_Clock(log), _Clock(series))
        self._shift_s = file.offset_s if file.offset_s is not None else self._zone_shift_s(log, doubts)
        self._first_is_outlier, self._zero_um = self._look_at_start()

    def joined(self, repairs: Counter[str]) -> Generator[float | None, float, None]:
        """Is sent each row's time, and answers with the newest reading that is no later, if it is fresh.

        While a file that is followed has yet to reach that time, it answers NaN, and must be asked again.
        """
        held_s, held_um, next_s, next_um = -math.inf, 0.0, math.nan, 0.0
        answer: float | None = None
        give_up_s = math.inf
        with closing(self._readings()) as readings:
            while True:
                now_s: float | None = yield answer
                if self._clocks and now_s is not None:
                    now_s = self._clocks[0].date_s(now_s)
                while now_s is not None and not next_s > now_s + 1e-6:
                    if not math.isnan(next_s):
                        held_s, held_um = next_s, next_um
                    next_s, next_um = next(readings, (math.inf, 0.0))
                    if math.isnan(next_s):
                        break
                if not (math.isnan(next_s) and now_s is not None and now_s > held_s + 1e-6):
                    give_up_s = math.inf
                elif time.monotonic() < (give_up_s := min(give_up_s, time.monotonic() + _PATIENCE_S)):
                    answer = math.nan
                    continue
                answer = held_um if now_s is not None and -1e-6 <= now_s - held_s <= self._oldest_s else None
                if answer is None:
                    repairs[f"rows with no gauge reading in the last {self._oldest_s:.3g} s"] += 1

    def no_overlap(self) -> LogError:
        return LogError(f"{self._file.path}: none of its readings falls in the time of the log; {_ADVICE}")

    def _readings(self) -> Generator[tuple[float, float], None, None]:
        skip = self._first_is_outlier
        with closing(iter(self.series)) as rows:
            for time_s, record in rows:
                if record is PAUSE:
                    yield math.nan, 0.0
                    continue
                at_s = self._clocks[1].date_s(time_s) if self._clocks else time_s
                if record[4] is not None and skip:
                    self.series.repairs["first reading dropped: an outlier"] += 1
                    skip = False
                elif record[4] is not None and at_s is not None:
                    yield at_s + self._shift_s, record[4] - self._zero_um

    def _look_at_start(self) -> tuple[bool, float]:
        """A sensor that has just been switched on often gives one wild reading, which would set the zero."""
        with closing(iter(self.series)) as rows:
            first, *rest = islice((record[4] for _, record in rows if record[4] is not None), 10)
        spread_um = max(rest) - min(rest) if len(rest) > 3 else math.inf
        is_outlier = bool(rest) and abs(first - median(rest)) > max(_OUTLIER_SPREADS * spread_um, 5)
        start_um = rest[0] if is_outlier else first
        if abs(start_um) < _LARGEST_ZERO_UM or self.column.gauge != "expansion_um":
            return is_outlier, 0.0
        self.series.notes.append(f"expansion is counted from the gauge's first reading, {start_um:.0f} um")
        return is_outlier, start_um

    def _zone_shift_s(self, log: Series, doubts: list[str]) -> float:
        assert self._clocks
        ours, theirs = self._clocks
        for clock, series in ((ours, log), (theirs, self.series)):
            if not clock.exists:
                raise LogError(f"{series.table.path}: no dates to join the gauge by; {_ADVICE}")
        ours.take_order_from(theirs)
        theirs.take_order_from(ours)
        if ours.is_zoned == theirs.is_zoned:
            ours.steady_from_s = theirs.steady_from_s = max(ours.first_s(), theirs.first_s())
            return 0.0
        name = theirs.zone_name or ours.zone_name
        try:
            zone = ZoneInfo(name or "")
        except (KeyError, ValueError, OSError):
            doubts.append(
                "of the log and the gauge's file, only one states its time zone, so the other is taken "
                f"as UTC; if it is not, {_ADVICE}"
            )
            return 0.0
        self.series.notes.append(f"dates with no zone are in {name}")
        local = datetime.fromtimestamp((theirs if ours.is_zoned else ours).first_s(), UTC).replace(
            tzinfo=zone
        )
        ahead_s = local.replace(tzinfo=UTC).timestamp() - local.timestamp()
        return -ahead_s if ours.is_zoned else ahead_s

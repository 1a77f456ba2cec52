"""Chooses a table's columns, and works out from its first rows how their values are written."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import lru_cache

from drivers.logs.options import LogError, short_name
from drivers.logs.text import times
from drivers.logs.text.columns import AMBIENTS, READINGS, STEP_TIMES, Column
from drivers.logs.text.numbers import decimal_mark_of, number_in
from drivers.logs.text.table import Table, cell_at
from drivers.logs.text.units import ZERO_C, factor_of, key_of, unit_named
from drivers.sentinels import CELLS_C, HIGHEST_READ_C, LOWEST_READ_C

# In place of a unit, for values that carry their own.
CLOCK, DATE = "h:m:s", "date"
_ARBIN_UNITS = {"time_s": "s", "step_time_s": "s", "current_a": "A", "voltage_v": "V", "charge_ah": "Ah"}


@lru_cache(maxsize=256)
def direction_of(state: str) -> int | None:
    """1 for a charge, -1 for a discharge, 0 for a rest, and None if the state does not say."""
    key = key_of(state)
    if re.search("^d$|^dis$|dis?ch|dch|^dc|^c.d$|^d(cc|cv|rate)|entlad|放电", key) and key != "dcir":
        return -1
    if re.search("^c$|^cha$|charg|chg|^c.c$|^c(ccc|ccv|rate)$|^lade|充电", key) and key != "cccv":
        return 1
    return 0 if re.search("^r$|^rest|^pau|^ocv|^idle|搁置|静置", key) else None


class Layout:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.decimal_mark = decimal_mark_of(cell for cells in table.sample for cell in cells)
        self.columns: dict[str, Column] = {}
        candidates = table.candidates | {"temperature_c": self._thermometers()}
        for quantity, columns in candidates.items():
            if column := self._choose(quantity, columns):
                self.columns[quantity] = self._with_unit(quantity, column)
        self.counters = [self._with_unit("charge_ah", c) for c in table.candidates.get("charge_ah", [])]
        self.counter_electrode = self._counter_electrode()
        """Its potential is taken from the voltage column's, which is the working electrode's alone."""
        self.possible_v = (-math.inf, math.inf)
        """The size of any voltage that is a reading."""
        self.day_first: bool | None = False
        self._date_indexes: list[int] = []
        self._dates_are_counts = False
        self.date_kind = self._find_dates()
        """One of "zoned", "local", "daily" for a time of day, and None."""
        self.parse_time = self._time_parser()
        time = self.columns["time_s"]
        # Neware heads its step time "Time".
        is_neware = any(key_of(header) == "steptype" for header in table.headers)
        self.is_step_time = time.unit != DATE and (
            time.name in STEP_TIMES or (time.name == "time" and is_neware)
        )
        bare = [c for c in table.candidates.get("time_s", []) if c.name == "time" and c.index != time.index]
        if bare and is_neware:
            self.columns.setdefault("step_time_s", bare[0])

    def number(self, text: str) -> float | None:
        return number_in(text, self.decimal_mark)

    def date_s(self, cells: list[str]) -> float | None:
        text = self._date_text(cells)
        if self.date_kind == "daily":
            return times.duration_s(text)
        if self._dates_are_counts:
            return times.counted_date_s(text, self.decimal_mark)
        return times.written_date_s(text, bool(self.day_first))

    def step_time_s(self, cells: list[str]) -> float:
        """How long the row's step has lasted, or NaN."""
        if not (column := self.columns.get("time_s" if self.is_step_time else "step_time_s")):
            return math.nan
        text = cell_at(cells, column.index)
        if (value := self.number(text)) is None:
            return math.nan if (value := times.duration_s(text)) is None else value
        return value * factor_of("time_s", column.unit or self.columns["time_s"].unit)

    def _counter_electrode(self) -> Column | None:
        voltage, table = self.columns.get("voltage_v"), self.table
        if voltage and voltage.name == "ewe" and "voltage_v" not in table.options.columns:
            for index, header in enumerate(table.headers):
                column = Column(index, header.strip(), "V")
                if key_of(header) == "ecev" and any(map(self.number, table.values(column))):
                    return column
        return None

    def _date_text(self, cells: list[str]) -> str:
        return " ".join([cell_at(cells, index).strip() for index in self._date_indexes])

    def _thermometers(self) -> list[Column]:
        """Maccor gives each auxiliary input's unit in the column after it."""
        table = self.table
        columns = list(table.candidates.get("temperature_c", []))
        if "temperature_c" not in table.options.columns and table.sample:
            for index, header in enumerate(table.headers):
                key, beside = key_of(header), key_of(cell_at(table.sample[0], index + 1))
                if (re.fullmatch(r"aux\d+", key) and beside == "c") or re.match(r"(aux|log)temp", key):
                    columns.append(Column(index, header.strip(), None))
        return sorted(columns, key=lambda column: column.name in AMBIENTS)

    def _choose(self, quantity: str, columns: list[Column]) -> Column | None:
        table = self.table
        if quantity == "state":
            return max(columns, key=lambda c: any(direction_of(v) is not None for v in table.values(c)))
        if quantity == "temperature_c":
            # A dead probe reads what no cell has, or what no thermocouple has.
            for least_c, most_c in (CELLS_C, (LOWEST_READ_C, HIGHEST_READ_C)):
                for column in columns:
                    zero_c = ZERO_C["K"] * (column.unit == "K")
                    if any(
                        least_c < (self.number(v) or math.nan) + zero_c < most_c for v in table.values(column)
                    ):
                        return column
            return columns[0] if columns else None
        first, *others = columns
        if quantity in READINGS and any(key_of(other.header) == key_of(first.header) for other in others):
            advice = table.options.advice("column", quantity, str(first.index + 1))
            raise LogError(
                f"{table.path}: two columns are headed {first.header!r}; choose one, as with {advice}"
            )
        filled = [column for column in columns if table.values(column)]
        if quantity == "voltage_v":  # a lead that is not connected reads 0
            filled = [column for column in filled if any(map(self.number, table.values(column)))] or filled
        return next(iter(filled), first)

    def _with_unit(self, quantity: str, column: Column) -> Column:
        table, quantity = self.table, column.gauge if quantity == "expansion_um" else quantity
        unit = table.options.units.get(quantity) or column.unit
        unit = unit or unit_named(quantity, cell_at(table.units_row, column.index))
        keys = set(map(key_of, table.headers))
        # Some of Arbin's and Maccor's exports state no units.
        if not unit and {"datapoint", "testtime"} <= keys:
            unit = _ARBIN_UNITS.get(quantity)
        if not unit and "dpttime" in keys and quantity == "current_a":
            unit = "A"
        return replace(column, unit=unit)

    def _mostly(self, column: Column, parse: Callable[[str], object]) -> bool:
        results = [parse(text) for text in self.table.values(column)[:20]]
        return 2 * sum(result is not None and result is not False for result in results) > len(results)

    def _find_dates(self) -> str | None:
        columns = self.columns
        time, date = columns.get("time_s"), columns.pop("date", None)
        if time and (self._mostly(time, times.is_date) or (not date and self._is_epoch(time))):
            date = time
        if not date:
            return None
        self._date_indexes = [date.index]
        self._dates_are_counts = self._mostly(date, lambda v: times.counted_date_s(v, self.decimal_mark))
        kind: str | None = None
        if self._dates_are_counts:
            kind = "zoned" if self._is_epoch(date) else "local"
        elif self._mostly(date, times.is_date):
            kind = "zoned" if self._mostly(date, times.has_zone) else "local"
            if not any(":" in text for text in self.table.values(date)):
                clocks = self.table.candidates.get("time_s", [])
                clock = next(
                    (c for c in clocks if c.name == "time" and self._mostly(c, times.duration_s)), None
                )
                if not clock:
                    kind = None
                else:
                    self._date_indexes.append(clock.index)
                    time = None if time and time.index == clock.index else time
            self.day_first = times.day_comes_first(self._all_dates()) if kind else False
        elif self._mostly(date, times.duration_s):
            kind = "daily"
        if kind:
            columns["date"] = date
        if time is None or (time is date and not (self._dates_are_counts and time.unit)):
            columns["time_s"] = (
                replace(date, unit=DATE)
                if kind in ("zoned", "local")
                else self._with_unit(
                    "time_s", replace(date, unit=unit_named("time_s", date.header[len(date.name) :]))
                )
            )
        return kind

    def _is_epoch(self, column: Column) -> bool:
        to_s = factor_of("time_s", self.table.options.units.get("time_s") or column.unit)
        return self._mostly(
            column,
            lambda v: to_s * (self.number(v) or 0) > 1e9 and times.counted_date_s(v, self.decimal_mark),
        )

    def _all_dates(self) -> Iterator[str]:
        with closing(self.table.lines()) as lines:
            for number, line in enumerate(lines):
                if number < 10_000 or not number % 100:
                    yield self._date_text(self.table.split(line))

    def _time_parser(self) -> Callable[[str], float | None] | None:
        """None for plain numbers and for dates."""
        time = self.columns["time_s"]
        if time.unit == DATE or self._mostly(time, self.number):
            return None
        if self._mostly(time, times.two_fields):
            has_fraction = any(re.search("[.,]", text) for text in self.table.values(time))
            unit = {"h": "min", "min": "s"}.get(time.unit or "", time.unit)
            unit = self.table.options.units.get("time_s") or ("s" if has_fraction else unit)
            self.columns["time_s"] = replace(time, unit=unit)
            return lambda text: times.duration_s(text) if text.count(":") > 1 else times.two_fields(text)
        if self._mostly(time, times.duration_s):
            self.columns["time_s"] = replace(time, unit=CLOCK)
            return times.duration_s
        return None

    def unreadable(self, quantity: str) -> LogError:
        column = self.columns[quantity]
        example = "".join(f", only the like of {text[:40]!r}" for text in self.table.values(column)[:1])
        advice = self.table.options.advice("column", quantity, "HEADER")
        return LogError(
            f"{self.table.path}: no row has any {short_name(quantity)} under {column.header!r}{example}; "
            f"mend the file, or name another column with {advice}"
        )

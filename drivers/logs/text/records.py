"""Turns the lines of a table into numbers in our units."""

import math
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from operator import itemgetter

from drivers.logs.text.columns import ANODE, READINGS
from drivers.logs.text.layout import DATE, Layout
from drivers.logs.text.table import cell_at
from drivers.logs.text.units import ZERO_C, factor_of
from drivers.sentinels import CELLS_C, HIGHEST_READ_C, OUT_OF_RANGE, OVERLOAD, is_out_of_range

# Time, current, voltage, temperature, expansion, and the row's cells.
Record = tuple[float, float | None, float | None, float | None, float | None, list[str]]
PAUSE: Record = (math.nan, None, None, None, None, [])
"""In a file that is followed: there is no more for now."""
_QUANTITIES = (*READINGS, ANODE)
# What people and spreadsheets write in the first cell of a row of sums or means. Its time is a number too.
_SUMMARY_LABELS = frozenset(
    spelled + end
    for word in (
        *("Total", "Totals", "Grand Total", "Subtotal", "Sum", "Average", "Mean"),
        *("Ergebnis", "Summe", "Gesamt", "Mittelwert", "Totale", "Totaal", "合计", "总计", "合計", "集計"),
    )
    for spelled in (word, word.lower(), word.upper())
    for end in ("", ":")
)


class Records:
    def __init__(self, layout: Layout, repairs: Counter[str]) -> None:
        self._layout, self._table, self._repairs = layout, layout.table, repairs
        self._columns = columns = [layout.columns.get(quantity) for quantity in _QUANTITIES]
        self._factors = [
            factor_of(q, c.unit if c else None) for q, c in zip(_QUANTITIES, columns, strict=True)
        ]
        if gauge := columns[4]:
            self._factors[4] = self._table.options.um_per_count or factor_of(gauge.gauge, gauge.unit)
        self._zero_c = ZERO_C.get(columns[3].unit or "", 0.0) if columns[3] else 0.0
        self._time, self._gauge = layout.columns["time_s"], math.inf

    def __iter__(self) -> Generator[Record, None, None]:
        layout, table, columns = self._layout, self._table, self._columns[:-1]
        separator, zero_c = table.separator, self._zero_c
        least, most = table.named_width, len(table.headers)
        plain = layout.decimal_mark == "." and separator[0] != " " and not table.indent
        plain = plain and not layout.parse_time and self._time.unit != DATE and not layout.counter_electrode
        least_v, most_v = layout.possible_v
        readings = itemgetter(*[(column or self._time).index for column in columns])
        _, has_current, has_voltage, has_temperature, has_expansion = map(bool, columns)
        to_s, to_a, to_v, to_c, to_um, _ = self._factors
        with closing(table.lines()) as lines:
            for line in lines:
                # Most rows of most logs are plain numbers, and this way takes a tenth of the time.
                if plain and '"' not in line and least <= len(cells := line.split(separator)) <= most:
                    try:
                        time, current, voltage, temperature, expansion = map(float, readings(cells))
                    except ValueError:
                        pass
                    else:
                        celsius = temperature * to_c + zero_c if has_temperature else None
                        if (
                            math.hypot(time, current, voltage, expansion) < OVERLOAD
                            and (celsius is None or CELLS_C[0] <= celsius < HIGHEST_READ_C)
                            and voltage
                            and not (has_expansion and abs(expansion) in OUT_OF_RANGE)
                            and cells[0] not in _SUMMARY_LABELS
                            and least_v < abs(voltage * to_v) < most_v
                        ):
                            self._gauge = expansion
                            yield (
                                time * to_s,
                                current * to_a if has_current else None,
                                voltage * to_v if has_voltage else None,
                                celsius,
                                expansion * to_um if has_expansion else None,
                                cells,
                            )
                            continue
                if record := self.of_line(line) if line else PAUSE:
                    yield record

    def of_line(self, line: str) -> Record | None:
        """None for a line that is empty, has no time or sums up other rows."""
        table = self._table
        cells, width = table.split(line), len(table.headers)
        if not "".join(cells).strip(" \t\0\x1a") or "".join(cells[: table.indent]).strip():
            return None
        if cells[0].strip() in _SUMMARY_LABELS:
            self._repairs["rows dropped: totals or averages"] += 1
            return None
        if len(cells) < table.named_width:
            if line.count('"') % 2:
                cells = []  # a line break in quoted text has shifted its values
            elif not line.endswith("\n"):
                cells.pop()  # the file ends in the middle of this value
        if (time := self._time_in(cells)) is None:
            if table.is_header(cells) and _tidy(cells) != _tidy(table.headers) and not table.options.columns:
                raise table.error_at_line("the columns change here; split the file at this line")
            self._repairs["rows dropped: no usable time"] += 1
            return None
        if "".join(cells[width:]).strip():
            raise table.error_at_line(
                f"{len(cells)} values under {width} headers; "
                "if commas are both separator and decimal mark, save the log with semicolons"
            )
        current, voltage, temperature, expansion = [self._reading(cells, which) for which in range(1, 5)]
        if voltage is not None:
            voltage = self._of_the_cell_v(voltage, current, cells)
        return time * self._factors[0], current, voltage, temperature, expansion, cells

    def anode_v(self, cells: list[str]) -> float | None:
        return self._reading(cells, -1)

    def _of_the_cell_v(self, read_v: float, current_a: float | None, cells: list[str]) -> float | None:
        layout, voltage_v = self._layout, read_v
        if counter := layout.counter_electrode:
            voltage_v -= math.nan if (own := layout.number(cell_at(cells, counter.index))) is None else own
        if (read_v or abs(voltage_v) > 1 or not current_a) and layout.possible_v[0] < abs(
            voltage_v
        ) < layout.possible_v[1]:
            return voltage_v
        self._repairs[f"impossible values left out under {layout.columns['voltage_v'].header!r}"] += 1
        return None

    def _time_in(self, cells: list[str]) -> float | None:
        if self._time.unit == DATE:
            return self._layout.date_s(cells)
        return (self._layout.parse_time or self._layout.number)(cell_at(cells, self._time.index))

    def _reading(self, cells: list[str], which: int) -> float | None:
        if not (column := self._columns[which]):
            return None
        text = cell_at(cells, column.index)
        if (value := self._layout.number(text)) is None and column.unit:
            value = self._layout.number(text.strip().removesuffix(column.unit).removesuffix("°"))
        if value is not None and _QUANTITIES[which] == "expansion_um":
            is_out = is_out_of_range(value, self._gauge)
            value, self._gauge = (None, self._gauge) if is_out else (value, value)
        if value is not None:
            value *= self._factors[which]
            if _QUANTITIES[which] != "temperature_c":
                return value
            if CELLS_C[0] <= value + self._zero_c < HIGHEST_READ_C:
                return value + self._zero_c
        self._repairs[f"values missing under {column.header!r}"] += 1
        return None


def _tidy(cells: list[str]) -> list[str]:
    return [text for cell in cells if (text := cell.strip(" \ufeff"))]

"""Writes the log in an Excel workbook as text."""

import csv
import re
import warnings
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from drivers.logs.files.unpacking import check_archive, check_size
from drivers.logs.options import MOST_UNPACKED_BYTES, LogError
from drivers.logs.text.numbers import number_in

_DATA_SHEET = re.compile("record|detail|channel", re.IGNORECASE)
_LAST_ROW = 1_048_576
_MOST_EMPTY_CELLS = 30_000_000
_EMPTY_CELLS_PER_VALUE = 20  # are allowed on top, for a long log with unused columns
_CELLS_PER_EMPTY_ROW = 10
_HEADER_COLUMNS = 1000
_XML_BYTES_PER_TEXT_BYTE = 5


def from_workbook(
    path: Path, target: Path, is_header: Callable[[list[str]], bool], most_bytes: int, unused: list[str]
) -> Path:
    """Adds to `unused` the title of each other sheet that has numbers."""
    import openpyxl

    check_archive(path, min(_XML_BYTES_PER_TEXT_BYTE * most_bytes, MOST_UNPACKED_BYTES))
    rows = _Rows(path, most_bytes)
    with (
        warnings.catch_warnings(action="ignore"),  # about styles
        path.open("rb") as source,
        target.open("w", encoding="utf-8", newline="") as file,
    ):
        sheets = openpyxl.load_workbook(source, read_only=True, data_only=True).worksheets
        logs = [s for s in sheets if any(is_header(row[:_HEADER_COLUMNS]) for row in islice(rows.of(s), 100))]
        first, *others = [s for s in logs if _DATA_SHEET.match(s.title)] or logs or sheets[:1]
        # A long test runs on over sheets such as record, record_1, or Channel_6_1, Channel_6_2.
        stem = re.sub(r"(?<=\d)_1$", "", first.title)
        for other in others:
            if not re.fullmatch(rf"{re.escape(stem)}[_ ]+\(?\d+\)?", other.title):
                raise LogError(
                    f"{path}: sheets {first.title!r} and {other.title!r} both hold a log; save one as CSV"
                )
        table: Iterator[list[str]] = chain.from_iterable(map(rows.of, (first, *others)))
        header = next(filter(is_header, islice(rows.of(first), 100)), [""])
        for sheet in sheets:
            if sheet in (first, *others):
                continue
            start = list(islice(rows.of(sheet), 100))
            if sheet.title.lower().startswith("aux") and header[:1] in (row[:1] for row in start[:3]):
                table = _joined(table, header, rows.of(sheet))
            elif any(number_in(cell) is not None for row in start for cell in row[:_HEADER_COLUMNS]):
                unused.append(sheet.title)
        csv.writer(file, delimiter="\t").writerows(table)
    return target


def _joined(table: Iterator[list[str]], header: list[str], aux: Iterator[list[str]]) -> Iterator[list[str]]:
    """Neware keeps its auxiliary inputs on sheets of their own, with the record's number first."""
    own = next(row for row in aux if row[:1] == header[:1])
    places = [place for place, name in enumerate(own) if name and name not in header]
    by_number = {row[0]: [row[p] if p < len(row) else "" for p in places] for row in chain([own], aux) if row}
    width = len(header)
    for row in table:
        width = len(row) if row[:1] == header[:1] else width
        yield [*row, *[""] * (width - len(row)), *by_number.get(row[0], ())] if row else row


class _Rows:
    """A few bytes of a sheet can name a far row, a far column or a long shared text, so each has a limit."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self._path, self._most_bytes = path, most_bytes
        self._packed_bytes = path.stat().st_size
        self._text_bytes = self._values = self._empty_cells = 0

    def of(self, sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # Neware declares one cell
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            # openpyxl makes up an empty row for each number that the sheet skips, and likewise cells.
            if number > _LAST_ROW and not row:
                raise self._error(sheet, f"a row number past {_LAST_ROW}, which is a worksheet's limit")
            values = [value for value in row if value is not None]
            self._values += len(values)
            self._empty_cells += len(row) - len(values) if row else _CELLS_PER_EMPTY_ROW
            if self._empty_cells > _MOST_EMPTY_CELLS + _EMPTY_CELLS_PER_VALUE * self._values:
                raise self._error(sheet, f"over {_MOST_EMPTY_CELLS} empty cells, which is the limit")
            if values:
                self._text_bytes += sum(len(value) for value in values if isinstance(value, str))
                check_size(self._path, self._text_bytes, self._packed_bytes, self._most_bytes)
            yield ["" if value is None else _cell_text(value) for value in row] if values else []

    def _error(self, sheet: Any, what: str) -> LogError:
        return LogError(f"{self._path}: sheet {sheet.title!r} has {what}; export the test as text")


def _cell_text(value: object) -> str:
    if isinstance(value, datetime) and value.year == 1900:  # a duration of a day or more
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return f"0:0:{value.total_seconds()}"
    return " ".join(str(value).split())

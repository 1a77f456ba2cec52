"""Streams the rows of a log, and counts every repair that it makes."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

from drivers.logs.columns import QUANTITIES, REQUIRED, Column, find_columns, usual_header
from drivers.text_files import encoding_of

_SEPARATORS = ",;\t|"
_MOST_PREAMBLE_LINES = 200
_LONGEST_LINE = 100_000
_OVERLOAD = 1e30  # meters write 9.9e37


class LogError(Exception):
    """A log cannot be read. The message names the file and says what to do."""


class Row(NamedTuple):
    time_s: float
    current_a: float | None
    voltage_v: float | None
    temperature_c: float | None
    expansion_um: float | None


class Log:
    """An open log. Iterating gives its rows, with time strictly rising."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.repairs = Counter[str]()
        try:
            self._size = path.stat().st_size
            self._bytes = path.open("rb")
        except OSError as error:
            raise LogError(f"{path}: {error.strerror}") from error
        self.encoding = encoding_of(self._bytes.peek())
        self._text = io.TextIOWrapper(self._bytes, self.encoding, errors="replace")
        self._line_number = 0
        try:
            self._separator, self._width, self.columns = self._read_header()
        except LogError:
            self._text.close()
            raise
        self._ordered = [self.columns.get(quantity) for quantity in QUANTITIES]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._text.close()

    @property
    def fraction_read(self) -> float:
        return self._bytes.tell() / self._size if self._size else 0.0

    def __iter__(self) -> Iterator[Row]:
        latest_s = -math.inf
        for row in filter(None, map(self.row, self._lines())):
            if row.time_s <= latest_s:
                self.repairs[
                    f"rows dropped: time {'repeats' if row.time_s == latest_s else 'steps back'}"
                ] += 1
            else:
                latest_s = row.time_s
                yield row
        if latest_s == -math.inf:
            raise LogError(f"{self.path}: no row has a number under {self.columns['time_s'].header!r}")

    def row(self, line: str) -> Row | None:
        """None for a line that is empty or has no time. It works on a closed log too."""
        cells = _split(line, self._separator)
        if len(cells) > self._width and any(cell.strip() for cell in cells[self._width :]):
            raise LogError(
                f"{self.path}, line {self._line_number}: {len(cells)} values under {self._width} "
                "headers; if commas are both separator and decimal mark, save the log with semicolons"
            )
        if not line.strip(f'{self._separator}" \t'):
            return None
        cells += [""] * (self._width - len(cells))
        time_s, *readings = [self._number(cells[c.index], c) if c else None for c in self._ordered]
        if time_s is None:
            self.repairs["rows dropped: no usable time"] += 1
            return None
        return Row(time_s, *readings)

    def _lines(self) -> Iterator[str]:
        while line := self._text.readline(_LONGEST_LINE):
            self._line_number += 1
            if len(line) == _LONGEST_LINE:
                raise LogError(
                    f"{self.path}, line {self._line_number}: over {_LONGEST_LINE} characters; is it a table?"
                )
            yield line.rstrip("\n")

    def _read_header(self) -> tuple[str, int, dict[str, Column]]:
        best: dict[str, list[Column]] = {}
        for line in islice(self._lines(), _MOST_PREAMBLE_LINES):
            for separator in _SEPARATORS:
                headers = _split(line, separator)
                found = find_columns(headers)
                if all(quantity in found for quantity in REQUIRED):
                    for first, *others in found.values():
                        if others:
                            raise LogError(
                                f"{self.path}: two columns are headed {first.header!r}; remove one"
                            )
                    return (
                        separator,
                        len(headers),
                        {quantity: columns[0] for quantity, columns in found.items()},
                    )
                best = max(best, found, key=len)
        missing = " or ".join(repr(usual_header(quantity)) for quantity in REQUIRED if quantity not in best)
        raise LogError(f"{self.path}: no column is headed {missing}; save the log as BDF CSV")

    def _number(self, text: str, column: Column) -> float | None:
        try:
            value = float(text)
        except ValueError:
            try:
                value = float(text.replace(",", ".").replace("−", "-"))
            except ValueError:
                value = math.nan
        if abs(value) < _OVERLOAD:
            return value * column.factor
        if column is not self.columns["time_s"]:
            self.repairs[f"values missing under {column.header!r}"] += 1
        return None


def _split(line: str, separator: str) -> list[str]:
    # Each line is parsed alone, so that a stray quote cannot swallow the rows after it.
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)

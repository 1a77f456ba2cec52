"""Finds the table in a text file, and streams its cells."""

import csv
import io
import re
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

from drivers.logs.files.containers import as_text
from drivers.logs.files.tail import Tail
from drivers.logs.files.unpacking import LONGEST_LINE
from drivers.logs.options import LogError, LogOptions, cannot_open
from drivers.logs.text.analogue import with_analogue_inputs
from drivers.logs.text.annotated import without_annotations
from drivers.logs.text.columns import BDF_HEADERS, READINGS, Column, find_columns
from drivers.logs.text.labview import with_labviews_header
from drivers.logs.text.numbers import number_in
from drivers.logs.text.units import is_unit
from drivers.text_files import encoding_of, is_binary

_SEPARATORS = (",", ";", "\t", "|", "  ", " ")
_MOST_PREAMBLE_LINES = 1000
_MOST_PREAMBLE_CHARACTERS = 500_000
_SAMPLE_LINES = 200
_LONGEST_HEADER = 20_000
# A spreadsheet that opened each row as one cell saves it so, with its own empty cells after it.
_WRAPPED = re.compile(r'"((?:[^"]++|"")*+)"[,;\t]*')


class Table:
    """Holds no file open but while its lines are read."""

    def __init__(
        self, path: Path, options: LogOptions, required: tuple[str, ...], scratch: Callable[[], Path]
    ) -> None:
        self.path, self.options, self._required = path, options, required
        self.doubts: list[str] = []
        self.unused_sheets: list[str] = []
        self.tail: Tail | None = None
        self._text_path = as_text(
            path, scratch, self.is_header, options.most_unpacked_bytes, self.doubts, self.unused_sheets
        )
        self.line_number = self._read_bytes = 0
        with self._text_path.open("rb") as file:
            self.encoding = encoding_of(start := file.read(65536))
            self._size = file.seek(0, io.SEEK_END)
        if not self._size:
            raise LogError(f"{path}: the file is empty; export the test again")
        try:
            head = self._head()
            self._data_from, self.separator, self.headers = self._find_header(head)
        except LogError:
            if is_binary(start):
                raise LogError(f"{path}: this is a binary file; export the test as text or xlsx") from None
            raise
        self.named_width = max(i for i, header in enumerate(self.headers, 1) if header.strip())
        self.preamble = head[: self._data_from]
        self.candidates = find_columns(self.headers, options.columns, options.usual_gauge)
        self.sample = [self.split(line) for line in head[self._data_from :][:_SAMPLE_LINES]]
        self.sample = [cells for cells in self.sample if "".join(cells).strip()]
        self.units_row: list[str] = []
        indexes = [column.index for quantity in required for column in self.candidates.get(quantity, ())]
        if self.sample and not any(re.search(r"\d", cell_at(self.sample[0], i)) for i in indexes):
            self.units_row = self.sample.pop(0)
            self._data_from += [self.split(line) for line in head[self._data_from :]].index(
                self.units_row
            ) + 1
        # Neware nests records under rows for cycles and steps, each kind with a header of its own.
        self.indent = 0
        if not self.headers[0].strip() and re.match(r"\W+step", "".join(self.preamble[-2:-1]), re.IGNORECASE):
            self.indent = next(i for i, header in enumerate(self.headers) if header.strip())
            self.sample = [cells for cells in self.sample if not "".join(cells[: self.indent]).strip()]

    @property
    def fraction_read(self) -> float:
        return min(1.0, self._read_bytes / self._size)

    def lines(self, skip: int | None = None) -> Generator[str, None, None]:
        """Those under the header, with their line ends. Once it is followed, an empty one is a pause."""
        skip = self._data_from if skip is None else skip
        try:
            with closing(
                self.tail.lines(self._looks_whole) if self.tail else self._written_lines()
            ) as written:
                plain = with_analogue_inputs(with_labviews_header(without_annotations(written)))
                for number, line in islice(enumerate(plain, 1), skip, None):
                    self.line_number = number
                    if len(line) == LONGEST_LINE:
                        raise self.error_at_line(f"over {LONGEST_LINE} characters; is it a table?")
                    yield line
        except OSError as error:
            raise cannot_open(self.path, error) from error
        except csv.Error as error:
            raise self.error_at_line("the next row has a text that is too long, or an open quote") from error
        except UnicodeError as error:
            raise LogError(f"{self.path}: not {self.encoding} text; save it as UTF-8") from error
        self._read_bytes = self._size

    def follow(self) -> Tail:
        """Its lines then have no end."""
        self.tail = Tail(self.path, self.encoding)
        return self.tail

    def _written_lines(self) -> Generator[str, None, None]:
        is_growing = self.options.is_growing
        with self._text_path.open("rb") as raw, io.TextIOWrapper(raw, self.encoding, "replace") as file:
            for number, line in enumerate(iter(partial(file.readline, LONGEST_LINE), "")):
                if is_growing and not line.endswith("\n") and len(line) < LONGEST_LINE:
                    return
                if not number % 256:
                    self._read_bytes = raw.tell()
                yield line

    def _looks_whole(self, line: str, before: Sequence[str]) -> bool:
        """It has as many values as the rows before it, and its last is as long as each of theirs."""
        cells = self.split(line)
        rows = [
            row for row in map(self.split, before) if any(number_in(cell) is not None for cell in row[:9])
        ]
        shapes = {(len(row), len("".join(row[-1:]).lstrip("+- "))) for row in (*rows, cells)}
        return bool(rows) and len(shapes) == 1

    def split(self, line: str) -> list[str]:
        return _split(line, self.separator)

    def values(self, column: Column) -> list[str]:
        """The first few that are not empty."""
        return [text for cells in self.sample if (text := cell_at(cells, column.index).strip())]

    def error_at_line(self, message: str) -> LogError:
        return LogError(f"{self.path}, line {self.line_number}: {message}")

    def is_header(self, cells: list[str]) -> bool:
        return not self._missing(cells)

    def _missing(self, cells: list[str]) -> list[str]:
        found = find_columns(cells, self.options.columns)
        named = [quantity for quantity, header in self.options.columns.items() if header != "none"]
        found |= {column.gauge: [column] for column in found.get("expansion_um", ()) if column.gauge in named}
        if "date" in found and "time_s" not in named:
            found["time_s"] = found["date"]
        return [quantity for quantity in dict.fromkeys((*named, *self._required)) if quantity not in found]

    def _head(self) -> list[str]:
        with closing(self.lines(0)) as lines:
            return [line[:_LONGEST_HEADER] for line in islice(lines, _MOST_PREAMBLE_LINES + _SAMPLE_LINES)]

    def _find_header(self, head: list[str]) -> tuple[int, str, list[str]]:
        closest: tuple[int, int, list[str]] = (-99, 0, [])
        searched = 0
        for number, line in enumerate(head[: _MOST_PREAMBLE_LINES + 1]):
            if (searched := searched + len(line)) > _MOST_PREAMBLE_CHARACTERS:
                break
            for separator in (separator for separator in _SEPARATORS if separator in line):
                cells = _split(line, separator)
                if not (missing := self._missing(cells)):
                    found = find_columns(cells, self.options.columns)
                    reading = found[self._required[-1]][0].index
                    if _is_data(cells, reading) and self.options.columns:
                        return number, separator, [f"column {i + 1}" for i in range(len(cells))]
                    below = [
                        _split(text, separator) for text in head[number + 1 : number + 50] if text.strip()
                    ]
                    if self._heads(cells, below, reading, separator):
                        return number + 1, separator, cells
                elif separator.strip(" ") and (-len(missing), len(cells)) > closest[:2]:
                    closest = (-len(missing), len(cells), cells)
        if sum(bool(re.match(r"\W*\d", line)) for line in head) == 1:
            raise LogError(f"{self._no_header(closest[2])}. The file has only one row of numbers")
        raise self._no_header(_row_above_the_numbers(head) or closest[2])

    def _heads(self, cells: list[str], below: list[list[str]], reading: int, separator: str) -> bool:
        """Whether this is the header, and not a line of the preamble with the same words."""
        by_position = all(self.options.columns.get(q, "").isdecimal() for q in self._required)
        if by_position or not separator.strip(" "):
            has_units_row = not by_position and len(below) > 1
            return all(len(row) == len(cells) and _is_data(row, reading) for row in below[has_units_row:4])
        for row in below:
            if _is_data(row, reading):
                return True
            if self.is_header(row) and any(map(str.strip, row)):
                return False
        return len(below) < 3 or len(below[-1]) > reading

    def _no_header(self, cells: list[str]) -> LogError:
        if not (missing := self._missing(cells)):
            missing = list(self._required)
        if (wanted := self.options.columns.get(missing[0])) is not None:
            problem = f"no column is headed {wanted!r}"
        else:
            usual = (
                repr(BDF_HEADERS[READINGS.index(quantity)]) for quantity in missing if quantity in READINGS
            )
            problem = f"no column is headed {' or '.join(usual)}, or the like"
        seen = ", ".join(repr(cell.strip()[:30]) for cell in cells[:20] if cell.strip())
        advice = self.options.advice("column", missing[0], "HEADER")
        return LogError(f"{self.path}: {problem}; name it with {advice}" + f"\nIt has {seen}" * bool(seen))


def cell_at(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _is_data(cells: list[str], reading: int) -> bool:
    return number_in(cell_at(cells, reading)) is not None


def _row_above_the_numbers(head: list[str]) -> list[str]:
    """The header of a table whose columns we do not know, passing over a row of units."""

    def numbers(cells: list[str]) -> int:
        return sum(number_in(cell) is not None for cell in cells[:100])

    def is_units(cells: list[str]) -> bool:
        named = [cell for cell in cells if cell.strip()]
        return 2 * sum(map(is_unit, named)) > len(named)

    lines = [line for line in head if line.strip()]
    middle = "".join(lines[-2:][:1])  # the last line may be cut off
    separator = max(_SEPARATORS[1:] + _SEPARATORS[:1], key=lambda s: min(numbers(_split(middle, s)), 2))
    rows = [_split(line, separator) for line in lines[:-1] or lines]
    width = len(rows[-1]) if rows else 0
    for index in reversed(range(len(rows))):
        if not numbers(rows[index]) and len(rows[index]) >= max(2, width / 2):
            above = rows[index - 1] if index else []
            return above if len(above) >= width / 2 and is_units(rows[index]) else rows[index]
    return []


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\n")
    if line.startswith('"') and (wrapped := _WRAPPED.fullmatch(line)) and separator in wrapped[1]:
        line = wrapped[1].replace('""', '"')
    # Each line is parsed alone, so that a stray quote cannot swallow the rows after it.
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.strip() if separator[0] == " " else line
        return next(csv.reader([line], delimiter=separator[0], skipinitialspace=True))
    if separator[0] == " ":
        return line.split() if separator == " " else re.split(r"\s{2,}", line.strip())
    return line.split(separator)

"""Watches the end of a log that another program is writing."""

import os
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from drivers.logs.options import LogError, LogOptions, cannot_open
from drivers.logs.reader import Row
from drivers.logs.series import Series
from drivers.logs.text.columns import GAUGE_QUANTITIES, READINGS, positions_of
from drivers.logs.text.layout import direction_of
from drivers.logs.text.records import Records
from drivers.logs.text.table import cell_at
from drivers.logs.text.units import unit_in, unit_named
from drivers.logs.unit_checks import unit_needed

_TAIL_BYTES = 65536
_HEAD_BYTES = 64
_SURVEYED_ROWS = 2000
_ENOUGH_ROWS = 20


class NewRow(NamedTuple):
    row: Row
    cells: list[str]
    log: Series

    def gauge_reading(self, header: str | None) -> tuple[float, str]:
        """From that column, or else from the log reader's choice. With its unit, if it has one."""
        table, layout = self.log.table, self.log.layout
        column = layout.columns.get("expansion_um")
        places = positions_of(header, table.headers) if header else [column.index] if column else []
        if not places:
            wanted = f"headed {header!r}" if header else "of thickness, force or pressure"
            raise LogError(f"{table.path}: no column is {wanted}; give its header as the gauge's input")
        name = table.headers[places[0]].strip()
        if (value := layout.number(cell_at(self.cells, places[0]))) is None:
            raise LogError(f"{table.path}: the newest row has no value under {name!r}")
        stated = cell_at(table.units_row, places[0])
        units = (unit_in(name, q) or unit_named(q, stated) for q in ("voltage_v", *GAUGE_QUANTITIES))
        return value, (column.unit if column and not header else next(filter(None, units), None)) or ""


class Follower:
    """The file is open only while it is looked at, so that its writer can rename or replace it on Windows."""

    def __init__(self, path: Path, options: LogOptions) -> None:
        self._path, self._options = path, options
        self._log: Series | None = None
        self._head = b""
        self._last_line: str | None = None
        self._size = 0

    def newest_row(self) -> NewRow | None:
        """The last whole row, if it is new. Rows there at the first look may be old, and are skipped."""
        try:
            with self._path.open("rb") as file:
                head, size = file.read(_HEAD_BYTES), file.seek(0, os.SEEK_END)
                file.seek(max(0, size - _TAIL_BYTES) // 4 * 4)  # on a boundary of any encoding's units
                tail = file.read(_TAIL_BYTES + 4)
        except OSError as error:
            self._log = self._last_line = None
            raise cannot_open(self._path, error) from error
        if size < self._size or not head.startswith(self._head):
            self._log = self._last_line = None  # another test, perhaps with other columns
        # How a log writes its values shows only once it has some.
        if self._log is None or (size != self._size and self._log.survey.rows < _ENOUGH_ROWS):
            self._log = Series(self._path, self._options, READINGS[:3], _SURVEYED_ROWS)
        if not self._log.table.is_text:
            raise LogError(f"{self._path}: only a text file can be followed; export the test as text")
        self._head, self._size = head, size
        encoding = self._log.table.encoding
        byte_order = head[:4] if encoding in ("utf-16", "utf-32") else b""
        lines = (byte_order + tail).decode(encoding, "replace").replace("\r", "\n").split("\n")[1:-1]
        line = next((line for line in reversed(lines) if line.strip()), "")
        previous, self._last_line = self._last_line, line
        return _row(self._log, line) if previous not in (None, line) else None


def _row(log: Series, line: str) -> NewRow | None:
    if not (record := Records(log.layout, Counter()).of_line(line + "\n")):
        return None
    row, state = Row(*record[:5]), log.survey.unsigned_state()
    if row.current_a and not log.layout.columns["current_a"].unit:
        raise unit_needed(log.layout, "current_a")
    if row.current_a and state and direction_of(cell_at(record[5], state.index)) == -1:
        row = row._replace(current_a=-abs(row.current_a))
    return NewRow(row, record[5], log)

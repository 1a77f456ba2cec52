"""One file, opened: its table, its units and its rows in order."""

import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from drivers.logs.options import LogError, LogOptions, short_name
from drivers.logs.text.layout import Layout
from drivers.logs.text.records import Record, Records
from drivers.logs.text.table import Table
from drivers.logs.text.units import unit_names
from drivers.logs.timing.timeline import Timeline
from drivers.logs.unit_checks import settled

SURVEYED_ROWS = 100_000


class Series:
    def __init__(self, path: Path, options: LogOptions, required: tuple[str, ...]) -> None:
        self.repairs = Counter[str]()
        self.notes: list[str] = []
        self._scratch_folders: list[str] = []
        self.close = weakref.finalize(self, _remove, self._scratch_folders)
        self.table = Table(path, options, required, self._scratch)
        self.layout = Layout(self.table)
        self.survey = settled(self.layout, SURVEYED_ROWS, self.notes)
        self.timeline = Timeline(self.layout, self.survey.stamps, self.repairs)

    def __iter__(self) -> Generator[tuple[float, Record], None, None]:
        self.repairs.clear()
        self.timeline = Timeline(self.layout, self.survey.stamps, self.repairs)
        with closing(iter(Records(self.layout, self.repairs))) as records:
            yield from self.timeline.rising(records)

    @property
    def used_indexes(self) -> list[int]:
        return [column.index for column in self.layout.columns.values()]

    def require(self, *quantities: str) -> None:
        """LogError unless the file has readings of each."""
        if not self.survey.rows and not self.table.sample:
            raise LogError(f"{self.table.path}: no row stands under the header; export the test again")
        for quantity in quantities if self.survey.rows else ("time_s",):
            if quantity not in self.survey.seen and self.survey.is_whole:
                raise self.layout.unreadable(quantity)

    def expansion_has_unit(self) -> bool:
        return bool(self.layout.columns["expansion_um"].unit or self.table.options.um_per_count)

    def unit_advice(self) -> str:
        """For a gauge's column that has no unit."""
        quantity = self.layout.columns["expansion_um"].gauge
        first, second, *_ = unit_names(quantity)
        return f"give --gauge-scale in {first} per count, or --unit {short_name(quantity)}={first}|{second}"

    def _scratch(self) -> Path:
        self._scratch_folders.append(tempfile.mkdtemp(prefix="swellbench-"))
        return Path(self._scratch_folders[-1]) / "log.txt"


def _remove(folders: list[str]) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)

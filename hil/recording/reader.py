"""Reads a run, even while it is being written. Each query is short, so that none holds the writer up."""

import json
import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from drivers.roles import ROLES, measures_of
from estimator import Cell, CellError, Estimate, Event, Health, Sample
from estimator.cells.bpx_file import cell_from
from estimator.measurands import MEASURANDS, Measurand
from hil.core.caveats import made_up_readings
from hil.core.errors import InputError
from hil.core.fields import CLAMPED_FIELDS, ESTIMATE_FIELDS, HEALTH_FIELDS, SAMPLE_FIELDS, TRUTH_FIELDS
from hil.core.messages import Measurement, Notice, Report
from hil.recording.schema import APPLICATION_ID, COLUMNS, FILE_NAME, FORMAT_VERSION, view_as_current

_CHUNK_ROWS = 5000
_NO_END = 2**62
_SAMPLE_COLUMNS = ("time_s", "unix_time_s", "resumed", *SAMPLE_FIELDS)


def explained(error: sqlite3.Error) -> str:
    remedies = {
        sqlite3.SQLITE_BUSY: "close the program that has it open",
        sqlite3.SQLITE_CORRUPT: "the manual's page on long runs says how to recover it",
        sqlite3.SQLITE_FULL: "free some disk space",
        sqlite3.SQLITE_IOERR: "check the disk, and free some space",
    }
    remedy = remedies.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
    return f"{error}; {remedy}" if remedy else str(error)


def is_run(path: Path) -> bool:
    return path.is_dir() or path.name == FILE_NAME


class Run:
    """InputError for whatever cannot be read. One thread may use it at a time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder = folder.parent if folder.name == FILE_NAME and folder.is_file() else folder
        if not (folder / FILE_NAME).is_file():
            raise InputError(f"{folder} is not a run's folder: it has no {FILE_NAME}")
        try:
            # SQLite takes a Windows share's server only as part of the path.
            uri = re.sub(r"^file://(?!/)", "file:////", (folder / FILE_NAME).absolute().as_uri()) + "?mode=ro"
            self._database = sqlite3.connect(uri, uri=True, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"{folder / FILE_NAME} cannot be opened: {error}") from error
        try:
            self._check_format()
        except InputError:
            self._database.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def query(self, sql: str, *values: object) -> list[Any]:
        with self._reading():
            return self._database.execute(sql, values).fetchall()

    def files(self) -> list[Path]:
        return list(self.folder.glob(f"{FILE_NAME}*"))

    @property
    def bench(self) -> str:
        return self.query("SELECT bench FROM starts LIMIT 1")[0][0]

    def channel_names(self) -> list[str]:
        return [name for (name,) in self.query("SELECT name FROM channels ORDER BY id")]

    def channels(self) -> dict[str, "RecordedChannel"]:
        return {name: self._named(name) for name in self.channel_names()}

    def channel(self, name: str | None) -> "RecordedChannel":
        """With no name, the only one."""
        names = self.channel_names()
        if name is None and len(names) == 1:
            (name,) = names
        if name is None or name not in names:
            raise InputError(f"{self.folder}: choose a channel with --channel; it has {', '.join(names)}")
        return self._named(name)

    def _named(self, name: str) -> "RecordedChannel":
        (row,) = self.query("SELECT id, name, cell, cell_file, settings FROM channels WHERE name = ?", name)
        return RecordedChannel(self, *row[:3], *map(json.loads, row[3:]))

    def _check_format(self) -> None:
        (kind,), (version,) = (self.query(f"PRAGMA {name}")[0] for name in ("application_id", "user_version"))
        if kind != APPLICATION_ID:
            raise InputError(f"{self.folder / FILE_NAME} is not a swellbench recording")
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(f"{self.folder} has format version {version}; upgrade swellbench to read it")
        with self._reading():
            view_as_current(self._database)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(f"{self.folder / FILE_NAME} cannot be read: {explained(error)}") from error


@dataclass(frozen=True)
class RecordedChannel:
    run: Run
    id: int
    name: str
    cell_name: str
    cell_file: dict[str, Any]
    settings: dict[str, Any]
    """Its table in the config of the run's first start."""

    def tables(self) -> list[dict[str, Any]]:
        """Its table in the config of each start that had it."""
        configs = self.run.query("SELECT config FROM starts ORDER BY rowid")
        return list(filter(None, (json.loads(config)["channels"].get(self.name) for (config,) in configs)))

    @cached_property
    def measurand(self) -> Measurand:
        """A gauge may have been added at a later start, but never changed for another kind."""
        gauge: dict[str, Any] = next((table["gauge"] for table in self.tables() if "gauge" in table), {})
        return MEASURANDS[measures_of(gauge)]

    def made_up_readings(self) -> list[str]:
        drivers = (
            {role: table[role]["driver"] for role in ROLES if role in table} for table in self.tables()
        )
        return list(dict.fromkeys(filter(None, map(made_up_readings, drivers))))

    def cell(self) -> Cell:
        try:
            return cell_from(self.cell_name, self.cell_file)
        except CellError as error:
            raise InputError(f"{self.run.folder}: its cell file: {error}") from error

    def last(self, table: str, *columns: str) -> tuple[Any, ...] | None:
        sql = f"SELECT {', '.join(columns)} FROM {table} WHERE channel = ? ORDER BY seq DESC LIMIT 1"
        return next(iter(self.run.query(sql, self.id)), None)

    def last_seq(self, table: str) -> int:
        return (self.last(table, "seq") or (-1,))[0]

    def trusted_health(self, before: int) -> Health:
        """The last one before this sample that was known, and no mismatch."""
        rows = self.run.query(
            f"SELECT {', '.join(f'healths.{name}' for name in HEALTH_FIELDS)} FROM healths "
            "JOIN estimates USING (channel, seq) WHERE channel = ? AND seq < ? "
            "AND lli IS NOT NULL AND quality != 'mismatch' ORDER BY seq DESC LIMIT 1",
            *(self.id, before),
        )
        return Health(**dict(zip(HEALTH_FIELDS, *rows, strict=True))) if rows else Health()

    def progress(self) -> dict[str, Any]:
        rows = self.run.query("SELECT state FROM progress WHERE channel = ?", self.id)
        return json.loads(rows[0][0]) if rows else {}

    def chunks(
        self,
        tables: Sequence[str],
        columns: Sequence[str],
        first: int = 0,
        last: int = _NO_END,
    ) -> Iterator[list[Any]]:
        """Rows of `seq` and these columns. Where a later table lacks a row of the first, it gives None."""
        joins = "".join(f" LEFT JOIN {table} USING (channel, seq)" for table in tables[1:])
        names = (f"{next(t for t in tables if name in COLUMNS[t])}.{name}" for name in columns)
        sql = (
            f"SELECT seq, {', '.join(names)} FROM {tables[0]}{joins} "
            "WHERE channel = ? AND seq BETWEEN ? AND ? ORDER BY seq LIMIT ?"
        )
        last = min(last, self.last_seq(tables[0]))  # a run that is being written may never let us catch up
        while rows := self.run.query(sql, self.id, first, last, _CHUNK_ROWS):
            yield rows
            first = rows[-1][0] + 1

    def measurements(self, first: int = 0, last: int = _NO_END) -> Iterator[Measurement]:
        for rows in self.chunks(["samples"], _SAMPLE_COLUMNS, first, last):
            yield from map(_measurement, rows)

    def reports(self, first: int, last: int) -> list[Report]:
        """As they were made, except that only a new health is filled in."""
        healths, truths = (
            {row[0]: row[1:] for rows in self.chunks([table], COLUMNS[table], first, last) for row in rows}
            for table in ("healths", "truths")
        )
        reports = []
        for rows in self.chunks(
            ["estimates", "samples"], _SAMPLE_COLUMNS + COLUMNS["estimates"], first, last
        ):
            for row in rows:
                measurement, (*estimated, limit_a) = _measurement(row), row[1 + len(_SAMPLE_COLUMNS) :]
                if row[0] in truths:
                    true = zip(TRUTH_FIELDS, truths[row[0]], strict=True)
                    measurement.truth = {n: v for n, v in true if v is not None or n not in CLAMPED_FIELDS}
                *health, set_aside = healths.get(row[0], [0])
                estimate = Estimate(**dict(zip(ESTIMATE_FIELDS, estimated, strict=True)))
                known = Health(**dict(zip(HEALTH_FIELDS, health, strict=False)))
                reports.append(
                    Report(self.name, measurement, estimate, known, set_aside, limit_a, bool(health))
                )
        return reports

    def events(self, first: int = 0, last: int = _NO_END) -> list[Notice]:
        return [
            Notice(self.name, time_s, unix_time_s, Event(*event), seq)
            for rows in self.chunks(["events"], COLUMNS["events"], first, last)
            for seq, time_s, unix_time_s, *event in rows
        ]


def _measurement(row: Sequence[Any]) -> Measurement:
    return Measurement(
        row[0], row[1], row[2], Sample(row[1], *row[4 : 4 + len(SAMPLE_FIELDS)]), resumed=bool(row[3])
    )

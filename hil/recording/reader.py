"""Reads a run, even while it is being written. Each query is short, so that none holds the writer up."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, Self

from drivers.roles import ROLES, measures_of
from estimator import Cell, CellError, Estimate, Event, Health, Sample
from estimator.cells.bpx_file import cell_from
from estimator.measurands import MEASURANDS, Measurand
from hil.config.metadata import Plain
from hil.core.caveats import made_up_readings
from hil.core.errors import InputError
from hil.core.fields import CLAMPED_FIELDS, ESTIMATE_FIELDS, HEALTH_FIELDS, SAMPLE_FIELDS, TRUTH_FIELDS
from hil.core.lock import sqlite_uri
from hil.core.messages import Measurement, Notice, Report
from hil.recording.schema import (
    APPLICATION_ID,
    BRIDGE_FIELDS,
    COLUMNS,
    FILE_NAME,
    FORMAT_VERSION,
    view_as_current,
)

_CHUNK_ROWS = 5000
_NO_END = 2**62
_SAMPLE_COLUMNS = ("time_s", "unix_time_s", "resumed", *BRIDGE_FIELDS, *SAMPLE_FIELDS)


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
            uri = f"{sqlite_uri(folder / FILE_NAME)}?mode=ro"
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
        """The latest test of each."""
        return {name: self._test(name, None) for name in self.channel_names()}

    def channel(self, name: str | None, test: int | None = None) -> "RecordedChannel":
        """With no name, the only one. With no test, its latest."""
        names = self.channel_names()
        if name is None and len(names) == 1:
            (name,) = names
        if not names:
            raise InputError(f"{self.folder}: no channel has been started in this run")
        if name is None or name not in names:
            raise InputError(f"{self.folder}: choose a channel with --channel; it has {', '.join(names)}")
        return self._test(name, test)

    def _test(self, name: str, test: int | None) -> "RecordedChannel":
        ((channel,),) = self.query("SELECT id FROM channels WHERE name = ?", name)
        firsts = self.query(
            "SELECT min(seq), min(event_seq) FROM setups WHERE channel = ? GROUP BY test ORDER BY test",
            channel,
        )
        test = len(firsts) if test is None else test
        if isinstance(test, bool) or test not in range(1, len(firsts) + 1):
            has = f"tests 1 to {len(firsts)}" if firsts[1:] else "only test 1"
            raise InputError(f"{self.folder}: {name} has no test {test!r}; it has {has}")
        test = int(test)
        seqs, event_seqs = map(range, *[*firsts, (_NO_END, _NO_END)][test - 1 : test + 1])
        ((cell, *documents),) = self.query(
            "SELECT cell, cell_file, settings FROM setups WHERE channel = ? AND test = ? "
            "ORDER BY rowid DESC LIMIT 1",
            *(channel, test),
        )
        cell_file, settings = map(json.loads, documents)
        return RecordedChannel(self, channel, name, test, seqs, event_seqs, cell, cell_file, settings)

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
    """One test of a channel. It shows no row of another."""

    run: Run
    id: int
    name: str
    test: int
    seqs: range
    event_seqs: range
    """Both go on from one test to the next, and those of the latest have no end."""
    cell_name: str
    cell_file: dict[str, Any]
    settings: dict[str, Any]
    """Its table in the config. Like the cell file, it is the latest that the test was run with."""

    @property
    def metadata(self) -> dict[str, Plain]:
        return self.settings.get("metadata", {})

    def with_every_test(self) -> Self:
        return replace(self, seqs=range(_NO_END), event_seqs=range(_NO_END))

    def setups(self) -> list[tuple[int, dict[str, Any]]]:
        """Each table in the config that the test was run with, in order, after its first `seq`."""
        sql = "SELECT seq, settings FROM setups WHERE channel = ? AND test = ? ORDER BY rowid"
        return [(seq, json.loads(settings)) for seq, settings in self.run.query(sql, self.id, self.test)]

    def tables(self) -> list[dict[str, Any]]:
        return [table for _, table in self.setups()]

    def starts(self) -> dict[int, float]:
        """The Unix time of the test's first sample, and of the first after each restart, by `seq`."""
        sql = "SELECT seq, unix_time_s FROM samples WHERE channel = ? AND seq >= ? AND seq < ? "
        first, stop = self.seqs.start, self.seqs.stop
        return dict(
            self.run.query(sql + "AND (resumed OR seq = ?) ORDER BY seq", self.id, first, stop, first)
        )

    def first_seq_of_model(self) -> int:
        """Earlier samples were estimated with another cell file or observer."""
        sql = "SELECT seq, cell_file, settings FROM setups WHERE channel = ? AND test = ? ORDER BY rowid DESC"
        rows = self.run.query(sql, self.id, self.test)
        _, latest = next(groupby(rows, lambda row: (row[1], json.loads(row[2]).get("observer", {}))))
        return min(row[0] for row in latest)

    def count(self) -> int:
        """Of its samples."""
        return self.last_seq("samples") + 1 - self.seqs.start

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
        seqs = self._seqs_in(table)
        sql = (
            f"SELECT {', '.join(columns)} FROM {table} WHERE channel = ? AND seq BETWEEN ? AND ? "
            "ORDER BY seq DESC LIMIT 1"
        )
        return next(iter(self.run.query(sql, self.id, seqs.start, seqs.stop - 1)), None)

    def last_seq(self, table: str) -> int:
        """With no row, the one before its first."""
        return (self.last(table, "seq") or (self._seqs_in(table).start - 1,))[0]

    def _seqs_in(self, table: str) -> range:
        return self.event_seqs if table == "events" else self.seqs

    def trusted_health(self, before: int) -> Health:
        """The last one before this sample that was known, and no mismatch."""
        rows = self.run.query(
            f"SELECT {', '.join(f'healths.{name}' for name in HEALTH_FIELDS)} FROM healths "
            "JOIN estimates USING (channel, seq) WHERE channel = ? AND seq >= ? AND seq < ? "
            "AND lli IS NOT NULL AND quality != 'mismatch' ORDER BY seq DESC LIMIT 1",
            *(self.id, self.first_seq_of_model(), before),
        )
        return Health(*rows[0]) if rows else Health()

    def progress(self) -> dict[str, Any]:
        rows = self.run.query("SELECT state FROM progress WHERE channel = ?", self.id)
        progress = json.loads(rows[0][0]) if rows else {}
        if progress.get("test", 1) == self.test:
            return progress
        return {key: value for key, value in progress.items() if key.startswith("delivered_")}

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
        first = max(first, self._seqs_in(tables[0]).start)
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
                known = Health(*health)
                reports.append(
                    Report(self.name, measurement, estimate, known, set_aside, limit_a, bool(health))
                )
        return reports

    def last_report(self) -> Report | None:
        reports, health = (
            self.reports(self.last_seq("estimates"), _NO_END),
            self.last("healths", *HEALTH_FIELDS),
        )
        if not (reports and health):
            return None
        return replace(reports[-1], health=Health(*health))

    def events(self, first: int = 0, last: int = _NO_END) -> list[Notice]:
        return [
            Notice(self.name, time_s, unix_time_s, Event(*event), seq)
            for rows in self.chunks(["events"], COLUMNS["events"], first, last)
            for seq, time_s, unix_time_s, *event in rows
        ]


def _measurement(row: Sequence[Any]) -> Measurement:
    sample, bridge = Sample(row[1], *row[6 : 6 + len(SAMPLE_FIELDS)]), (row[4], row[5]) if row[4] else None
    return Measurement(row[0], row[1], row[2], sample, resumed=bool(row[3]), bridge=bridge)

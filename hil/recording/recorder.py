"""Writes what the channels report, a few times a second, from a thread of its own."""

import asyncio
import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, Self

from drivers.logs.timing.intervals import NO_BRIDGE
from estimator import Event
from hil.core.errors import RunError
from hil.core.fields import TRUTH_FIELDS, estimate_values, health_values, sample_values
from hil.core.messages import Backlog, Estimated, Listener, Measurement, Notice, Report
from hil.recording.reader import explained
from hil.recording.schema import COLUMNS, migrate

_WRITE_EVERY_S = 0.2
_RETRY_S = 2.0
_MOST_UNWRITTEN_ROWS = 200_000
_ROOM_BELOW_ROWS = 5000
_MOST_ROWS_IN_A_STATEMENT = 256
_GONE = "the run's folder has been moved or deleted; if deleted, nothing is being kept"

_Rows = dict[str, list[tuple[Any, ...]]]


class Recorder(Listener):
    """An async context manager. While the disk refuses, rows wait in memory, up to a limit.

    `progress` gives what each channel needs to go on from its latest sample, and `alarm` tells every channel.
    """

    def __init__(
        self,
        database: sqlite3.Connection,
        progress: Callable[[], Mapping[str, object]],
        alarm: Callable[[Event], None],
    ) -> None:
        self._database, self._progress, self._alarm = database, progress, alarm
        self._path, self._is_gone = Path(database.execute("PRAGMA database_list").fetchone()[2]), False
        self._ids = dict(database.execute("SELECT name, id FROM channels"))
        self._rows: _Rows = defaultdict(list)
        self._snapshots: dict[str, tuple[Any, ...]] = {}
        self._written_progress: Mapping[str, object] = {}
        self._unwritten = self._lost = 0
        self._failure: Exception | None = None
        self._closing, self._written = asyncio.Event(), asyncio.Event()
        self._thread, self._turn = ThreadPoolExecutor(1, "recorder"), asyncio.Lock()

    def on_measurement(self, channel: str, measurement: Measurement) -> None:
        key, stamp = (self._ids[channel], measurement.seq), (measurement.time_s, measurement.unix_time_s)
        self._add(
            "samples",
            (
                *key,
                *stamp,
                measurement.resumed,
                *sample_values(measurement.sample),
                *(None if raw is None else float(raw) for raw in measurement.raw),
                *(measurement.bridge or NO_BRIDGE),
            ),
        )
        if measurement.truth:
            self._add("truths", (*key, *map(measurement.truth.get, TRUTH_FIELDS)))

    def on_backlog(self, channel: str, backlog: Backlog, estimated: Estimated | None) -> None:
        own, first, read_s = self._ids[channel], backlog.first_seq, backlog.unix_time_s
        samples = zip(backlog.times_s, backlog.readings, backlog.raws, backlog.bridges, strict=True)
        for seq, (time_s, readings, raw, bridge) in enumerate(samples, first):
            self._add("samples", (own, seq, time_s, read_s, False, *readings, *raw, *(bridge or NO_BRIDGE)))
        if estimated:
            for seq, values in enumerate(estimated.estimates, first):
                self._add("estimates", (own, seq, *values, None))
            for row, health in estimated.healths:
                self._add("healths", (own, first + row, *health_values(health), estimated.readings_set_aside))
            if estimated.snapshot:
                self._snapshots[channel] = own, first + len(backlog.times_s) - 1, estimated.snapshot

    def on_report(self, report: Report) -> None:
        key = self._ids[report.channel], report.measurement.seq
        self._add("estimates", (*key, *estimate_values(report.estimate), report.charge_limit_a))
        if report.health_is_new:
            self._add("healths", (*key, *health_values(report.health), report.readings_set_aside))
        if report.snapshot:
            self._snapshots[report.channel] = (*key, report.snapshot)

    def on_notice(self, notice: Notice) -> None:
        if isinstance(event := notice.content, Event):
            stamp = self._ids[notice.channel], notice.seq, notice.time_s, notice.unix_time_s
            self._add("events", (*stamp, event.level, event.code, event.message))

    async def room(self) -> None:
        """Keeps simulated time from outrunning a disk that works."""
        while self._unwritten > _ROOM_BELOW_ROWS and not (self._failure or self._task.done()):
            await self.write()

    async def caught_up(self) -> bool:
        """Waits a while for all that has been reported to be on the disk."""
        with suppress(TimeoutError):
            async with asyncio.timeout(0 if self._failure else _RETRY_S):
                await self._next_write()  # which may have begun before
                await self._next_write()
                return True
        return False

    async def write(self) -> None:
        """All that has been reported, now. A failure raises the alarm, and the rows wait."""

        async def in_turn() -> None:
            async with self._turn:
                await self._write()

        await asyncio.shield(in_turn())  # a write that has begun has taken its rows

    async def change(self, work: Callable[[sqlite3.Connection], None]) -> None:
        """In one transaction, after all that has been reported. RunError if the disk refuses."""

        def transaction() -> dict[str, int]:
            with self._database as database:
                database.execute("BEGIN IMMEDIATE")
                work(database)
                return dict(database.execute("SELECT name, id FROM channels"))

        async with self._turn:
            await self._write()
            try:
                if self._failure:
                    raise self._failure
                self._ids = await asyncio.get_running_loop().run_in_executor(self._thread, transaction)
            except sqlite3.Error as error:
                raise RunError(f"cannot record: {explained(error)}") from error

    async def _next_write(self) -> None:
        self._written.clear()
        await self._written.wait()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._keep_writing(), name="recorder")
        return self

    async def __aexit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._closing.set()
        await self._task
        if (self._lost or self._failure) and not failure:
            cause = self._failure or "see the events"
            raise RunError(f"{self._lost + self._unwritten} rows were never recorded: {cause}")
        if self._is_gone and not failure:
            raise RunError(_GONE)

    def _add(self, table: str, row: tuple[Any, ...]) -> None:
        # Events are few, and they explain the hole.
        if self._unwritten < _MOST_UNWRITTEN_ROWS * (1.1 if table == "events" else 1):
            self._rows[table].append(row)
            self._unwritten += 1
        else:
            self._lost += 1

    async def _keep_writing(self) -> None:
        with self._thread:
            while not self._closing.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(
                        self._closing.wait(), _RETRY_S if self._failure else _WRITE_EVERY_S
                    )
                await self.write()
            await self.write()  # what came during the last one

    async def _write(self) -> None:
        rows, self._rows = self._rows, defaultdict(list)
        snapshots, self._snapshots, progress = self._snapshots, {}, self._progress()
        changed = [
            (self._ids[name], json.dumps(state))
            for name, state in progress.items()
            if state != self._written_progress.get(name)
        ]
        batch = {**rows, "snapshots": list(snapshots.values()), "progress": changed}
        try:
            if any(batch.values()):
                await asyncio.get_running_loop().run_in_executor(self._thread, _commit, self._database, batch)
        except sqlite3.Error as error:
            for table, unwritten in rows.items():
                self._rows[table][:0] = unwritten
            if not self._failure:
                message = f"cannot record: {explained(error)}. Limits and publishing go on"
                self._alarm(Event("error", "recording_failed", message))
            self._failure = error
        else:
            self._unwritten -= sum(map(len, rows.values()))
            self._written_progress = progress
            if self._failure:
                self._alarm(
                    Event("info", "recording_back", f"recording again; {self._lost} rows lost so far")
                )
            self._failure = None
            await self._check_file()
        self._written.set()

    async def _check_file(self) -> None:
        """Writing to a deleted file succeeds. It may only have been moved, so the writing goes on."""
        exists = await asyncio.get_running_loop().run_in_executor(self._thread, os.path.exists, self._path)
        if not (exists or self._is_gone):
            self._is_gone = True
            self._alarm(Event("error", "recording_failed", _GONE))


def _commit(database: sqlite3.Connection, batch: _Rows) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")
        migrate(database)  # in case the disk refused it at the start
        for table, rows in batch.items():
            names = f"(channel, seq, {', '.join(COLUMNS[table])})" if table in COLUMNS else ""
            start = 0
            while start < len(rows):
                # Many rows to a statement, as each must wait its turn to run Python again. A power of two
                # keeps the statements few enough to stay prepared.
                count = min(1 << (len(rows) - start).bit_length() - 1, _MOST_ROWS_IN_A_STATEMENT)
                marks = ",".join([f"({','.join('?' * len(rows[0]))})"] * count)
                values = list(chain.from_iterable(rows[start : start + count]))
                database.execute(f"INSERT OR REPLACE INTO {table} {names} VALUES {marks}", values)
                start += count

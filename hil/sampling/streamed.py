"""Measurements from a cycler that brings its own rows, joined by the readings of any polled sensor."""

import asyncio
import time
from bisect import bisect_right
from collections import deque
from collections.abc import AsyncGenerator, Iterator, Mapping
from contextlib import aclosing, suppress
from dataclasses import replace
from typing import Any

from drivers import CyclerReading, InstrumentError
from drivers.roles import Role, RoleSettings
from drivers.streams import AnotherTestError, Batch, Stream
from estimator import Event, Sample
from estimator.measurands import MEASURANDS
from hil.core.clock import Clock
from hil.core.fields import sample_values
from hil.core.messages import NO_SAMPLE, Backlog, Measurement
from hil.recording.resume import RecordedState
from hil.sampling.frozen import FrozenWatch

_LONG_HISTORY_ROWS, _PUBLISHED_ROWS = 10_000, 100
_POLLS_KEPT = 20_000
_OLDEST_PERIODS = 2
_UNREADABLE_S = 10.0


class Streamed:
    """`tables` are those of the roles that the stream reads. `polls` has a measurement of the others for
    each period, even if there are none, so that the limits notice silence.
    """

    def __init__(
        self,
        stream: Stream,
        tables: Mapping[Role, RoleSettings],
        polls: AsyncGenerator[Measurement, None],
        clock: Clock,
        period_s: float,
        earlier: RecordedState,
        frozen: FrozenWatch | None,
    ) -> None:
        self._stream, self._roles, self._polls, self._clock = stream, tuple(tables), polls, clock
        self._period_s, self._frozen, self._seq = period_s, frozen, earlier.next_seq
        self._corrections = {role: table for role, table in tables.items() if table.corrects}
        self.place: dict[str, Any] = earlier.progress.get("stream", {})
        stream.go_on_from(self.place)
        self._polled = deque[Measurement](maxlen=_POLLS_KEPT)
        self._is_history, self._is_long = True, False
        self.has_another_test = False
        """Its measurements have ended for that."""
        self._row_s = self._readable_s = 0.0
        self._problem: str | None = None
        self._lost_for: str | None = None

    async def measurements(self) -> AsyncGenerator[Measurement | Backlog, None]:
        """There is no wait between a batch's rows, so `place` is never behind the recording."""
        async with aclosing(self._polls) as polls:
            polling: asyncio.Future[Any] = asyncio.ensure_future(anext(polls, None))
            taking = asyncio.ensure_future(self._stream.take())
            try:
                while True:
                    await asyncio.wait([polling, taking], return_when=asyncio.FIRST_COMPLETED)
                    if taking.done():
                        try:
                            batch = taking.result()
                        except AnotherTestError:
                            self.has_another_test = True
                            return
                        for item in self._of_batch(batch):
                            yield item
                        self.place = batch.place
                        yield self._tick(batch)
                        taking = asyncio.ensure_future(self._stream.take())
                    if polling.done():
                        if not (poll := polling.result()):
                            return
                        self._polled.append(poll)
                        events = [*poll.events, *self._silence()]
                        yield replace(poll, seq=NO_SAMPLE, events=events, excused=self._excused)
                        polling = asyncio.ensure_future(anext(polls, None))
            finally:
                for task in (polling, taking):
                    task.cancel()
                await asyncio.gather(polling, taking, return_exceptions=True)

    def _tick(self, batch: Batch) -> Measurement:
        nothing, events, now_s = Sample(0.0, None, None), self._news(batch), self._clock.now_s()
        return Measurement(NO_SAMPLE, 0.0, time.time(), nothing, events, clock_s=now_s, excused=self._excused)

    @property
    def _excused(self) -> tuple[Role, ...]:
        return self._roles if self._is_history else ()

    def _of_batch(self, batch: Batch) -> Iterator[Measurement | Backlog]:
        self._is_history = batch.is_history
        self._is_long = batch.is_history and (self._is_long or len(batch.rows) >= _LONG_HISTORY_ROWS)
        place = tuple(MEASURANDS).index(batch.measures)
        before, after = (None,) * place, (None,) * (len(MEASURANDS) - 1 - place)
        raws = [(*row[1:4], *before, row[4], *after) for row in batch.rows]
        readings = [self._corrected(raw, 3 + place) for raw in raws] if self._corrections else raws
        # Of a long history, only the end is published.
        bulk = len(raws) * self._is_long
        bulk = bulk if len(raws) >= _LONG_HISTORY_ROWS else max(0, bulk - _PUBLISHED_ROWS)
        if bulk:
            rows = batch.rows[:bulk]
            times_s, bridges = [row[0] for row in rows], [row[6] for row in rows]
            yield Backlog(
                self._seq, time.time(), times_s, readings[:bulk], raws[:bulk], bridges, batch.measures
            )
            self._seq += bulk
        now_s, polled = self._clock.now_s(), list(self._polled) if raws and not batch.is_history else []
        for row, raw, values in zip(batch.rows[bulk:], raws[bulk:], readings[bulk:], strict=True):
            # The newest row is taken to have been measured just now.
            sample = Sample(row[0], *self._with_polled(values, polled, now_s - batch.rows[-1][0] + row[0]))
            measurement = Measurement(self._seq, row[0], time.time(), sample, raw=raw, clock_s=now_s)
            measurement.bridge, measurement.is_history = row[6], batch.is_history
            if self._frozen and not batch.is_history:
                self._frozen.look_at(measurement)
            self._seq += 1
            yield measurement

    def _with_polled(
        self, values: tuple[Any, ...], polled: list[Measurement], at_s: float
    ) -> tuple[Any, ...]:
        index = bisect_right(polled, at_s, key=lambda poll: poll.clock_s)
        if not index or at_s - polled[index - 1].clock_s > _OLDEST_PERIODS * self._period_s:
            return values
        others = sample_values(polled[index - 1].sample)
        return tuple(other if own is None else own for own, other in zip(values, others, strict=True))

    def _corrected(self, raw: tuple[Any, ...], gauge: int) -> tuple[Any, ...]:
        values = list(raw)
        for role, table in self._corrections.items():
            places = {"cycler": slice(2), "thermocouple": slice(2, 3), "gauge": slice(gauge, gauge + 1)}[role]
            values[places] = [None] * len(given := raw[places])
            filled = [value or 0.0 for value in given]  # a row may have only one of a cycler's two readings
            with suppress(InstrumentError):
                reading = table.corrected(CyclerReading(*filled) if role == "cycler" else filled[0])
                parts = (reading.current_a, reading.voltage_v) if role == "cycler" else [reading]
                values[places] = [
                    None if was is None else part for was, part in zip(given, parts, strict=True)
                ]
        return tuple(values)

    def _news(self, batch: Batch) -> list[Event]:
        events, self._problem = [Event(*remark) for remark in batch.remarks], batch.problem
        if not batch.problem:
            self._readable_s = self._clock.now_s()
        if not batch.rows:
            return events
        was_lost, self._lost_for, self._row_s = self._lost_for, None, self._clock.now_s()
        return events + [Event("info", "sensor_back", "cycler: reading again")] * bool(was_lost)

    def _silence(self) -> list[Event]:
        """A file is out of reach for a moment whenever it is written anew, which is no news."""
        now_s, timeout_s, why = self._clock.now_s(), self._stream.timeout_s, None
        if self._problem and now_s - self._readable_s > min(timeout_s, _UNREADABLE_S):
            why = self._problem
        elif now_s - self._row_s > timeout_s and not self._lost_for:
            why = (
                f"no new row has come for {timeout_s:.3g} s: check that the test runs and {self._stream.cure}"
            )
        if not why or why == self._lost_for:
            return []
        self._lost_for = why
        return [Event("warning", "sensor_lost", f"cycler: {why}")]

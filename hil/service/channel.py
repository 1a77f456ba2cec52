"""One cell's live loop: measurements in, reports and notices out."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace

from estimator import Event
from hil.control.supervisor import Supervisor
from hil.core.messages import NO_SAMPLE, Backlog, ControlState, Listener, Measurement, Notice
from hil.recording.resume import RecordedState
from hil.sampling.streamed import Streamed
from hil.service.observer_thread import Estimation, Result

_MOST_WAITING = 500
_MOST_WAITING_IN_REAL_TIME = 100_000
_MOST_WAITING_UNDER_CONTROL = 5  # an estimate can trip, so a simulated cell must not run far ahead of it
_LONGEST_WAIT_S = 1.0
# These stay in the retained state, for whoever subscribes later.
_SERVICES_FAULTS = {"recording_failed", "bench_name_clash"}
_FAULTS = {*_SERVICES_FAULTS, "observer_failed", "channel_failed", "control_failed"}
_MENDS = {"recording_back": "recording_failed"}


@dataclass(frozen=True)
class Continuity:
    """What links one start of a run to the next."""

    earlier: RecordedState
    samples_to_relearn: Iterable[Measurement]
    """That bring the observer up to date."""
    progress: Callable[[], dict[str, object]]
    """What a later start needs, to go on from here."""


class Channel:
    """Simulated time waits for what is downstream. Real time cannot."""

    def __init__(
        self,
        name: str,
        description: dict[str, str | float | None],
        estimation: Estimation,
        measurements: AsyncGenerator[Measurement | Backlog, None],
        supervisor: Supervisor,
        continuity: Continuity,
        *,
        takes_commands: bool,
        time_is_simulated: bool,
    ) -> None:
        self.name, self.description, self.takes_commands = name, description, takes_commands
        self.supervisor, self.continuity, earlier = supervisor, continuity, continuity.earlier
        self._estimation, self._measurements, self._time_waits = estimation, measurements, time_is_simulated
        most_waiting = _MOST_WAITING_UNDER_CONTROL if supervisor.may_act else _MOST_WAITING
        self._waits_for_observer = time_is_simulated and estimation.may_lag_s == math.inf
        self._waiting = asyncio.Queue[Measurement | None](
            most_waiting if self._waits_for_observer else _MOST_WAITING_IN_REAL_TIME
        )
        self.listeners: Sequence[Listener] = ()
        self._time_s, self._event_seq = earlier.last.time_s if earlier.last else 0.0, earlier.last_event_seq
        self._state: ControlState | None = None
        self._faults: dict[str, str] = {}
        self.opening_events: list[Event] = []
        self.last_report = earlier.last_report
        self.streamed: Streamed | None = None
        # The observer has a thread of its own, so that its slow work never delays a reading.
        self._thread = ThreadPoolExecutor(1, f"{name} observer")

    def follow(self, before: "Channel") -> None:
        """In place of one of the same name that has ended. The service's own faults still stand."""
        self._event_seq = before._event_seq
        self._faults = {code: text for code, text in before._faults.items() if code in _SERVICES_FAULTS}

    async def run(
        self,
        listeners: Sequence[Listener],
        stop: asyncio.Event,
        room_downstream: Callable[[], Awaitable[None]],
    ) -> None:
        """Until the measurements or the protocol end, or `stop` is set. All that was measured is reported."""
        self.listeners, supervisor = listeners, self.supervisor
        supervisor.report_to(self.tell)
        async with asyncio.TaskGroup() as tasks:
            sampling = tasks.create_task(self._sample(room_downstream), name=f"{self.name} sampling")
            tasks.create_task(self._estimate(), name=f"{self.name} estimation")
            ends = [tasks.create_task(end.wait()) for end in (stop, supervisor.ended)]
            try:
                await asyncio.wait([sampling, *ends], return_when=asyncio.FIRST_COMPLETED)
            finally:
                # A real cell is still sampled while its cycler refuses to switch off.
                if self._time_waits or not supervisor.has_started:
                    sampling.cancel()
                await supervisor.finish()
            for task in (sampling, *ends):
                task.cancel()
            if (own := self._estimation.own) and (stop.is_set() or supervisor.is_stopped):
                asyncio.get_running_loop().call_later(_LONGEST_WAIT_S, setattr, own, "is_hurried", True)
            await self._waiting.put(None)

    def tell(self, event: Event | None) -> None:
        """Of an event, if there is one, and of the supervisor's state if that has changed."""
        if event:
            self._notify(event, self._time_s, time.time())
            self._faults.pop(_MENDS.get(event.code, ""), None)
            if event.code in _FAULTS:
                self._faults[event.code] = event.message
            if event.code in ("recording_failed", "recording_back"):
                self.supervisor.recording_has_failed(has_failed=event.code == "recording_failed")
        state = replace(self.supervisor.state, fault="; ".join(self._faults.values()) or None)
        if state != self._state:
            self._state = state
            self._notify(state, self._time_s, time.time())

    def _notify(
        self, content: Event | ControlState, time_s: float, unix_time_s: float, *, is_history: bool = False
    ) -> None:
        self._event_seq += isinstance(content, Event)
        for listener in self.listeners:
            try:
                listener.on_notice(
                    Notice(self.name, time_s, unix_time_s, content, self._event_seq, is_history)
                )
            except Exception:  # whoever tells may be in the middle of switching an output off
                logging.getLogger(__name__).exception("%s: an event was lost: %s", self.name, content)

    async def _sample(self, room_downstream: Callable[[], Awaitable[None]]) -> None:
        supervisor = self.supervisor
        async with aclosing(self._measurements) as measurements:
            for event in self.opening_events:
                self.tell(event)
            await supervisor.start()
            if supervisor.ended.is_set():
                return
            async for measurement in measurements:
                if isinstance(measurement, Backlog):
                    await self._catch_up(measurement)
                    continue
                self._time_s = self._time_s if measurement.seq == NO_SAMPLE else measurement.time_s
                for event in measurement.events:
                    self._notify(event, self._time_s, measurement.unix_time_s)
                if not measurement.is_history:
                    supervisor.watch(measurement)
                if measurement.seq == NO_SAMPLE:
                    await self._let_others_keep_up(room_downstream)
                    continue
                for listener in self.listeners:
                    listener.on_measurement(self.name, measurement)
                if self._waits_for_observer:
                    await self._waiting.put(measurement)
                    if supervisor.may_act and self._may_soon_trip_on_an_estimate:
                        await self._waiting.join()
                else:
                    with suppress(asyncio.QueueFull):
                        self._waiting.put_nowait(measurement)
                await supervisor.steer(measurement, wait=self._time_waits)
                if self._time_waits:
                    if supervisor.ended.is_set():
                        return
                    await room_downstream()

    @property
    def _may_soon_trip_on_an_estimate(self) -> bool:
        """Waiting for every estimate would halve a simulation's speed, so it waits only then."""
        report = self.last_report
        return bool(report and (report.doubted_probe_c is not None or report.estimate.plated_ah))

    async def _catch_up(self, backlog: Backlog) -> None:
        """It comes before any row that goes one by one, and the observer's thread keeps their order."""
        loop, had_failed = asyncio.get_running_loop(), self._estimation.failure
        estimated = await loop.run_in_executor(self._thread, self._estimation.catch_up, backlog)
        self._time_s = backlog.times_s[-1]
        for listener in self.listeners:
            listener.on_backlog(self.name, backlog, estimated)
        for row, event in estimated.events if estimated else ():
            self._notify(event, backlog.times_s[row], backlog.unix_time_s, is_history=True)
        self._tell_of_failure(had_failed)

    async def _let_others_keep_up(self, room_downstream: Callable[[], Awaitable[None]]) -> None:
        """Rows can wait in their file, but the limits must not wait for long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT_S):
                await room_downstream()
                while self._waiting.qsize() > _MOST_WAITING_IN_REAL_TIME / 5:  # noqa: ASYNC110
                    await asyncio.sleep(_LONGEST_WAIT_S / 10)

    def _tell_of_failure(self, had_failed: object) -> None:
        if (error := self._estimation.failure) and not had_failed:
            cause = (
                str(error)
                if self._estimation.own
                else f"the observer failed with {type(error).__name__}: {error}"
            )
            self.supervisor.fail("observer_failed", cause, ends_control=not self._estimation.own)

    async def _estimate(self) -> None:
        thread, waiting = self._thread, self._waiting
        try:
            if self.continuity.earlier.last and not self.supervisor.is_stopped:
                await self._report(
                    thread,
                    self._estimation.learn,
                    self.continuity.samples_to_relearn,
                    self.continuity.earlier.last_estimate_seq,
                )
            while True:
                batch = [await waiting.get()]
                batch += (waiting.get_nowait() for _ in range(min(waiting.qsize(), _MOST_WAITING)))
                results = await self._report(thread, self._estimation.observe, list(filter(None, batch)))
                if results:
                    self.supervisor.take_report(results[-1][0])
                for _ in batch:
                    waiting.task_done()
                if batch[-1] is None:
                    return
        finally:
            thread.shutdown(wait=False)
            if self._estimation.own:
                self._estimation.own.close()

    async def _report(
        self, thread: ThreadPoolExecutor, work: Callable[..., list[Result]], *arguments: object
    ) -> list[Result]:
        had_failed = self._estimation.failure
        results = await asyncio.get_running_loop().run_in_executor(thread, work, *arguments)
        self._tell_of_failure(had_failed)
        for report, events in results:
            self.last_report = report
            for listener in self.listeners:
                listener.on_report(report)
            for event in events:
                of = report.measurement
                self._notify(event, of.time_s, of.unix_time_s, is_history=of.is_history)
        return results

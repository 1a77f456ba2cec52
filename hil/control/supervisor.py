"""Decides what may happen to one channel's cell, and sees that its output is off whenever it must be."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from drivers import InstrumentError
from drivers.control import REST, Stoppable
from estimator import Event
from hil.control.guard import Breach, Guard, estimated_breaches
from hil.control.memory import Memory
from hil.control.protocol_driver import ProtocolDriver
from hil.control.switch_off import NOT_SEEN_OFF, insist_on_off, not_switchable
from hil.core.messages import ControlState, Measurement, Report

_REPEAT_ALARM_S = 600.0
_REPEAT_STOP_S = 5.0
_ARM = "look at the cell, then start this channel with --arm"
_ARM_ONE = ". Among several, use `run --stay-up`, and then `channel RUN NAME start --arm`"
_MODES_BY_COMMAND = {"pause": ("running",), "resume": ("paused",), "skip": ("running", "paused")}


class Supervisor:
    """`stoppable` is the cycler if we may switch it off. With a `protocol_driver`, we may drive it.

    `armed` says that a person has looked at this very cell. `is_stopped` lasts until one starts the channel.
    """

    def __init__(
        self,
        guard: Guard,
        memory: Memory,
        stoppable: Stoppable | None,
        protocol_driver: ProtocolDriver | None,
        *,
        simulated: bool,
        armed: bool,
        is_stopped: bool,
    ) -> None:
        self.guard, self.memory, self._simulated = guard, memory, simulated
        self._stoppable, self.protocol_driver = stoppable, protocol_driver
        self._armed, self.is_stopped = armed, is_stopped
        self.state = ControlState("monitoring")
        self.failure: str | None = None
        self.ended = asyncio.Event()
        """Set when the channel has no more to do."""
        self.has_started = self.is_driving = self._has_moved = self._is_unrecorded = False
        self._tell: Callable[[Event | None], None] = lambda event: None
        self._steering: asyncio.Task[None] | None = None
        self._stopping: asyncio.Task[None] | None = None
        self._alarmed_s: dict[str, float] = {}
        self._stopped_s = -math.inf

    @property
    def may_act(self) -> bool:
        return self._stoppable is not None

    @property
    def is_in_control(self) -> bool:
        """Whether the output is ours to switch off, or is about to be."""
        is_starting = self.protocol_driver is not None and not self.has_started
        owes = self.memory.mark.off_owed or self.state.output in ("on", "unknown")
        return self.may_act and (is_starting or owes)

    def report_to(self, tell: Callable[[Event | None], None]) -> None:
        """`tell` hears of each event, and of each change of `state`."""
        self._tell = self.memory.tell = tell

    async def start(self) -> None:
        mark, protocol_driver = self.memory.mark, self.protocol_driver
        if self.is_stopped:
            message = "it was stopped, and stays so until `swellbench channel` starts it"
            self._say("info", "still_stopped", message, mode="stopped", trip=mark.trip)
            self.ended.set()
        elif mark.trip and not self._armed:
            self.failure = f"a trip is latched ({mark.trip}); {_ARM}{_ARM_ONE}"
            self._say("error", "trip_latched", self.failure, mode="tripped", trip=mark.trip)
            if protocol_driver and self._simulated:
                self.ended.set()
        else:
            if mark.trip:
                self._say("info", "trip_cleared", f"--arm has cleared the trip: {mark.trip}")
                self.memory.keep(trip=None)
            await self._begin(was_cut_short=mark.unfinished or mark.off_owed)
        if self.memory.mark.off_owed and not self.is_driving:
            self._end_what_was_left_on()
        self.has_started = True

    async def _begin(self, *, was_cut_short: bool) -> None:
        if not self.protocol_driver:
            self._tell(None)
        elif self.protocol_driver.runner.step is None:
            self._say("info", "protocol_ended", "this test's protocol has ended already", mode="ended")
            self.ended.set()
        elif was_cut_short and not self._armed:
            self._say("warning", "not_armed", f"it is not armed, so it only monitors; {_ARM}")
        else:
            await self._take_control(self.protocol_driver)

    def _end_what_was_left_on(self) -> None:
        if self._stoppable:
            self._say("warning", "left_on", f"{NOT_SEEN_OFF}, so it is switched off now")
            self._switch_off()
            return
        self.state = replace(self.state, output=None if self._armed else "unknown")
        self._tell(not_switchable(armed=self._armed))
        if self._armed:
            self.memory.keep(off_owed=False)

    def watch(self, measurement: Measurement) -> None:
        """Never waits."""
        excused = measurement.output_off and not self.is_driving
        breaches = self.guard.breaches(measurement, cycler_excused=excused)
        while self.guard.events:
            self._tell(self.guard.events.pop(0))
        if self.protocol_driver and self.is_driving and not breaches:
            breaches = self.protocol_driver.strayed(measurement)
        for breach in breaches:
            self._trip(breach, measurement.clock_s)

    async def steer(self, measurement: Measurement, *, wait: bool) -> None:
        if not (self.protocol_driver and self.is_driving and self.guard.has_read_all):
            return
        if self.guard.swelling.first_is_unconfirmed and not self._simulated:
            return  # once current has flowed, a jump could not be blamed on the first reading
        if wait:
            await self._steer(self.protocol_driver, measurement)
        elif self._steering is None or self._steering.done():
            self._steering = asyncio.create_task(
                self._steer(self.protocol_driver, measurement), name="steering"
            )

    def progress(self) -> dict[str, object]:
        """A start that only monitors leaves the protocol's place as it was."""
        progress: dict[str, object] = {**self.memory.progress(), "stopped": self.is_stopped}
        progress["tripped"] = bool(self.state.trip)
        if self.protocol_driver and self._has_moved:
            progress["protocol"] = self.protocol_driver.progress()
        return self.guard.swelling.progress() | progress

    def recording_has_failed(self, *, has_failed: bool) -> None:
        self._is_unrecorded = has_failed
        self._note_place()

    def take_report(self, report: Report) -> None:
        if self.protocol_driver:
            self.protocol_driver.take_report(report)
        if not (self.ended.is_set() or report.measurement.is_history):
            for breach in estimated_breaches(self.guard.limits, report):
                self._trip(breach, report.measurement.clock_s)

    def command(self, word: str) -> str | None:
        """Stop, pause, resume or skip. Returns why it is refused, if it is."""
        mode, protocol_driver = self.state.mode, self.protocol_driver
        if word == "stop" and not self.is_stopped:
            self.is_stopped = True
            what = (
                "stopping" if self.is_driving else "stopping; the cycler is left as it is, and is not watched"
            )
            self._say("info", "command_done", what, mode="stopped")
            if self.is_driving:
                self._switch_off()
            self.ended.set()
        elif protocol_driver and protocol_driver.runner.step and mode in _MODES_BY_COMMAND.get(word, ()):
            done = f"skipped {protocol_driver.runner.step.text!r}" if word == "skip" else f"{word}d"
            protocol_driver.obey(word)
            self._say("info", "command_done", done, mode="paused" if protocol_driver.paused else "running")
        else:
            return f"{word} does not apply while the channel is {mode}"
        self._note_place()
        return None

    def fail(self, code: str, cause: str, *, ends_control: bool = True) -> None:
        """Something of ours has broken. A channel that only monitors can go on."""
        self.failure = self.failure or cause
        if self.is_driving and ends_control:
            self._switch_off()
            self.ended.set()
            self.state = replace(self.state, mode="failed")
        self._say("error", code, cause)

    async def finish(self) -> None:
        """Returns when the output is off, if that is up to us. Cancelling it does not shorten that."""
        if self.is_driving:
            self._switch_off()
            self.state = replace(self.state, mode="stopped")
        while tasks := {
            t for t in (self._steering, self._stopping, *self.memory.saving) if t and not t.done()
        }:
            try:
                await asyncio.wait(tasks)
            except asyncio.CancelledError:
                continue

    async def _take_control(self, protocol_driver: ProtocolDriver) -> None:
        try:
            await protocol_driver.cycler.prepare(protocol_driver.runner.window, take_over=self._armed)
            self._has_moved = True
            if not self._simulated:
                if unwatched := protocol_driver.output_has_stopped():
                    self._tell(unwatched)
                place = self.memory.place(self.progress())
                await self.memory.keep_or_fail(unfinished=True, off_owed=True, place=place)
            self.is_driving = True
            # So that the limits see the cell before any current flows.
            await protocol_driver.cycler.apply(REST)
        except (InstrumentError, OSError) as error:
            what = "the cycler" if isinstance(error, InstrumentError) else "a trip could not be latched"
            self.state = replace(self.state, mode="failed")
            self.fail("control_failed", f"the protocol cannot start: {what}: {error}")
            self.ended.set()
        else:
            mode = "paused" if protocol_driver.paused else "running"
            self._say("info", "control_started", "the cycler holds the limits", mode=mode, output="on")
            if protocol_driver.starts_over:
                protocol_driver.starts_over = False
                self._say(
                    "warning", "protocol_restarted", "a step that was done has changed, so it begins anew"
                )

    async def _steer(self, protocol_driver: ProtocolDriver, measurement: Measurement) -> None:
        async def note() -> None:
            self._note_place()
            await self.memory.saved(protocol_driver.period_s / 2)

        try:
            breach = await protocol_driver.steer(measurement, self._tell, note)
        except Exception as error:
            self.fail("control_failed", f"control failed with {type(error).__name__}: {error}")
            return
        position = protocol_driver.runner.position
        if breach:
            self._trip(breach, measurement.clock_s)
        elif position.step is None:
            self._switch_off()
            self._say("info", "protocol_ended", "the protocol has ended", mode="ended", step=None)
            self.memory.keep(unfinished=False)
            self.ended.set()
        elif (number := position.index + 1) != self.state.step_number:
            count, text = protocol_driver.runner.steps.count, position.step.text
            self.state = replace(
                self.state, step_count=int(count) if count < math.inf else None, cycle=position.cycle or None
            )
            self._say("info", "step_started", f"step {number}: {text}", step=text, step_number=number)

    def _trip(self, breach: Breach, time_s: float) -> None:
        was_driving = self.is_driving
        is_news = time_s >= self._alarmed_s.get(breach.key, -math.inf) + _REPEAT_ALARM_S
        if is_news or time_s >= self._stopped_s + _REPEAT_STOP_S:  # somebody may have started it again
            self._stopped_s = time_s
            self._switch_off(quietly=not is_news)
        if is_news:
            self._alarmed_s[breach.key] = time_s
            first = self.state.trip or breach.cause
            self.failure = f"tripped: {first}; {_ARM}"
            self.memory.keep(trip=first)
            self._say("error", "trip", breach.cause, mode="tripped", trip=first)
        if was_driving:
            self.ended.set()

    def _switch_off(self, *, quietly: bool = False) -> None:
        self.is_driving = False
        if self._steering and self._steering is not asyncio.current_task():
            self._steering.cancel()
        if self._stoppable and (self._stopping is None or self._stopping.done()):
            if not (quietly or self._simulated):
                self.memory.keep(off_owed=True)
            self._stopping = asyncio.create_task(self._insist(self._stoppable, quietly), name="switching off")

    async def _insist(self, cycler: Stoppable, quietly: bool) -> None:
        def alarm(message: str) -> None:
            self._say("error", "output_not_off", message, output="unknown")
            self.memory.keep(off_owed=True)

        await insist_on_off(cycler, alarm)
        if not quietly or self.state.output != "off":
            self._say("info", "output_off", "the output is off", output="off")
        if self.protocol_driver and not self._simulated:  # a simulated cell rests when it is not looked at
            self._tell(unwatched := self.protocol_driver.output_has_stopped())
            self._has_moved |= bool(unwatched) and not self.protocol_driver.starts_over
        if not quietly:
            self._note_place()
        self.memory.keep(off_owed=False)

    def _note_place(self) -> None:
        """A simulated cell goes back to its last recorded state after a kill, and its protocol with it."""
        if self._is_unrecorded or not self._simulated:
            self.memory.keep(place=self.memory.place(self.progress()))

    def _say(self, level: Literal["info", "warning", "error"], code: str, message: str, **state: Any) -> None:
        self.state = replace(self.state, **state)
        self._tell(Event(level, code, message))

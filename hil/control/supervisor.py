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
from hil.control.latch import Latch
from hil.control.protocol_driver import ProtocolDriver
from hil.control.switch_off import NOT_SEEN_OFF, insist_on_off
from hil.core.messages import ControlState, Measurement, Report

_REPEAT_ALARM_S = 600.0
_REPEAT_STOP_S = 5.0
_ARM = "look at the cell, then start with --arm"


class Supervisor:
    """`stoppable` is the cycler if we may switch it off. With a `protocol_driver`, we may drive it."""

    def __init__(
        self,
        name: str,
        guard: Guard,
        latch: Latch,
        stoppable: Stoppable | None,
        protocol_driver: ProtocolDriver | None,
        *,
        simulated: bool,
    ) -> None:
        self._name, self.guard, self._latch, self._simulated = name, guard, latch, simulated
        self._stoppable, self.protocol_driver = stoppable, protocol_driver
        self.state = ControlState("monitoring")
        self.failure: str | None = None
        self.ended = asyncio.Event()
        """Set when the channel has no more to do."""
        self.has_started = self._driving = self._has_driven = False
        self._tell: Callable[[Event | None], None] = lambda event: None
        self._steering: asyncio.Task[None] | None = None
        self._stopping: asyncio.Task[None] | None = None
        self._saving: set[asyncio.Task[None]] = set()
        self._alarmed_s: dict[str, float] = {}
        self._stopped_s = -math.inf

    @property
    def may_act(self) -> bool:
        return self._stoppable is not None

    async def start(self, tell: Callable[[Event | None], None]) -> None:
        """`tell` hears of each event, and of each change of `state`."""
        self._tell, latch = tell, self._latch
        mark = latch[self._name]
        if latch.armed and mark.trip:
            self._say("info", "trip_cleared", f"--arm has cleared the trip: {mark.trip}")
            self._remember(trip=None)
        if mark.trip and not latch.armed:
            self.failure = f"a trip is latched ({mark.trip}); {_ARM}"
            self._say("error", "trip_latched", self.failure, mode="tripped", trip=mark.trip)
            if self.protocol_driver and self._simulated:
                self.ended.set()
        elif self.protocol_driver and self.protocol_driver.runner.step is None:
            self._say("info", "protocol_ended", "this run's protocol has ended already", mode="ended")
            self.ended.set()
        elif self.protocol_driver and (mark.unfinished or mark.off_owed) and not latch.armed:
            self._say(
                "warning", "not_armed", f"the last run was cut short, so this one only monitors; {_ARM}"
            )
        elif self.protocol_driver:
            await self._take_control(self.protocol_driver)
        else:
            tell(None)
        if self._name in latch.left_on() and not self._driving:
            self._end_what_was_left_on()
        self.has_started = True

    def _end_what_was_left_on(self) -> None:
        if self._stoppable:
            self._say("warning", "left_on", f"{NOT_SEEN_OFF}, so it is switched off now")
            self._switch_off()
        elif self._latch.armed:
            self._remember(off_owed=False, run=None)
        else:
            message = f"THE OUTPUT MAY STILL BE ON: {NOT_SEEN_OFF}, and this config may not switch it; {_ARM}"
            self._say("error", "output_not_off", message, output="unknown")

    def watch(self, measurement: Measurement) -> None:
        """Never waits."""
        excused = measurement.output_off and not self._driving
        breaches = self.guard.breaches(measurement, cycler_excused=excused)
        while self.guard.events:
            self._tell(self.guard.events.pop(0))
        if self.protocol_driver and self._driving and not breaches:
            breaches = self.protocol_driver.strayed(measurement)
        for breach in breaches:
            self._trip(breach, measurement.time_s)

    async def steer(self, measurement: Measurement, *, wait: bool) -> None:
        if not (self.protocol_driver and self._driving and self.guard.has_read_all):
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
        protocol = (
            {"protocol": self.protocol_driver.progress()} if self.protocol_driver and self._has_driven else {}
        )
        return {**self.guard.swelling.progress(), **protocol}

    def take_report(self, report: Report) -> None:
        if self.protocol_driver:
            self.protocol_driver.take_report(report)
        if not self.ended.is_set():
            for breach in estimated_breaches(self.guard.limits, report):
                self._trip(breach, report.measurement.time_s)

    def command(self, word: str | None) -> None:
        """None stands for a payload that is no command."""
        mode, protocol_driver = self.state.mode, self.protocol_driver
        if protocol_driver and (word, mode) in (("pause", "running"), ("resume", "paused")):
            protocol_driver.paused = word == "pause"
            self._say(
                "info", "command_done", f"{word}d", mode="paused" if protocol_driver.paused else "running"
            )
        elif word == "stop" and mode in ("running", "paused", "monitoring"):
            self._say("info", "command_done", "stopping", mode="stopped")
            self._switch_off()
            self.ended.set()
        else:
            why = (
                f"{word} does not apply while the channel is {mode}" if word else "send stop, pause or resume"
            )
            self._say("warning", "command_refused", why)

    def fail(self, code: str, cause: str) -> None:
        """Something of ours has broken. A channel that only monitors can go on."""
        self.failure = self.failure or cause
        if self._driving:
            self._switch_off()
            self.ended.set()
            self.state = replace(self.state, mode="failed")
        self._say("error", code, cause)

    async def finish(self) -> None:
        """Returns when the output is off, if that is up to us. Cancelling it does not shorten that."""
        if self._driving:
            self._switch_off()
            self.state = replace(self.state, mode="stopped")
        while tasks := {t for t in (self._steering, self._stopping, *self._saving) if t and not t.done()}:
            try:
                await asyncio.wait(tasks)
            except asyncio.CancelledError:
                continue

    async def _take_control(self, protocol_driver: ProtocolDriver) -> None:
        try:
            await protocol_driver.cycler.prepare(protocol_driver.runner.window, take_over=self._latch.armed)
            if not self._simulated:
                self._latch.change(self._name, unfinished=True, off_owed=True, run=self._latch.run)
                await asyncio.to_thread(self._latch.save)
            self._driving = self._has_driven = True
            await protocol_driver.cycler.apply(
                REST
            )  # so that the limits see the cell before any current flows
        except (InstrumentError, OSError) as error:
            what = "the cycler" if isinstance(error, InstrumentError) else "a trip could not be latched"
            self.state = replace(self.state, mode="failed")
            self.fail("control_failed", f"the protocol cannot start: {what}: {error}")
            self.ended.set()
        else:
            mode = "paused" if protocol_driver.paused else "running"
            self._say("info", "control_started", "the cycler holds the limits", mode=mode, output="on")
            if protocol_driver.starts_over:
                self._say(
                    "warning", "protocol_restarted", "a step that was done has changed, so it begins anew"
                )

    async def _steer(self, protocol_driver: ProtocolDriver, measurement: Measurement) -> None:
        try:
            breach = await protocol_driver.steer(measurement, self._tell)
        except Exception as error:
            self.fail("control_failed", f"control failed with {type(error).__name__}: {error}")
            return
        step, number = protocol_driver.runner.step, protocol_driver.runner.position.index + 1
        if breach:
            self._trip(breach, measurement.time_s)
        elif step is None:
            self._switch_off()
            self._say("info", "protocol_ended", "the protocol has ended", mode="ended", step=None)
            self._remember(unfinished=False)
            self.ended.set()
        elif number != self.state.step_number:
            count = protocol_driver.runner.steps.count()
            self.state = replace(self.state, step_count=int(count) if count < math.inf else None)
            self._say(
                "info", "step_started", f"step {number}: {step.text}", step=step.text, step_number=number
            )

    def _trip(self, breach: Breach, time_s: float) -> None:
        was_driving = self._driving
        is_news = time_s >= self._alarmed_s.get(breach.key, -math.inf) + _REPEAT_ALARM_S
        if is_news or time_s >= self._stopped_s + _REPEAT_STOP_S:  # somebody may have started it again
            self._stopped_s = time_s
            self._switch_off(quietly=not is_news)
        if is_news:
            self._alarmed_s[breach.key] = time_s
            first = self.state.trip or breach.cause
            self.failure = f"tripped: {first}; {_ARM}"
            self._remember(trip=first)
            self._say("error", "trip", breach.cause, mode="tripped", trip=first)
        if was_driving:
            self.ended.set()

    def _switch_off(self, *, quietly: bool = False) -> None:
        self._driving = False
        if self._steering and self._steering is not asyncio.current_task():
            self._steering.cancel()
        if self._stoppable and (self._stopping is None or self._stopping.done()):
            if not (quietly or self._simulated):
                self._remember(off_owed=True, run=self._latch.run)
            self._stopping = asyncio.create_task(self._insist(self._stoppable, quietly), name="switching off")

    async def _insist(self, cycler: Stoppable, quietly: bool) -> None:
        def alarm(message: str) -> None:
            self._say("error", "output_not_off", message, output="unknown")
            self._remember(off_owed=True, run=self._latch.run)

        await insist_on_off(cycler, alarm)
        if not quietly or self.state.output != "off":
            self._say("info", "output_off", "the output is off", output="off")
        self._remember(off_owed=False, run=None)

    def _remember(self, **fields: Any) -> None:
        """A slow or full disk holds nothing up."""
        before = self._latch[self._name]
        self._latch.change(self._name, **fields)
        if self._latch[self._name] != before:
            task = asyncio.create_task(self._save())
            self._saving.add(task)
            task.add_done_callback(self._saving.discard)

    async def _save(self) -> None:
        try:
            await asyncio.to_thread(self._latch.save)
        except OSError as error:
            self._say("error", "latch_not_saved", f"a restart may not know of this state: {error}")

    def _say(self, level: Literal["info", "warning", "error"], code: str, message: str, **state: Any) -> None:
        self.state = replace(self.state, **state)
        self._tell(Event(level, code, message))

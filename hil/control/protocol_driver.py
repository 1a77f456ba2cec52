"""Runs a protocol on a cycler, one set-point a sample."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from drivers import InstrumentError
from drivers.control import REST, RefusedError, Setpoint, Source
from drivers.schedules.runner import HeldAtLimitError, Inputs, Runner
from estimator import Event
from hil.control.capacity_end import CapacityEnd
from hil.control.charge_limit import ChargeLimit
from hil.control.guard import Breach
from hil.control.setpoint_check import SetpointCheck
from hil.control.step_checks import StepChecks
from hil.core.clock import Clock
from hil.core.messages import Measurement, Report

_FRESH_PERIODS = 1.5


class ProtocolDriver:
    def __init__(
        self,
        cycler: Source,
        runner: Runner,
        charge_limit: ChargeLimit,
        following: SetpointCheck,
        checks: StepChecks,
        capacity_end: CapacityEnd,
        clock: Clock,
        period_s: float,
        max_silence_s: float,
    ) -> None:
        self.cycler, self.runner, self._charge_limit, self._clock = cycler, runner, charge_limit, clock
        self.period_s, self._max_silence_s = period_s, max_silence_s
        self._following, self._checks, self._capacity_end = following, checks, capacity_end
        self.paused = self.starts_over = False
        self._report: Report | None = None
        self._reported = asyncio.Event()
        self._limit_a = self._knew_soc_s = 0.0
        self._steered_s = 0.0  # the sample behind the set-point that the cycler holds
        self._in_step: int | None = None  # which the cycler is known to be running
        self._in_step_since_s = math.inf
        self._failing_since_s = math.inf
        # While the cycler may be running a step: up to when that has been counted, and its current.
        self._on_unix_s: float | None = None
        self._on_a, self._was_left_on = 0.0, False
        self._commands = self._obeyed = 0

    def progress(self) -> dict[str, Any]:
        output = {"paused": self.paused, "on_unix_s": self._on_unix_s, "on_a": self._on_a}
        return self.runner.position.progress() | output

    def go_on_from(self, progress: dict[str, Any]) -> None:
        self.starts_over = not self.runner.position.go_on_from(progress)
        self.paused = progress["paused"]
        self._on_unix_s, self._on_a = progress.get("on_unix_s"), progress.get("on_a", 0.0)
        self._was_left_on = self._on_unix_s is not None

    def obey(self, word: str) -> None:
        """Pause, resume or skip."""
        self._commands += 1
        if word == "skip":
            self.runner.end_step()
        else:
            self.paused = word == "pause"

    @property
    def has_obeyed(self) -> bool:
        """Whether the cycler has taken a set-point since the last command."""
        return self._obeyed == self._commands

    def output_has_stopped(self) -> Event | None:
        """Time in which it may have been on counts as done. Warns if that was not watched."""
        since_unix_s, step, was_left_on = self._on_unix_s, self.runner.step, self._was_left_on
        self._on_unix_s, self._in_step, self._was_left_on = None, None, False
        if since_unix_s is None:
            return None
        on_s, step = max(0.0, time.time() - since_unix_s), None if self.starts_over else step
        if step:
            # A voltage may have held the charge back, so a step that does not end on it must not trip on it.
            self.runner.count(on_s, self._on_a if step.until_ah or not was_left_on else 0.0)
        if not was_left_on and on_s <= self._max_silence_s:
            return None
        peaks_a = (step.profile.least_a, step.profile.most_a) if step and step.profile else ()
        most_a = max(map(abs, (self._on_a, *peaks_a)))
        message = (
            f"the output may have been on for {on_s:.1f} s with no record, at up to {most_a:.4g} A, "
            f"so up to {most_a * on_s / 3600:.3g} Ah may have flowed"
        )
        if step:
            tally = self.runner.position.tally
            over_as = 3600 * (abs(tally.charge_ah) - (step.until_ah or math.inf))
            over_s = max(tally.elapsed_s - step.duration_s, over_as / (most_a or 1))
            message += f". That time counts as done in {step.text!r}"
            message += f", which has run {over_s:.0f} s too long" if over_s >= 1 else ""
        return Event("warning", "ran_unwatched", message)

    def take_report(self, report: Report) -> None:
        self._report = report
        self._capacity_end.take_report(report)
        self._reported.set()

    def strayed(self, measurement: Measurement) -> list[Breach]:
        complaint = self._following.complaint(measurement.clock_s, measurement.sample)
        return [Breach("set_point", complaint)] if complaint else []

    async def steer(
        self, measurement: Measurement, warn: Callable[[Event], None], note: Callable[[], Awaitable[None]]
    ) -> Breach | None:
        """Set the next period's current. At the protocol's end, nothing is set and `runner.step` is None.

        `note` makes the progress last. A step is noted before it begins, so that no kill can repeat it.
        """
        runner, time_s = self.runner, measurement.time_s
        step_s, self._steered_s = time_s - self._steered_s, time_s
        step_s *= self._in_step == runner.position.index
        runner.count(step_s, self._following.current_a)
        self._on_unix_s = self._on_unix_s and measurement.unix_time_s
        try:
            inputs = await self._inputs(measurement)
            commands, setpoint = self._commands, self._next_setpoint(inputs, measurement.clock_s)
        except HeldAtLimitError as error:
            key = error.args[0]
            return Breach(key, f"the step has driven the cell to limits.{key}, where the cycler holds it")
        except TimeoutError:
            return Breach(
                "observer", "the protocol needs estimates, and none has come within limits.max_silence_s"
            )
        while self._capacity_end.events:
            warn(self._capacity_end.events.pop(0))
        if setpoint is None:
            return None
        if not self.paused and (breach := self._check_step(measurement, setpoint, step_s, warn)):
            return breach
        index, holding = None, bool(runner.step and runner.step.kind == "hold")
        if runner.has_begun_step:
            index, self._on_unix_s = runner.position.index, measurement.unix_time_s
            self._on_a = max(self._on_a, setpoint.current_a, key=abs)
            if index != self._in_step:
                await note()
        # Noted first, as a set-point whose answer is lost may yet have been taken.
        self._following.was_set(self._clock.now_s(), setpoint, holding=holding)
        try:
            await self.cycler.apply(setpoint)
        except InstrumentError as error:
            self._failing_since_s = min(self._failing_since_s, time_s)
            if isinstance(error, RefusedError) or time_s - self._failing_since_s >= self._max_silence_s:
                return Breach("cycler", f"the cycler does not take its set-point: {error}")
            return None
        self._failing_since_s, self._on_a = math.inf, setpoint.current_a
        if index != self._in_step:
            self._in_step, self._in_step_since_s = index, self._clock.now_s()
        if index is None and self._on_unix_s:
            self._on_unix_s = None
            await note()
        self._obeyed = commands
        return None

    def _check_step(
        self, measurement: Measurement, setpoint: Setpoint, step_s: float, warn: Callable[[Event], None]
    ) -> Breach | None:
        step, checks, report = self.runner.step, self._checks, self._report
        assert step
        checks.enter(self.runner.position.index, step)
        if step.kind == "fast" and report:
            checks.heed_stall(step_s, setpoint.current_a, lambda: self._charge_limit.why_low(report), warn)
        if report and report.estimate.quality == "mismatch" and (breach := checks.under_mismatch(warn)):
            return breach
        return checks.at_voltage(measurement.sample.voltage_v) or checks.after(self.runner.position.tally)

    def _next_setpoint(self, inputs: Inputs, clock_s: float) -> Setpoint | None:
        runner = self.runner
        if self.paused:
            runner.interrupt()
            return REST if runner.step else None
        held_s = clock_s - self._in_step_since_s if self._in_step == runner.position.index else -math.inf
        return runner.advance(inputs, held_s=held_s, period_s=self.period_s)

    async def _inputs(self, measurement: Measurement) -> Inputs:
        inputs = Inputs(measurement.sample.current_a, measurement.sample.voltage_v)
        if self.paused or not self.runner.may_need_estimates:
            return inputs
        with suppress(TimeoutError):
            async with asyncio.timeout(None if self._clock.waits_for_us else self.period_s / 2):
                while not (self._report and self._report.measurement.seq >= measurement.seq):
                    self._reported.clear()
                    await self._reported.wait()
        report, step = self._report, self.runner.step
        # Before its first report an observer may still be relearning, and the step waits for that at rest.
        lacks_soc = report.estimate.soc is None if report else self.runner.has_begun_step
        if not (lacks_soc and step and step.until_soc is not None):
            self._knew_soc_s = measurement.clock_s
        if measurement.clock_s - self._knew_soc_s > self._max_silence_s:
            raise TimeoutError  # as with a user's own observer that has failed
        if report is None:
            return inputs
        age_s = measurement.time_s - report.measurement.time_s
        if age_s > self._max_silence_s and step and step.kind != "rest":
            raise TimeoutError
        if report.charge_limit_a is not None and age_s <= _FRESH_PERIODS * self.period_s:
            self._limit_a = report.charge_limit_a
        else:
            self._limit_a = min(self._limit_a, self._charge_limit.settings.safe_current_a)
        fast_charge = Setpoint(self._limit_a, self._charge_limit.ceiling_v)
        return inputs._replace(soc=report.estimate.soc, fast_charge=fast_charge)

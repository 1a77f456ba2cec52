"""Runs a protocol on a cycler, one set-point a sample."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from drivers import InstrumentError
from drivers.control import REST, RefusedError, Setpoint, Source
from drivers.schedules.runner import HeldAtLimitError, Inputs, Runner
from estimator import Event
from hil.control.charge_limit import ChargeLimit
from hil.control.guard import Breach
from hil.control.setpoint_check import SetpointCheck
from hil.control.step_checks import StepChecks
from hil.core.clock import Clock
from hil.core.messages import Measurement, Report

_FRESH_PERIODS = 1.5
_NEAR_V = 0.02


class ProtocolDriver:
    def __init__(
        self,
        cycler: Source,
        runner: Runner,
        charge_limit: ChargeLimit,
        following: SetpointCheck,
        checks: StepChecks,
        clock: Clock,
        period_s: float,
        max_silence_s: float,
    ) -> None:
        self.cycler, self.runner, self._charge_limit, self._clock = cycler, runner, charge_limit, clock
        self._period_s, self._max_silence_s = period_s, max_silence_s
        self._following, self._checks = following, checks
        self.paused = self.starts_over = False
        self._report: Report | None = None
        self._reported = asyncio.Event()
        self._limit_a = 0.0
        self._steered_s: float | None = None  # the sample behind the set-point that the cycler holds
        self._in_step: int | None = None  # which the cycler is known to be running
        self._in_step_since_s = math.inf
        self._failing_since_s = math.inf

    def progress(self) -> dict[str, Any]:
        return self.runner.progress() | {"paused": self.paused}

    def go_on_from(self, progress: dict[str, Any], *, can_be_resumed: bool) -> None:
        self.starts_over = not self.runner.go_on_from(progress)
        self.paused = progress["paused"] and can_be_resumed

    def take_report(self, report: Report) -> None:
        self._report = report
        self._reported.set()

    def strayed(self, measurement: Measurement) -> list[Breach]:
        complaint = self._following.complaint(measurement.clock_s, measurement.sample)
        return [Breach("set_point", complaint)] if complaint else []

    async def steer(self, measurement: Measurement, warn: Callable[[Event], None]) -> Breach | None:
        """Set the next period's current. At the protocol's end, nothing is set and `runner.step` is None."""
        time_s, steered_s = measurement.time_s, self._steered_s
        try:
            setpoint = REST if self.paused else await self._next_setpoint(measurement)
        except HeldAtLimitError as error:
            key = error.args[0]
            return Breach(key, f"the step has driven the cell to limits.{key}, where the cycler holds it")
        except TimeoutError:
            return Breach(
                "observer", "the protocol needs estimates, and none has come within limits.max_silence_s"
            )
        if setpoint is None:
            return None
        if self.paused:
            self.runner.interrupt()
            self._steered_s = None
        elif breach := self._check_step(measurement, setpoint, time_s - (steered_s or time_s), warn):
            return breach
        step = self.runner.step
        # Noted first, as a set-point whose answer is lost may yet have been taken.
        self._following.was_set(self._clock.now_s(), setpoint, holding=bool(step and step.kind == "hold"))
        index = self.runner.position.index if self.runner.has_begun_step else None
        try:
            await self.cycler.apply(setpoint)
        except InstrumentError as error:
            self._failing_since_s = min(self._failing_since_s, time_s)
            if isinstance(error, RefusedError) or time_s - self._failing_since_s >= self._max_silence_s:
                return Breach("cycler", f"the cycler does not take its set-point: {error}")
            return None
        self._failing_since_s = math.inf
        if index != self._in_step:
            self._in_step, self._in_step_since_s = index, self._clock.now_s()
        return None

    def _check_step(
        self, measurement: Measurement, setpoint: Setpoint, step_s: float, warn: Callable[[Event], None]
    ) -> Breach | None:
        step, checks, report = self.runner.step, self._checks, self._report
        assert step
        checks.enter(self.runner.position.index, step)
        if step.kind == "fast" and report:
            checks.heed_stall(step_s, setpoint.current_a, lambda: self._charge_limit.why_low(report), warn)
        at_ceiling = (measurement.sample.voltage_v or 0) > setpoint.voltage_v - _NEAR_V
        holding = step.kind == "hold" or (step.kind == "fast" and at_ceiling)
        if report and report.estimate.quality == "mismatch" and (breach := checks.under_mismatch(warn)):
            return breach
        overcharged = checks.at_voltage(measurement.sample.voltage_v)
        return overcharged or checks.after(step_s, self._following.current_a, holding=holding)

    async def _next_setpoint(self, measurement: Measurement) -> Setpoint | None:
        sample, runner = measurement.sample, self.runner
        inputs = Inputs(sample.current_a, sample.voltage_v)
        if runner.may_need_estimates:
            inputs = await self._with_estimate(inputs, measurement)
        elapsed_s = 0.0 if self._steered_s is None else measurement.time_s - self._steered_s
        self._steered_s = measurement.time_s
        in_step = self._in_step == runner.position.index
        held_s = measurement.clock_s - self._in_step_since_s if in_step else -math.inf
        return runner.advance(
            inputs, elapsed_s=elapsed_s if in_step else 0.0, held_s=held_s, period_s=self._period_s
        )

    async def _with_estimate(self, inputs: Inputs, measurement: Measurement) -> Inputs:
        with suppress(TimeoutError):
            async with asyncio.timeout(None if self._clock.waits_for_us else self._period_s / 2):
                while not (self._report and self._report.measurement.seq >= measurement.seq):
                    self._reported.clear()
                    await self._reported.wait()
        report, step = self._report, self.runner.step
        if report is None:
            return inputs
        age_s = measurement.time_s - report.measurement.time_s
        if age_s > self._max_silence_s and step and step.kind != "rest":
            raise TimeoutError
        if report.charge_limit_a is not None and age_s <= _FRESH_PERIODS * self._period_s:
            self._limit_a = report.charge_limit_a
        else:
            self._limit_a = min(self._limit_a, self._charge_limit.settings.safe_current_a)
        fast_charge = Setpoint(self._limit_a, self._charge_limit.ceiling_v)
        return inputs._replace(soc=report.estimate.soc, fast_charge=fast_charge)

"""Aligns a channel's readings into one sample a period."""

import asyncio
import itertools
import math
import time
from collections.abc import AsyncGenerator, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from drivers.roles import Role
from estimator import Event, Sample
from estimator.measurands import MEASURANDS, THICKNESS, Measurand
from hil.core.clock import Clock
from hil.core.messages import Measurement
from hil.recording.resume import RecordedState
from hil.sampling.sensor import Sensor

_CONNECTING_S = 3.0
_NEW_RUN = RecordedState()


@dataclass(frozen=True)
class Rig:
    """One channel's polled instruments, the cycler first. Only a simulated cell has a truth."""

    clock: Clock
    sensors: Sequence[Sensor]
    truth: Callable[[], Mapping[str, float]] | None = None
    measurand: Measurand = THICKNESS


async def measurements(
    rig: Rig, period_s: float, duration_s: float, earlier: RecordedState = _NEW_RUN
) -> AsyncGenerator[Measurement, None]:
    """They go on from the `earlier`'s last, and `duration_s` counts from there."""
    clock, tick, first_seq = rig.clock, 0, earlier.next_seq
    try:
        events = [] if clock.waits_for_us else await _connect(rig.sensors)
        await clock.sleep_until(0.0)
        began_s, warnings = earlier.go_on(period_s)
        events += warnings
        for seq in itertools.count(first_seq):
            await clock.sleep_until(min(tick * period_s, duration_s))
            # A PC that stalled or slept goes on from the present, and does not catch up.
            tick = max(tick, math.floor(clock.now_s() / period_s))
            tick_s, unix_time_s = round(tick * period_s, 9), time.time()
            if tick_s > duration_s:
                return
            for sensor in rig.sensors:
                await sensor.ask(tick_s)
            for sensor in rig.sensors:
                if sensor.task:
                    await clock.wait([sensor.task], sensor.worth_waiting_until_s(tick_s))
            time_s = round(began_s + tick_s, 9)
            yield Measurement(
                seq,
                time_s,
                unix_time_s,
                Sample(
                    time_s, *_in_order({s.role: s.take(tick_s, events) for s in rig.sensors}, rig.measurand)
                ),
                events,
                rig.truth() if rig.truth else None,
                output_off=any(sensor.output_off for sensor in rig.sensors),
                raw=_in_order({sensor.role: sensor.take_raw() for sensor in rig.sensors}, rig.measurand),
                resumed=seq == first_seq and earlier.last is not None,
                clock_s=tick_s,
            )
            events, tick = [], tick + 1
    finally:
        await asyncio.gather(*(sensor.close() for sensor in rig.sensors))


def _in_order(readings: dict[Role, Any], measurand: Measurand) -> tuple[Any, ...]:
    """As a sample has them."""
    cycler = readings.get("cycler")
    current_a, voltage_v = (cycler.current_a, cycler.voltage_v) if cycler else (None, None)
    gauges = [readings.get("gauge") if kind is measurand else None for kind in MEASURANDS.values()]
    return current_a, voltage_v, readings.get("thermocouple"), *gauges


async def _connect(sensors: Sequence[Sensor]) -> list[Event]:
    """So that the first sample is whole. What fails here is reported when it is read."""
    events = []

    async def greet(sensor: Sensor) -> None:
        with suppress(Exception):
            identity = await asyncio.wait_for(sensor.instrument.identify(), _CONNECTING_S)
            events.append(Event("info", "sensor_found", f"{sensor.role}: {identity}"))

    await asyncio.gather(*map(greet, sensors))
    return events

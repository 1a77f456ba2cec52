"""Aligns a channel's readings into one sample a period."""

import asyncio
import itertools
import math
import time
from collections.abc import AsyncGenerator, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from estimator import Event, Sample
from hil.clock import Clock
from hil.reports import Measurement
from hil.sensor import Sensor

_CONNECTING_S = 3.0


@dataclass(frozen=True)
class Rig:
    """One channel's instruments, the cycler first. Only a simulated cell has a truth."""

    clock: Clock
    sensors: Sequence[Sensor]
    truth: Callable[[], Mapping[str, float]] | None = None


async def measurements(rig: Rig, period_s: float, duration_s: float) -> AsyncGenerator[Measurement, None]:
    clock, tick = rig.clock, 0
    try:
        events = [] if clock.waits_for_us else await _connect(rig.sensors)
        for seq in itertools.count():
            await clock.sleep_until(min(tick * period_s, duration_s))
            # A PC that stalled or slept goes on from the present, and does not catch up.
            tick = max(tick, math.floor(clock.now_s() / period_s))
            time_s, unix_time_s = round(tick * period_s, 9), time.time()
            if time_s > duration_s:
                return
            for sensor in rig.sensors:
                sensor.ask(time_s)
            for sensor in rig.sensors:
                if sensor.task:
                    await clock.wait([sensor.task], sensor.worth_waiting_until_s(time_s))
            readings = {sensor.role: sensor.take(time_s, events) for sensor in rig.sensors}
            cycler = readings["cycler"]
            current_a, voltage_v = (cycler.current_a, cycler.voltage_v) if cycler else (None, None)
            sample = Sample(time_s, current_a, voltage_v, readings.get("thermocouple"), readings.get("gauge"))
            truth = rig.truth() if rig.truth else None
            yield Measurement(seq, time_s, unix_time_s, sample, events, truth, rig.sensors[0].output_off)
            events, tick = [], tick + 1
    finally:
        await asyncio.gather(*(sensor.close() for sensor in rig.sensors))


async def _connect(sensors: Sequence[Sensor]) -> list[Event]:
    """So that the first sample is whole. What fails here is reported when it is read."""
    events = []

    async def greet(sensor: Sensor) -> None:
        with suppress(Exception):
            identity = await asyncio.wait_for(sensor.instrument.identify(), _CONNECTING_S)
            events.append(Event("info", "sensor_found", f"{sensor.role}: {identity}"))

    await asyncio.gather(*map(greet, sensors))
    return events

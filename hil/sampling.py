"""Reads a channel's instruments together, once a period."""

import asyncio
import itertools
import time
from collections.abc import AsyncGenerator, Callable, Mapping
from dataclasses import dataclass
from typing import Generic

from drivers import Cycler, Gauge, Instrument, InstrumentError, Thermocouple
from drivers.interfaces import Reading
from estimator import Event, Sample
from hil.clock import SimulatedClock
from hil.reports import Measurement


@dataclass(frozen=True)
class Rig:
    """One channel's instruments. Only a simulated cell has a truth."""

    clock: SimulatedClock
    cycler: Cycler
    gauge: Gauge | None = None
    thermocouple: Thermocouple | None = None
    truth: Callable[[], Mapping[str, float]] | None = None


class _Sensor(Generic[Reading]):
    """Turns failures into missing readings, with one event as the sensor is lost and one as it returns."""

    def __init__(self, role: str, instrument: Instrument[Reading] | None) -> None:
        self._role, self._instrument = role, instrument
        self._lost = False

    async def read(self, events: list[Event]) -> Reading | None:
        if self._instrument is None:
            return None
        try:
            reading = await self._instrument.read()
        except InstrumentError as error:
            if not self._lost:
                events.append(Event("warning", "sensor_lost", f"{self._role}: {error}"))
            self._lost = True
            return None
        if self._lost:
            events.append(Event("info", "sensor_back", f"{self._role}: reading again"))
        self._lost = False
        return reading


async def measurements(rig: Rig, period_s: float, duration_s: float) -> AsyncGenerator[Measurement, None]:
    cycler, gauge = _Sensor("cycler", rig.cycler), _Sensor("gauge", rig.gauge)
    thermocouple = _Sensor("thermocouple", rig.thermocouple)
    for seq in itertools.count():
        time_s = round(seq * period_s, 9)
        if time_s > duration_s:
            return
        await rig.clock.sleep_until(time_s)
        events: list[Event] = []
        electrical, temperature_c, expansion_um = await asyncio.gather(
            cycler.read(events), thermocouple.read(events), gauge.read(events)
        )
        current_a, voltage_v = (electrical.current_a, electrical.voltage_v) if electrical else (None, None)
        sample = Sample(time_s, current_a, voltage_v, temperature_c, expansion_um)
        yield Measurement(seq, time_s, time.time(), sample, events, rig.truth() if rig.truth else None)

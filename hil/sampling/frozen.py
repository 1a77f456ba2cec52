"""Takes a frozen reading out of its sample, so that it counts as missing."""

import math
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from dataclasses import replace
from typing import Any

from drivers.roles import Role
from estimator import Cell, Event, Sample
from estimator.cells.errors import plateau_share
from estimator.measurands import THICKNESS, Measurand
from hil.core.messages import Measurement
from hil.sampling.noise import Noise
from hil.sampling.warming import Warming

_FIELDS: dict[Role, tuple[str, ...]] = {
    "cycler": ("voltage_v", "current_a"),
    "thermocouple": ("temperature_c",),
}
_IDLE_C_RATE = 0.02
_MOST_C_RATE = 3.0  # above this, the cell may well be larger than its file
_LEAST_REPEATS = 5
_FINEST = 1e-7  # a smaller change is rounding, in any of the units
_FIRST_LOOK_S = 30.0
# What no working sensor sleeps through. A reading must also have the chance to move by several digits.
_CAPACITIES_FOR_VOLTAGE, _FOR_FLAT_VOLTAGE, _FOR_THICKNESS, _KELVIN = 0.12, 0.4, 0.5, 2.0
_DIGITS = 4
_LFP_PLATEAU_V, _LFP_TOP_V = (3.15, 3.47), 3.85
_V_PER_CAPACITY, _FLAT_V_PER_CAPACITY = 0.3, 0.015
_DIGITS_OF_A_SWELLING_CELL = 20
_TIMES_SLEPT_THROUGH = 2.0


class _Sensor:
    """Its present run of equal readings, and what it has shown before."""

    def __init__(self) -> None:
        self.reading: tuple[float, ...] = ()
        self.digit, self.lowest, self.highest = math.inf, math.inf, -math.inf
        self.frozen = False
        self._noises = {loaded: Noise() for loaded in (False, True)}  # a cycler is quieter at rest
        self._since_s = self._slept_through = 0.0
        self._repeats = self._stretch = 0
        self._longest_s: dict[bool, float] = {}
        self._lows: Sequence[float] = ()
        self._highs: Sequence[float] = ()

    def changes(self, time_s: float, reading: tuple[float, ...], loaded: bool, stretch: int) -> None:
        by = reading[0] - self.reading[0] if self.reading else 0.0
        # A voltage jumps with the current, and then may stand still.
        if abs(by) > _FINEST and (len(reading) == 1 or stretch == self._stretch):
            # A change that spans two currents belongs to neither, or a sensor's lag would pass for noise.
            own = stretch if stretch == self._stretch else -stretch
            self._noises[loaded].note(by, time_s - self._since_s, own)
        self.digit = min(self.digit, abs(by) or math.inf)
        self.lowest, self.highest = min(self.lowest, reading[0]), max(self.highest, reading[0])
        if not self.frozen:
            self._slept_through = max(self._slept_through, self._moved())
        self.reading, self._since_s, self._stretch, self._repeats = reading, time_s, stretch, 0
        self._lows, self._highs, self._longest_s, self.frozen = (), (), {}, False

    def repeats(self, time_s: float, loaded: bool, causes: Sequence[float], enough: float) -> str | None:
        """Why it has frozen, if it just has. Each of `causes` should move it, once it changes by `enough`."""
        self._repeats += 1
        self._lows = list(map(min, causes, self._lows or causes))
        self._highs = list(map(max, causes, self._highs or causes))
        same_s = time_s - self._since_s
        if self.frozen or self._repeats < _LEAST_REPEATS or same_s < _FIRST_LOOK_S:
            return None
        if loaded not in self._longest_s:
            self._longest_s[loaded] = self._noises[loaded].longest_repeat_s()
        was_noisy = same_s >= self._longest_s[loaded]
        self.frozen = was_noisy or self._moved() > max(enough, _TIMES_SLEPT_THROUGH * self._slept_through)
        why = "it was noisy before" if was_noisy else "the current must have changed the cell"
        return f"its reading has not changed for {same_s:.0f} s, though {why}" if self.frozen else None

    def _moved(self) -> float:
        return min((high - low for low, high in zip(self._lows, self._highs, strict=True)), default=0.0)


class FrozenWatch:
    def __init__(self, cell: Cell, measurand: Measurand = THICKNESS) -> None:
        self._fields: dict[Role, tuple[str, ...]] = {**_FIELDS, "gauge": (measurand.field,)}
        self._capacity_ah, self._is_flat = cell.nominal_capacity_ah, plateau_share(cell.pos.potential_v) > 0.5
        self._sensors, self._warming = {role: _Sensor() for role in self._fields}, Warming(cell)
        self._time_s = math.nan
        self._c_rate = self._steady_c_rate = self._capacities = 0.0
        self._stretch = 0

    async def over(
        self, measurements: AsyncGenerator[Measurement, None]
    ) -> AsyncGenerator[Measurement, None]:
        async with aclosing(measurements):
            async for measurement in measurements:
                self.look_at(measurement)
                yield measurement

    def look_at(self, measurement: Measurement) -> None:
        """The reading as it arrived stays in `raw`."""
        sample, events = measurement.sample, list[Event]()
        arrived = Sample(sample.time_s, *measurement.raw)
        self._follow_the_current(sample)
        for role, fields in self._fields.items():
            reading = tuple(getattr(sample, field) for field in fields)
            if None not in reading and getattr(arrived, fields[0]) is not None:
                events += self._judged(role, sample.time_s, reading)
            if self._sensors[role].frozen:
                missing: dict[str, Any] = dict.fromkeys(fields)
                measurement.sample = replace(measurement.sample, **missing)
                measurement.frozen = (*measurement.frozen, role)
        if events:
            measurement.events = [*measurement.events, *events]

    def _follow_the_current(self, sample: Sample) -> None:
        if sample.current_a is None:
            return
        c_rate = 0.0 if self._sensors["cycler"].frozen else sample.current_a / self._capacity_ah
        c_rate *= abs(c_rate) > _IDLE_C_RATE  # which may be only an offset
        step_s = 0.0 if math.isnan(self._time_s) else sample.time_s - self._time_s
        # Across a change or a gap, only the smaller current is sure to have flowed.
        sure_c_rate = min(c_rate, self._c_rate, key=abs) * (c_rate * self._c_rate > 0)
        self._capacities += sure_c_rate * step_s / 3600
        self._warming.step(step_s, min(abs(sure_c_rate), _MOST_C_RATE) * self._capacity_ah)
        self._time_s, self._c_rate = sample.time_s, c_rate
        if abs(c_rate - self._steady_c_rate) > _IDLE_C_RATE:
            self._steady_c_rate, self._stretch = c_rate, self._stretch + 1

    def _judged(self, role: Role, time_s: float, reading: tuple[float, ...]) -> list[Event]:
        sensor = self._sensors[role]
        # A frozen cycler shows the current of the moment that it froze.
        loaded = role == "cycler" and abs(reading[1]) > _IDLE_C_RATE * self._capacity_ah
        if reading == sensor.reading:
            why = sensor.repeats(time_s, loaded, *self._causes(role, sensor))
            return (
                [Event("warning", "sensor_frozen", f"{role}: {why}, so it counts as missing")] if why else []
            )
        events = [Event("info", "sensor_back", f"{role}: its reading changes again")] if sensor.frozen else []
        sensor.changes(time_s, reading, loaded, self._stretch)
        if role == "thermocouple":
            self._warming.reads(reading[0])
        return events

    def _causes(self, role: Role, sensor: _Sensor) -> tuple[Sequence[float], float]:
        digits = _DIGITS * sensor.digit if sensor.digit < math.inf else 0.0
        if role == "thermocouple":
            # Until it has been seen to warm, the cell may be larger or better cooled than its file says.
            enough_k = max(_KELVIN, 2 * digits) if sensor.highest - sensor.lowest >= _KELVIN / 2 else math.inf
            steady_k = self._warming.steady_k(min(abs(self._c_rate), _MOST_C_RATE) * self._capacity_ah)
            return (self._warming.rise_k, self._warming.sure_rise_k, steady_k), enough_k
        if role == "gauge":
            is_fine_enough = sensor.highest - sensor.lowest >= _DIGITS_OF_A_SWELLING_CELL * sensor.digit
            return (self._capacities,), _FOR_THICKNESS if is_fine_enough else math.inf
        # The cell file may be another cell's.
        if self._is_flat or (
            sensor.highest < _LFP_TOP_V and _LFP_PLATEAU_V[0] < sensor.reading[0] < _LFP_PLATEAU_V[1]
        ):
            return (self._capacities,), max(_FOR_FLAT_VOLTAGE, digits / _FLAT_V_PER_CAPACITY)
        return (self._capacities,), max(_CAPACITIES_FOR_VOLTAGE, digits / _V_PER_CAPACITY)

"""Keeps readings that no cell can give away from the model, and counts all that are set aside."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimator.cells.parameters import Cell
from estimator.compiled import Array
from estimator.observers.messages import Event, Sample

MOST_C_RATE = 50
_VOLTAGE_V = (0.5, 6.0)
COLDEST_C, HOTTEST_C = -60, 150
# A cell cannot change temperature this fast. A reading that stays there is believed all the same.
_TEMPERATURE_JUMP_K = 3.0
_TEMPERATURE_SLEW_K_PER_S = 0.1
_JUMPS_TO_BELIEVE, _STEADY_K = 3, 1.0
# Nor can its current jump and leave the voltage where it was.
_CURRENT_JUMP_C_RATE = 2.0
_LEAST_V_PER_C_RATE = 0.003
_REPORT_EVERY_S = 600.0


class Screen:
    def __init__(self, cell: Cell, report: Callable[[Event], None]) -> None:
        self.total, self._counts = 0, Counter[str]()
        self._report = report
        self._field, self._most, self._per_um = cell.measurand.field, cell.measurand.most, cell.reading_per_um
        self._most_current_a = MOST_C_RATE * cell.nominal_capacity_ah
        self._reported_s: dict[str, float] = {}
        self._time_s = self._temperature_s = self._temperature_c = self._jumped_to_c = math.nan
        self._jumps = self._temperatures = 0
        self.first_was_wild = False
        """For the one sample that shows the first temperature to have been a lone, wrong reading."""
        self._capacity_ah = cell.nominal_capacity_ah
        self._current_a = self._voltage_v = math.nan
        self._current_doubted = False

    def readings(self, sample: Sample) -> tuple[float, float, float, float]:
        """Current, voltage, temperature and expansion, with NaN for any that cannot be used.

        A force or a pressure becomes the expansion that would cause it.
        """
        self._time_s, self.first_was_wild = sample.time_s, False
        current_a = self._within("current_a", sample.current_a, -self._most_current_a, self._most_current_a)
        voltage_v = self._within("voltage_v", sample.voltage_v, *_VOLTAGE_V)
        return (
            self._felt(current_a, voltage_v),
            voltage_v,
            self._steady(self._within("temperature_c", sample.temperature_c, COLDEST_C, HOTTEST_C)),
            self._within(self._field, getattr(sample, self._field), -self._most, self._most) / self._per_um,
        )

    def plain_rows(self, readings: Array) -> NDArray[np.bool_]:
        """Of rows of time and four readings: those that pass as they are, if the row before each did."""
        time_s, current_a, voltage_v, temperature_c, expansion_um = readings.T
        whole = (
            (np.abs(current_a) <= self._most_current_a)
            & (voltage_v >= _VOLTAGE_V[0])
            & (voltage_v <= _VOLTAGE_V[1])
        )
        has_temperature = (temperature_c >= COLDEST_C) & (temperature_c <= HOTTEST_C)
        allowed_k = _TEMPERATURE_JUMP_K + _TEMPERATURE_SLEW_K_PER_S * np.diff(time_s)
        steady = (
            has_temperature[1:] & has_temperature[:-1] & (np.abs(np.diff(temperature_c)) < 0.99 * allowed_k)
        )
        jump_c_rate = np.abs(np.diff(current_a)) / self._capacity_ah
        plain = (
            whole[1:]
            & whole[:-1]
            & (steady | np.isnan(temperature_c[1:]))
            & (jump_c_rate < 0.99 * _CURRENT_JUMP_C_RATE)
        )
        return np.r_[False, plain & ~(np.abs(expansion_um[1:]) > 0.99 * self._most / self._per_um)]

    @property
    def has_doubts(self) -> bool:
        return self._current_doubted or bool(self._jumps)

    def pass_over(self, readings: Array) -> None:
        """Plain rows, which it need not see one by one."""
        self._time_s, self._current_a, self._voltage_v = readings[-1, :3].tolist()
        self.first_was_wild = False
        (measured,) = np.isfinite(readings[:, 3]).nonzero()
        if len(measured):
            self._temperatures += len(measured)
            self._temperature_s, _, _, self._temperature_c, _ = readings[measured[-1]].tolist()

    def set_aside(self, field: str, value: float, reason: str) -> None:
        self.total += 1
        self._counts[field] += 1
        if self._time_s - self._reported_s.get(field, -math.inf) >= _REPORT_EVERY_S:
            self._reported_s[field] = self._time_s
            message = f"{field} = {value:g} was set aside: {reason} ({self._counts[field]} so far)"
            self._report(Event("warning", "reading_set_aside", message))

    def _within(self, field: str, value: float | None, least: float, most: float) -> float:
        if value is None:
            return math.nan
        if least <= value <= most:
            return float(value)
        self.set_aside(field, value, f"it is outside {least:g} to {most:g}")
        return math.nan

    def _felt(self, current_a: float, voltage_v: float) -> float:
        if math.isnan(current_a):
            return current_a
        jump_c_rate = abs(current_a - self._current_a) / self._capacity_ah
        unfelt = abs(voltage_v - self._voltage_v) < _LEAST_V_PER_C_RATE * jump_c_rate
        if jump_c_rate > _CURRENT_JUMP_C_RATE and unfelt and not self._current_doubted:
            self._current_doubted = True
            self.set_aside(
                "current_a", current_a, f"it jumped from {self._current_a:g}, and the voltage did not"
            )
            return math.nan
        self._current_a, self._voltage_v, self._current_doubted = current_a, voltage_v, False
        return current_a

    def _steady(self, temperature_c: float) -> float:
        if math.isnan(temperature_c):
            return temperature_c
        allowed_k = _TEMPERATURE_JUMP_K + _TEMPERATURE_SLEW_K_PER_S * (self._time_s - self._temperature_s)
        if abs(temperature_c - self._temperature_c) > allowed_k and self._jumps < _JUMPS_TO_BELIEVE:
            self._jumped_to_c = self._jumped_to_c if self._jumps else temperature_c
            self._jumps += 1
            self.set_aside("temperature_c", temperature_c, f"it jumped from {self._temperature_c:g}")
            return math.nan
        self._temperatures += 1
        # A probe that has come off is still on its way, where the readings after a wild one agree.
        is_steady = self._jumps == _JUMPS_TO_BELIEVE and abs(temperature_c - self._jumped_to_c) < _STEADY_K
        self.first_was_wild = self._temperatures == 2 and is_steady
        self._temperature_s, self._temperature_c, self._jumps = self._time_s, temperature_c, 0
        return temperature_c

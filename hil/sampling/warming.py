"""Roughly how the current warms a cell. It needs no observer."""

import math

import numpy as np

from estimator import Cell, Model

_TEMPERATURES_C = (-20, 0, 20, 40, 60)
_PULSE_S = 10.0
_ADIABATIC_W_PER_K = 1e-6  # stands in for a cell file's 0
_TREND_MEMORY_S = 300.0
_HEAVIEST = 16.0  # a fixture may have this many times the heat capacity of its cell


class Warming:
    def __init__(self, cell: Cell) -> None:
        cooling_w_per_k = cell.cooling_w_per_k or _ADIABATIC_W_PER_K
        self._time_constant_s = cell.heat_capacity_j_per_k / cooling_w_per_k
        self._k_per_a2 = [_resistance_ohm(cell, celsius) / cooling_w_per_k for celsius in _TEMPERATURES_C]
        self.rise_k = 0.0
        self.sure_rise_k = 0.0
        """Without the cooling, which a fixture may lack, or what a chamber that was cooling could hide."""
        self._trend_k_per_s, self._unwarmed_c, self._unchanged_s, self._factor = 0.0, math.nan, 0.0, 0.0

    def step(self, step_s: float, current_a: float) -> None:
        kept = math.exp(-step_s / self._time_constant_s)
        change_k = (1 - kept) * (self.steady_k(current_a) - self.rise_k)
        self.rise_k += change_k
        trend_k = (1 - kept) * self._time_constant_s * self._trend_now()
        self.sure_rise_k += max(change_k + _HEAVIEST * min(trend_k, 0.0), 0.0)
        self._unchanged_s += step_s

    def steady_k(self, current_a: float) -> float:
        """Where the rise is heading. A light, well-cooled cell is there at once, and then stands still."""
        return self._factor * current_a**2

    def reads(self, temperature_c: float) -> None:
        """Another temperature than before."""
        unwarmed_c = temperature_c - self.rise_k
        if self._unchanged_s and not math.isnan(self._unwarmed_c):
            seen_k_per_s = (unwarmed_c - self._unwarmed_c) / self._unchanged_s
            kept = math.exp(-self._unchanged_s / _TREND_MEMORY_S)
            self._trend_k_per_s = kept * self._trend_k_per_s + (1 - kept) * seen_k_per_s
        self._unwarmed_c, self._unchanged_s = unwarmed_c, 0.0
        self._factor = float(np.interp(temperature_c, _TEMPERATURES_C, self._k_per_a2))

    def _trend_now(self) -> float:
        return self._trend_k_per_s * math.exp(-self._unchanged_s / self._time_constant_s)


def _resistance_ohm(cell: Cell, temperature_c: float) -> float:
    model, current_a = Model(cell, 0.5, ambient_c=temperature_c), cell.nominal_capacity_ah
    return (model.voltage_after(current_a, _PULSE_S) - model.voltage_after(0, 0)) / current_a

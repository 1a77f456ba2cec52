"""What the simulated cycler does: CC-CV charge, rest, CC discharge, rest, and again."""

from collections import deque

from scipy.optimize import brentq

from estimator import Cell, Model
from sim_backends.settings import SimSettings


class Cycling:
    def __init__(self, cell: Cell, settings: SimSettings) -> None:
        self._cell, self._settings = cell, settings
        self._steps = deque([self._charge, self._rest, self._discharge, self._rest])
        self._steps.rotate(0 if settings.first_step == "charge" else 2)
        self._in_step_s = 0.0

    def current_a(self, model: Model, duration_s: float) -> float:
        """The current to hold next. It never takes the cell past a voltage limit."""
        for _ in range(len(self._steps)):
            if (current_a := self._steps[0](model, duration_s)) is not None:
                self._in_step_s += duration_s
                return current_a
            self._steps.rotate(-1)
            self._in_step_s = 0.0
        return 0.0

    # Each step gives its current, or None once it has ended.

    def _charge(self, model: Model, duration_s: float) -> float | None:
        def excess_v(current_a: float) -> float:
            return model.voltage_after(current_a, duration_s) - self._cell.max_voltage_v

        constant_a = self._settings.charge_c_rate * self._cell.nominal_capacity_ah
        cutoff_a = self._settings.cutoff_c_rate * self._cell.nominal_capacity_ah
        if excess_v(constant_a) <= 0:
            return constant_a
        return brentq(excess_v, cutoff_a, constant_a, xtol=1e-5) if excess_v(cutoff_a) < 0 else None

    def _discharge(self, model: Model, duration_s: float) -> float | None:
        current_a = -self._settings.discharge_c_rate * self._cell.nominal_capacity_ah
        return current_a if model.voltage_after(current_a, duration_s) >= self._cell.min_voltage_v else None

    def _rest(self, model: Model, duration_s: float) -> float | None:
        return 0.0 if self._in_step_s < self._settings.rest_s else None

"""The power stage of a simulated cycler."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy.optimize import brentq

from drivers.control import Setpoint, Window
from drivers.schedules.runner import HeldAtLimitError, Inputs, Runner
from drivers.schedules.sequence import Steps
from estimator import Cell, Model, ModelState

_OWN_MOST_C_RATE = 5.0
_OWN_ROOM_V = 0.1


class Drive(NamedTuple):
    """Holds this voltage, as far as a current between these two can."""

    voltage_v: float = 0.0
    least_a: float = 0.0
    most_a: float = 0.0

    def current_a(self, model: Model, duration_s: float) -> float:
        def excess_v(current_a: float) -> float:
            return model.voltage_after(current_a, duration_s) - self.voltage_v

        if self.least_a == self.most_a or (self.most_a and excess_v(self.most_a) <= 0):
            return self.most_a
        if excess_v(self.least_a) >= 0:
            return self.least_a
        if not self.most_a and excess_v(0.0) <= 0:
            return 0.0
        return brentq(excess_v, self.least_a, self.most_a, xtol=1e-5)


def drive_of(setpoint: Setpoint) -> Drive:
    return Drive(setpoint.voltage_v, min(setpoint.current_a, 0.0), max(setpoint.current_a, 0.0))


def usual_cycling(cell: Cell, *, discharge_first: bool = False) -> Steps:
    full, rest = f"{cell.max_voltage_v:g} V", "Rest for 10 minutes"
    charge = [f"Charge at 1C until {full}", f"Hold at {full} until C/20", rest]
    discharge = [f"Discharge at 1C until {cell.min_voltage_v:g} V", rest]
    return Steps(steps=discharge + charge if discharge_first else charge + discharge, repeat="forever")


class OwnTest:
    """The protocol that a cycler runs by itself, on a bench that only monitors."""

    def __init__(self, cell: Cell, steps: Steps, has_faded: Callable[[float], bool]) -> None:
        most_a = _OWN_MOST_C_RATE * cell.nominal_capacity_ah
        window = Window(cell.min_voltage_v - _OWN_ROOM_V, cell.max_voltage_v + _OWN_ROOM_V, most_a, most_a)
        self.runner, self._last_s = Runner(steps, window, cell.nominal_capacity_ah, has_faded), 0.0

    def drive(self, state: ModelState, duration_s: float) -> Drive | None:
        """None once the test is over."""
        elapsed_s, self._last_s = self._last_s, duration_s
        if self.runner.has_begun_step:
            self.runner.count(elapsed_s, state.current_a)
        try:
            inputs = Inputs(state.current_a, state.voltage_v, state.soc)
            setpoint = self.runner.advance(inputs, held_s=math.inf, period_s=duration_s or 1.0)
        except HeldAtLimitError:
            return None
        return drive_of(setpoint) if setpoint else None

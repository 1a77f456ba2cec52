"""Notices a step that cannot end as its writer meant."""

import math
from collections.abc import Callable

from drivers.schedules.position import Tally
from drivers.schedules.steps import Step
from estimator import Cell, Event
from hil.config.control import ControlSettings
from hil.control.guard import Breach

_MOST_CAPACITIES = 1.3
_RUINOUS_V = 1.0  # above the top voltage
_STALLED_C_RATE, _STALLED_S = 0.02, 300.0


class StepChecks:
    _step: Step

    def __init__(self, settings: ControlSettings, cell: Cell) -> None:
        self._settings, self._capacity_ah, self._index = settings, cell.nominal_capacity_ah, -1
        self._top_v, self._was_in_range = cell.max_voltage_v, False

    def enter(self, index: int, step: Step) -> None:
        """Nothing changes while the step goes on."""
        if index != self._index:
            self._index, self._step, self._warned_of_mismatch = index, step, False
            self._stalled_s = 0.0

    def after(self, tally: Tally) -> Breach | None:
        """What trips counts afresh, so that a person who has looked at the cell can let the step go on."""
        step, settings, charge_ah = self._step, self._settings, abs(tally.charge_ah)
        if charge_ah > _MOST_CAPACITIES * self._capacity_ah and not settings.beyond_cell_limits:
            tally.charge_ah = 0.0
            return Breach(
                "step_charge",
                f"{step.text!r} has passed {charge_ah:.3g} Ah, and the cell file holds "
                f"{self._capacity_ah:.3g} Ah: check the cell, its file and the voltage leads",
            )
        if step.duration_s == math.inf and tally.held_s > (settings.max_hold_s or math.inf):
            tally.held_s = 0.0
            cause = f"{step.text!r} has held its voltage for longer than control.max_hold_s"
            return Breach("max_hold_s", f"{cause} = {settings.max_hold_s:g}, and has not reached its end")
        return None

    def at_voltage(self, voltage_v: float | None) -> Breach | None:
        """For a config whose limits were let through with a warning. Cells in series are never in range."""
        if voltage_v is None or self._settings.beyond_cell_limits:
            return None
        self._was_in_range = self._was_in_range or voltage_v <= self._top_v
        if not (self._was_in_range and voltage_v > self._top_v + _RUINOUS_V):
            return None
        cause = f"{self._step.text!r} has driven the cell to {voltage_v:.2f} V"
        return Breach("overcharge", f"{cause}, and the cell file's top voltage is {self._top_v:g} V")

    def under_mismatch(self, warn: Callable[[Event], None]) -> Breach | None:
        step = self._step
        if step.until_soc is None or self._warned_of_mismatch:
            return None
        cause = f"{step.text!r} ends on the SOC, which is not known, as the model does not fit (mismatch)"
        if not (step.until_v or step.until_current or step.until_ah or step.duration_s < math.inf):
            return Breach("mismatch", f"{cause}; check the cell file, and give the step a voltage too")
        self._warned_of_mismatch = True
        warn(Event("warning", "step_without_estimate", f"{cause}; its other end still holds"))
        return None

    def heed_stall(
        self, step_s: float, limit_a: float, why: Callable[[], str], warn: Callable[[Event], None]
    ) -> None:
        """Of a fast charge, which may draw `limit_a`."""
        before_s = self._stalled_s
        self._stalled_s = (before_s + step_s) * (limit_a < _STALLED_C_RATE * self._capacity_ah)
        if before_s < _STALLED_S <= self._stalled_s:
            message = f"the fast charge has been near 0 A for {_STALLED_S / 60:g} minutes: {why()}"
            warn(Event("warning", "fast_charge_stalled", message))

"""Follows a protocol: readings in, set-points out."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from drivers.control import REST, Setpoint, Window
from drivers.protocols.sequence import Steps
from drivers.protocols.steps import Step

# A reading this soon after a step began may still show the step before.
_SETTLING_S = 0.5
# A source that holds a voltage may read a little short of it. Its current then tells.
_NEAR_V = 0.01
_HELD_BACK = 0.95
_HOLD_SHARE_OF_LIMIT = 0.95


class HeldAtLimitError(Exception):
    """A step's current can go on only by crossing a voltage limit, whose key is the argument."""


class Inputs(NamedTuple):
    current_a: float | None = None
    voltage_v: float | None = None
    soc: float | None = None
    fast_charge: Setpoint = REST


@dataclass(slots=True)
class Position:
    index: int = 0
    elapsed_s: float = 0.0
    """In this step."""


def check_within(steps: Steps, window: Window, capacity_ah: float) -> None:
    """ValueError for the first set-point that is not inside the limits. Noise would trip one on a limit."""
    for step in steps.written():
        level = step.level.of(capacity_ah)
        voltages_v = [v for v in (step.until_v, level if step.kind == "hold" else None) if v is not None]
        currents_a = {"current": [level], "power": [level / window.min_voltage_v]}.get(step.kind, [])
        currents_a += [step.profile.least_a, step.profile.most_a] if step.profile else []
        for key, unit, sign, values in (
            ("min_voltage_v", "V", -1, voltages_v),
            ("max_voltage_v", "V", 1, voltages_v),
            ("max_charge_a", "A", 1, [a for a in currents_a if a > 0]),
            ("max_discharge_a", "A", 1, [-a for a in currents_a if a < 0]),
        ):
            for value in values:
                if sign * value >= sign * getattr(window, key):
                    raise ValueError(
                        f"{step.text!r} asks for {value:g} {unit}, which is not inside limits.{key} = "
                        f"{getattr(window, key):g}; change one, and leave room for noise"
                    )


class Runner:
    """Every step lasts at least one period. One that is over as it begins spends that at rest."""

    def __init__(
        self, steps: Steps, window: Window, capacity_ah: float, position: Position | None = None
    ) -> None:
        self.steps, self.window, self._capacity_ah = steps, window, capacity_ah
        self.position = position or Position()
        self.step = steps.step_at(self.position.index)
        self._entry: Inputs | None = None  # what was read as the step began
        self.may_need_estimates = any(step.needs_estimates for step in steps.written())
        self._setpoint = self._before = REST
        self._voltage_v = math.nan
        self._skipped = False

    @property
    def has_begun_step(self) -> bool:
        return self._entry is not None

    def interrupt(self) -> None:
        """The cell has been at rest, so the next readings say nothing of this step."""
        self._entry = None

    def advance(self, inputs: Inputs, *, elapsed_s: float, held_s: float, period_s: float) -> Setpoint | None:
        """The set-point for the next `period_s`, or None at the end.

        The step has run for `elapsed_s` since the last call, and the cycler had held it for `held_s` when
        these readings were taken.
        """
        self._voltage_v = inputs.voltage_v or self._voltage_v
        if self.step and self._entry:
            self.position.elapsed_s += elapsed_s
            if self._skipped or self._has_ended(self.step, self._entry, inputs, held_s):
                self.position = Position(self.position.index + 1)
                self.step, self._entry = self.steps.step_at(self.position.index), None
                self._before = self._setpoint
        if self.step is None:
            return None
        if self._entry is None:
            if inputs.voltage_v is None or (self.step.until_soc is not None and inputs.soc is None):
                self._setpoint = REST
                return REST
            self._entry = inputs
            self._skipped = self._is_over_already(self.step, inputs, period_s)
        self._setpoint = REST if self._skipped else self._wanted(self.step, self._entry, inputs, period_s)
        return self._setpoint

    def _wanted(self, step: Step, entry: Inputs, inputs: Inputs, period_s: float) -> Setpoint:
        level, window = step.level.of(self._capacity_ah), self.window
        if step.kind == "hold":
            return Setpoint(self._hold_current_a(level, entry), level)
        if step.kind == "fast":
            fast = inputs.fast_charge
            return Setpoint(fast.current_a, min(fast.voltage_v, step.until_v or math.inf))
        current_a = level / self._voltage_v if step.kind == "power" else level
        if step.profile:
            current_a = step.profile.mean_a(self.position.elapsed_s, self.position.elapsed_s + period_s)
        if step.until_v and current_a * _side(step, step.until_v, entry.voltage_v) > 0:
            return Setpoint(current_a, step.until_v)
        limit_v = window.max_voltage_v if current_a > 0 else window.min_voltage_v
        return Setpoint(current_a, limit_v) if current_a else REST

    def _hold_current_a(self, hold_v: float, entry: Inputs) -> float:
        """The most that a hold may draw. After a current that led up to its voltage, it is that current."""
        before = self._before
        if before.current_a and abs(before.voltage_v - hold_v) < _NEAR_V:
            return before.current_a
        if hold_v > (entry.voltage_v or 0):
            return _HOLD_SHARE_OF_LIMIT * self.window.max_charge_a
        return -_HOLD_SHARE_OF_LIMIT * self.window.max_discharge_a

    def _is_over_already(self, step: Step, now: Inputs, period_s: float) -> bool:
        """A source that is told to stop at a voltage behind the cell's would drive it backwards."""
        if step.until_soc is not None and _reached(step, step.until_soc, now.soc, now.soc):
            return True
        current_a = self._wanted(step, now, now, period_s).current_a
        # Under a larger current than this step's, the voltage may yet come back.
        eases = current_a and (now.current_a or 0) / current_a > 1 / _HELD_BACK
        return bool(step.until_v and not eases and _reached(step, step.until_v, now.voltage_v, now.voltage_v))

    def _has_ended(self, step: Step, entry: Inputs, now: Inputs, held_s: float) -> bool:
        if self.position.elapsed_s >= step.duration_s - 1e-6:
            return True
        if step.until_soc is not None and _reached(step, step.until_soc, entry.soc, now.soc):
            return True
        if now.current_a is None or now.voltage_v is None or held_s < _SETTLING_S:
            return False
        if step.until_v and _reached(step, step.until_v, entry.voltage_v, now.voltage_v):
            return True
        current_a, bound_v = self._setpoint.current_a, self._setpoint.voltage_v
        at_bound = abs(now.voltage_v - bound_v) < _NEAR_V
        if step.until_current and (at_bound or step.kind == "hold"):
            return abs(now.current_a) <= step.until_current.of(self._capacity_ah)
        if step.kind == "fast":  # it eases off as it nears its voltage, so it may never quite get there
            return at_bound and bound_v == step.until_v
        if step.kind == "hold" or not (current_a and at_bound and now.current_a / current_a < _HELD_BACK):
            return False
        if bound_v != step.until_v:
            raise HeldAtLimitError("max_voltage_v" if current_a > 0 else "min_voltage_v")
        return True


def _side(step: Step, target: float, at_entry: float | None) -> float:
    """Positive if the step works upwards to its target."""
    if step.kind in ("current", "power"):
        return step.level.value
    return 1.0 if step.kind == "fast" or target > (at_entry or 0) else -1.0


def _reached(step: Step, target: float, at_entry: float | None, now: float | None) -> bool:
    return now is not None and (now - target) * _side(step, target, at_entry) >= 0

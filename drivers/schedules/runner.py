"""Follows a protocol: readings in, set-points out."""

import math
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

from drivers.control import REST, Setpoint, Window
from drivers.schedules.sequence import Steps
from drivers.schedules.steps import Step

# A reading this soon after a step began may still show the step before.
_SETTLING_S = 0.5
# A source that holds a voltage may read a little short of it. Its current then tells.
_NEAR_V = 0.01
_HELD_BACK = 0.95
_LONE_HOLD_C_RATE, _LONE_HOLD_SHARE_OF_LIMIT = 0.5, 0.95
_STEPS_LOOKED_BACK = 10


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
    done: int = 0
    """A checksum of the steps before."""

    def after(self, step: Step) -> "Position":
        return Position(self.index + 1, 0.0, zlib.crc32(step.text.encode(), self.done))


def check_within(steps: Steps, window: Window, capacity_ah: float, fast_ceiling_v: float) -> None:
    """ValueError for the first set-point that is not inside the limits. Noise would trip one on a limit."""
    for step in steps.written():
        if step.kind == "fast" and (step.until_v or 0) > fast_ceiling_v + 1e-9:
            raise ValueError(
                f"{step.text!r} would never end, as a fast charge stays at or under {fast_ceiling_v:g} V"
            )
        level, voltages_v = step.level.of(capacity_ah), step.voltages_v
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

    def __init__(self, steps: Steps, window: Window, capacity_ah: float) -> None:
        self.steps, self.window, self._capacity_ah = steps, window, capacity_ah
        self.position = Position()
        self.step = steps.step_at(self.position.index)
        self._entry: Inputs | None = None  # what was read as the step began
        self.may_need_estimates = any(step.needs_estimates for step in steps.written())
        self._setpoint, self._hold_sign = REST, 1.0
        self._voltage_v = math.nan
        self._skipped = False

    def progress(self) -> dict[str, Any]:
        at = self.position
        return {
            "index": at.index,
            "elapsed_s": at.elapsed_s,
            "done": at.done,
            "step": self.step and self.step.text,
        }

    def go_on_from(self, progress: dict[str, Any]) -> bool:
        """False, and it stays at the first step, if the steps that were done then are not ours."""
        position = Position()
        while position.index < progress["index"] and (step := self.steps.step_at(position.index)):
            position = position.after(step)
        if (position.index, position.done) != (progress["index"], progress["done"]):
            return False
        self.position, self.step, self._entry = position, self.steps.step_at(position.index), None
        if self.step and self.step.text == progress["step"]:
            position.elapsed_s = progress["elapsed_s"]
        return True

    @property
    def has_begun_step(self) -> bool:
        return self._entry is not None

    def interrupt(self) -> None:
        """The cell has been at rest, so the next readings say nothing of this step."""
        self._entry, self._setpoint = None, REST

    def advance(self, inputs: Inputs, *, elapsed_s: float, held_s: float, period_s: float) -> Setpoint | None:
        """The set-point for the next `period_s`, or None at the end.

        The step has run for `elapsed_s` since the last call, and the cycler had held it for `held_s` when
        these readings were taken.
        """
        self._voltage_v = inputs.voltage_v or self._voltage_v
        if self.step and self._entry:
            self.position.elapsed_s += elapsed_s
            if self._skipped or self._has_ended(self.step, self._entry, inputs, held_s):
                self.position = self.position.after(self.step)
                self.step, self._entry = self.steps.step_at(self.position.index), None
        if self.step is None:
            return None
        if self._entry is None:
            if self._must_look_first(self.step, inputs):
                self._setpoint = REST
                return REST
            self._entry, self._hold_sign = inputs, self._first_hold_sign(self.step, inputs)
            self._skipped = self._is_over_already(self.step, inputs)
        self._setpoint = REST if self._skipped else self._wanted(self.step, self._entry, inputs, period_s)
        return self._setpoint

    def _must_look_first(self, step: Step, now: Inputs) -> bool:
        """Under load, a cell can show a voltage past the step's and yet be short of it. A rest tells."""
        if now.voltage_v is None or (step.until_soc is not None and now.soc is None):
            return True
        flowing_a = self._setpoint.current_a
        if step.kind == "hold":
            target_v = step.level.value
        elif step.until_v and self._side(step, step.until_v, now.voltage_v) * flowing_a > 0:
            target_v = step.until_v
        else:
            return False
        return bool(flowing_a) and (now.voltage_v - target_v) * math.copysign(1, flowing_a) > _NEAR_V

    def _first_hold_sign(self, step: Step, now: Inputs) -> float:
        short_v = step.level.value - (now.voltage_v or 0)
        return math.copysign(1, (abs(short_v) <= _NEAR_V and self._setpoint.current_a) or short_v)

    def _is_over_already(self, step: Step, now: Inputs) -> bool:
        """A source that is told to stop at a voltage behind the cell's would drive it backwards."""
        if step.until_soc is not None and self._reached(step, step.until_soc, now.soc, now.soc):
            return True
        # Where the step before has just reached this voltage, a smaller current has further to go.
        goes_on = (
            step.until_v and self._side(step, step.until_v, now.voltage_v) * self._setpoint.current_a > 0
        )
        return bool(
            step.until_v and not goes_on and self._reached(step, step.until_v, now.voltage_v, now.voltage_v)
        )

    def _wanted(self, step: Step, entry: Inputs, inputs: Inputs, period_s: float) -> Setpoint:
        level, window = step.level.of(self._capacity_ah), self.window
        if step.kind == "hold":
            return Setpoint(self._hold_current_a(inputs), level)
        if step.kind == "fast":
            fast = inputs.fast_charge
            return Setpoint(fast.current_a, min(fast.voltage_v, step.until_v or math.inf))
        current_a = level / self._voltage_v if step.kind == "power" else level
        if step.profile:
            current_a = step.profile.mean_a(self.position.elapsed_s, self.position.elapsed_s + period_s)
        if step.until_v and current_a * self._side(step, step.until_v, entry.voltage_v) > 0:
            return Setpoint(current_a, step.until_v)
        limit_v = window.max_voltage_v if current_a > 0 else window.min_voltage_v
        return Setpoint(current_a, limit_v) if current_a else REST

    def _hold_current_a(self, inputs: Inputs) -> float:
        """The most that a hold may draw: what the latest step in its direction asked for."""
        sign, index = self._hold_sign, self.position.index
        for step in map(self.steps.step_at, range(index - 1, max(-1, index - _STEPS_LOOKED_BACK), -1)):
            if step and step.kind == "fast" and sign > 0:
                return inputs.fast_charge.current_a
            if step and step.kind in ("current", "power") and step.level.value * sign > 0:
                return step.level.of(self._capacity_ah) / (self._voltage_v if step.kind == "power" else 1)
        limit_a = self.window.max_charge_a if sign > 0 else self.window.max_discharge_a
        return sign * min(_LONE_HOLD_C_RATE * self._capacity_ah, _LONE_HOLD_SHARE_OF_LIMIT * limit_a)

    def _has_ended(self, step: Step, entry: Inputs, now: Inputs, held_s: float) -> bool:
        if self.position.elapsed_s >= step.duration_s - 1e-6:
            return True
        if step.until_soc is not None and self._reached(step, step.until_soc, entry.soc, now.soc):
            return True
        if now.current_a is None or now.voltage_v is None or held_s < _SETTLING_S:
            return False
        if step.until_v and self._reached(step, step.until_v, entry.voltage_v, now.voltage_v):
            return True
        current_a, bound_v = self._setpoint.current_a, self._setpoint.voltage_v
        at_bound = abs(now.voltage_v - bound_v) < _NEAR_V
        if step.kind == "hold" and (now.voltage_v - bound_v) * self._hold_sign > _NEAR_V:
            self._hold_sign *= -1  # some cyclers drive one way at a time
        if step.until_current and at_bound and abs(now.current_a) <= step.until_current.of(self._capacity_ah):
            return True
        if step.kind == "fast":  # it eases off as it nears its voltage, so it may never quite get there
            return at_bound and step.until_v is not None
        if step.kind == "hold" or not (current_a and at_bound and now.current_a / current_a < _HELD_BACK):
            return False
        if bound_v != step.until_v:
            raise HeldAtLimitError("max_voltage_v" if current_a > 0 else "min_voltage_v")
        return True

    def _side(self, step: Step, target: float, at_entry: float | None) -> float:
        """Positive if the step works upwards to its target."""
        net_as = float(step.profile.charges_as[-1]) if step.profile else 0.0
        own = {"hold": self._hold_sign, "fast": 1.0, "profile": round(net_as, 6)}.get(
            step.kind, step.level.value
        )
        return own or (1.0 if target > (at_entry or 0) else -1.0)

    def _reached(self, step: Step, target: float, at_entry: float | None, now: float | None) -> bool:
        return now is not None and (now - target) * self._side(step, target, at_entry) >= 0

"""Follows a protocol: readings in, set-points out."""

import math
from collections.abc import Callable
from typing import NamedTuple

from drivers.control import REST, Setpoint, Window
from drivers.schedules.position import Position
from drivers.schedules.sequence import Steps
from drivers.schedules.steps import Step

# A reading this soon after a step began may still show the step before.
_SETTLING_S = 0.5
# A source that holds a voltage may read a little short of it. Its current then tells.
_NEAR_V, _NEAR_CEILING_V = 0.01, 0.02
_HELD_BACK = 0.95
_LONE_HOLD_C_RATE, _LONE_HOLD_SHARE_OF_LIMIT = 0.5, 0.95


class HeldAtLimitError(Exception):
    """A step's current can go on only by crossing a voltage limit, whose key is the argument."""


class Inputs(NamedTuple):
    current_a: float | None = None
    voltage_v: float | None = None
    soc: float | None = None
    fast_charge: Setpoint = REST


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

    def __init__(
        self, steps: Steps, window: Window, capacity_ah: float, has_faded: Callable[[float], bool]
    ) -> None:
        self.steps, self.window, self._capacity_ah = steps, window, capacity_ah
        self.position = Position(steps, has_faded)
        self.may_need_estimates = any(step.needs_estimates for step in steps.written())
        self.has_begun_step = self._skipped = False
        self._setpoint, self._voltage_v = REST, math.nan

    @property
    def step(self) -> Step | None:
        """None at the end."""
        return self.position.step

    def interrupt(self) -> None:
        """The cell has been at rest, so the next readings say nothing of this step."""
        self.has_begun_step, self._setpoint = False, REST

    def end_step(self) -> None:
        self.position.move_on()
        self.has_begun_step = False

    def count(self, duration_s: float, current_a: float) -> None:
        """The step has run for this much longer."""
        step, tally = self.step, self.position.tally
        if step:
            at_ceiling = self._voltage_v > self._setpoint.voltage_v - _NEAR_CEILING_V
            tally.elapsed_s += duration_s
            tally.charge_ah += current_a * duration_s / 3600
            tally.held_s += duration_s * (step.kind == "hold" or (step.kind == "fast" and at_ceiling))

    def advance(self, inputs: Inputs, *, held_s: float, period_s: float) -> Setpoint | None:
        """The set-point for the next `period_s`, or None at the end. `count` the time up to now first.

        The cycler had held the step for `held_s` when these readings were taken.
        """
        self._voltage_v = inputs.voltage_v or self._voltage_v
        if (
            self.step
            and self.has_begun_step
            and (self._skipped or self._has_ended(self.step, inputs, held_s))
        ):
            self.end_step()
        step, tally = self.step, self.position.tally
        if step is None:
            return None
        if not self.has_begun_step:
            if self._must_look_first(step, inputs):
                self._setpoint = REST
                return REST
            if tally.first_v is None:
                tally.first_v, tally.first_soc = inputs.voltage_v, inputs.soc
            tally.hold_sign = self._first_hold_sign(step, inputs)
            self.has_begun_step, self._skipped = True, self._is_over_already(step, inputs)
        self._setpoint = REST if self._skipped else self._wanted(step, inputs, period_s)
        return self._setpoint

    def _must_look_first(self, step: Step, now: Inputs) -> bool:
        """Under load, a cell can show a voltage past the step's and yet be short of it. A rest tells."""
        if now.voltage_v is None or (step.until_soc is not None and now.soc is None):
            return True
        flowing_a = self._setpoint.current_a
        if step.kind == "hold":
            target_v = step.level.value
        elif step.until_v and self._voltage_side(step, now) * flowing_a > 0:
            target_v = step.until_v
        else:
            return False
        return bool(flowing_a) and (now.voltage_v - target_v) * math.copysign(1, flowing_a) > _NEAR_V

    def _first_hold_sign(self, step: Step, now: Inputs) -> float:
        short_v = step.level.value - (now.voltage_v or 0)
        before = self._setpoint.current_a or self.position.tally.hold_sign
        return math.copysign(1, (abs(short_v) <= _NEAR_V and before) or short_v)

    def _is_over_already(self, step: Step, now: Inputs) -> bool:
        """A source that is told to stop at a voltage behind the cell's would drive it backwards."""
        # Where the step before has just reached this voltage, a smaller current has further to go.
        goes_on = self._voltage_side(step, now) * self._setpoint.current_a > 0
        return self._has_done_its_share(step, now) or (not goes_on and self._has_reached_voltage(step, now))

    def _wanted(self, step: Step, inputs: Inputs, period_s: float) -> Setpoint:
        level, window = step.level.of(self._capacity_ah), self.window
        if step.kind == "hold":
            return Setpoint(self._hold_current_a(inputs), level)
        if step.kind == "fast":
            fast = inputs.fast_charge
            return Setpoint(fast.current_a, min(fast.voltage_v, step.until_v or math.inf))
        current_a = level / self._voltage_v if step.kind == "power" else level
        if step.profile:
            elapsed_s = self.position.tally.elapsed_s
            current_a = step.profile.mean_a(elapsed_s, elapsed_s + period_s)
        if step.until_v and current_a * self._voltage_side(step, inputs) > 0:
            return Setpoint(current_a, step.until_v)
        limit_v = window.max_voltage_v if current_a > 0 else window.min_voltage_v
        return Setpoint(current_a, limit_v) if current_a else REST

    def _hold_current_a(self, inputs: Inputs) -> float:
        """The most that a hold may draw: what the latest step in its direction asked for."""
        sign = self.position.tally.hold_sign
        for step in reversed(self.position.recent):
            if step.kind == "fast" and sign > 0:
                return inputs.fast_charge.current_a
            if step.kind in ("current", "power") and step.level.value * sign > 0:
                return step.level.of(self._capacity_ah) / (self._voltage_v if step.kind == "power" else 1)
        limit_a = self.window.max_charge_a if sign > 0 else self.window.max_discharge_a
        return sign * min(_LONE_HOLD_C_RATE * self._capacity_ah, _LONE_HOLD_SHARE_OF_LIMIT * limit_a)

    def _has_ended(self, step: Step, now: Inputs, held_s: float) -> bool:
        if self._has_done_its_share(step, now):
            return True
        if now.current_a is None or now.voltage_v is None or held_s < _SETTLING_S:
            return False
        if self._has_reached_voltage(step, now):
            return True
        current_a, bound_v, tally = self._setpoint.current_a, self._setpoint.voltage_v, self.position.tally
        at_bound = abs(now.voltage_v - bound_v) < _NEAR_V
        if step.kind == "hold" and (now.voltage_v - bound_v) * tally.hold_sign > _NEAR_V:
            tally.hold_sign *= -1  # some cyclers drive one way at a time
        if step.until_current and at_bound and abs(now.current_a) <= step.until_current.of(self._capacity_ah):
            return True
        if step.kind == "fast":  # it eases off as it nears its voltage, so it may never quite get there
            return at_bound and step.until_v is not None
        if step.kind == "hold" or not (current_a and at_bound and now.current_a / current_a < _HELD_BACK):
            return False
        if bound_v != step.until_v:
            raise HeldAtLimitError("max_voltage_v" if current_a > 0 else "min_voltage_v")
        return True

    def _has_done_its_share(self, step: Step, now: Inputs) -> bool:
        """Of time, charge or SOC, none of which needs a settled reading."""
        tally = self.position.tally
        if tally.elapsed_s >= step.duration_s - 1e-6:
            return True
        if step.until_ah and abs(tally.charge_ah) >= step.until_ah * (1 - 1e-9):
            return True
        if step.until_soc is None or now.soc is None:
            return False
        return (now.soc - step.until_soc) * self._side(step, step.until_soc, tally.first_soc) >= 0

    def _has_reached_voltage(self, step: Step, now: Inputs) -> bool:
        if not (step.until_v and now.voltage_v is not None):
            return False
        return (now.voltage_v - step.until_v) * self._voltage_side(step, now) >= 0

    def _voltage_side(self, step: Step, now: Inputs) -> float:
        return self._side(step, step.until_v or 0, self.position.tally.first_v or now.voltage_v)

    def _side(self, step: Step, target: float, at_first: float | None) -> float:
        """Positive if the step works upwards to its target."""
        net_as = float(step.profile.charges_as[-1]) if step.profile else 0.0
        own = {"hold": self.position.tally.hold_sign, "fast": 1.0, "profile": round(net_as, 6)}.get(
            step.kind, step.level.value
        )
        return own or (1.0 if target > (at_first or 0) else -1.0)

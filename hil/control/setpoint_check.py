"""Checks that the measured current is the one that was set."""

import math
from collections import deque

from drivers.control import Setpoint
from estimator import Sample

_RELATIVE_ERROR = 0.1
_NEAR_V = 0.05  # to its voltage, where a source may already give less
_LEAST_LAG_S, _LAG_READINGS = 15.0, 2
_LEAST_PATIENCE_S, _LEAST_READINGS = 10.0, 3
_MEMORY_LAGS = 20


class SetpointCheck:
    """`pace_s` is the time between the cycler's readings, and `error_a` an offset that it may have."""

    def __init__(self, pace_s: float, error_a: float) -> None:
        self._lag_s, self._error_a = max(_LEAST_LAG_S, _LAG_READINGS * pace_s), error_a
        self._recent = deque[tuple[float, Setpoint, bool]]()
        self._strayed_s, self._strays = 0.0, 0
        self._read_s = self._excess_as = self._largest_a = 0.0
        self.current_a = 0.0
        """What is known to flow: the set-point, or the reading where a voltage is held."""

    def was_set(self, time_s: float, setpoint: Setpoint, *, holding: bool) -> None:
        if not self._recent or self._recent[-1][1:] != (setpoint, holding):
            self._recent.append((time_s, setpoint, holding))

    def complaint(self, time_s: float, sample: Sample) -> str | None:
        """Once a reading has stayed away from every set-point that a slow cycler could still be showing."""
        current_a, voltage_v, recent = sample.current_a, sample.voltage_v, self._recent
        if current_a is None or voltage_v is None or not recent:
            return None
        while len(recent) > 1 and recent[1][0] < time_s - self._lag_s:
            recent.popleft()
        bounds_a = [_expected_a(setpoint, holding, voltage_v) for _, setpoint, holding in recent]
        least_a, most_a = min(map(min, bounds_a)), max(map(max, bounds_a))
        nearest_a = min(max(current_a, least_a), most_a)
        if abs(current_a - nearest_a) <= self._error_a + _RELATIVE_ERROR * abs(nearest_a):
            self._strayed_s, self._strays = time_s, 0
        else:
            self._strays += 1
        expected_a = min(max(current_a, min(bounds_a[-1])), max(bounds_a[-1]))
        is_mere_offset = expected_a == current_a and abs(current_a) < self._error_a
        self.current_a = 0.0 if is_mere_offset else expected_a

        # A profile's set-points cover every current between them, so there only the charge tells.
        memory_s, step_s = _MEMORY_LAGS * self._lag_s, min(time_s - self._read_s, self._lag_s / 2)
        kept, self._read_s = math.exp(-step_s / memory_s), time_s
        self._largest_a = max(kept * self._largest_a, -least_a, most_a)
        error_a = min(max(current_a - expected_a, -2 * self._largest_a), 2 * self._largest_a)
        self._excess_as = kept * self._excess_as + error_a * step_s
        allowed_as = self._largest_a * 3 * self._lag_s + self._error_a * memory_s
        stays_away = self._strays >= _LEAST_READINGS and time_s - self._strayed_s >= _LEAST_PATIENCE_S
        if not stays_away and abs(self._excess_as) <= allowed_as:
            return None
        set_a = recent[-1][1].current_a
        causes = "its sign or its leads are reversed, " * (
            current_a * set_a < 0 and abs(current_a) > self._error_a
        )
        return (
            f"the cycler reads {current_a:+.4g} A, and its set-point is {set_a:+.4g} A: {causes}"
            "its reading has frozen, or a person or another program is driving it. If it only has an offset "
            "or is slow, state observer.current_error_a or cycler.period_s"
        )


def _expected_a(setpoint: Setpoint, holding: bool, voltage_v: float) -> tuple[float, float]:
    """The ends of the range. To hold a voltage, some sources drive either way."""
    set_a = setpoint.current_a
    if (voltage_v - setpoint.voltage_v) * math.copysign(1, set_a) < -_NEAR_V:
        return set_a, set_a
    return set_a, -set_a if holding else 0.0

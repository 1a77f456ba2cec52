"""A cycler's Ah counters, as unreliable as real ones. Nothing downstream should depend on them."""

import time

_RESTING_A = 0.02
_READINGS_INTO_REST = 5


class Counters:
    """Reset only on every second charge, and once in the middle of a rest."""

    def __init__(self) -> None:
        self._charged_ah = self._discharged_ah = 0.0
        self._charges = self._rest_readings = 0
        self._charging = False
        self._time_s = time.monotonic()

    def after(self, current_a: float) -> tuple[float, float]:
        """Ah charged and discharged, given the present current."""
        hours, self._time_s = (time.monotonic() - self._time_s) / 3600, time.monotonic()
        began_charge = current_a > _RESTING_A and not self._charging
        self._charging = current_a > _RESTING_A
        self._charges += began_charge
        self._rest_readings += abs(current_a) <= _RESTING_A
        if (began_charge and self._charges % 2) or self._rest_readings == _READINGS_INTO_REST:
            self._charged_ah = self._discharged_ah = 0.0
        self._charged_ah += max(current_a, 0) * hours
        self._discharged_ah += max(-current_a, 0) * hours
        return self._charged_ah, self._discharged_ah

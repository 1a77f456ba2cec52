"""Tells another cell on the channel from a fault of the same one."""

import math

UNEXPLAINED_V = 0.025
LIFTED_UM = 10.0
_RESTING_C_RATE = 0.05
_TOGETHER_CAPACITIES = 1.0
_WORSENED, _LEAST_MISFIT = 2.5, 3.0


class SwapWatch:
    """A knocked gauge or a loose lead alone is no other cell. But a cell cannot be changed without moving the
    gauge, and a resting voltage cannot change by itself.
    """

    def __init__(self, capacity_ah: float) -> None:
        self._capacity_ah = capacity_ah
        self.capacities = 0.0
        self._gauge_moved_at = self._voltage_moved_at = -math.inf
        self._misfit_before = math.inf
        self._resting_voltage_jumped = False

    def charge_passed(self, charge_ah: float) -> None:
        self.capacities += abs(charge_ah) / self._capacity_ah

    def gauge_moved(self, misfit: float) -> None:
        if not self._is_recent(self._gauge_moved_at):
            self._misfit_before = misfit
        self._gauge_moved_at = self.capacities

    def voltage_moved(self, by_v: float, current_a: float, *, unwatched: bool) -> None:
        """It has stayed this far from the model's. An `unwatched` cell may have been cycled."""
        if abs(by_v) > UNEXPLAINED_V:
            self._voltage_moved_at = self.capacities
            self._resting_voltage_jumped = (
                not unwatched and abs(current_a) < _RESTING_C_RATE * self._capacity_ah
            )

    def sign(self, misfit: float) -> str | None:
        """Of another cell, in words."""
        if self._resting_voltage_jumped:
            return "the voltage has jumped at rest"
        if not self._is_recent(self._gauge_moved_at):
            return None
        if self._is_recent(self._voltage_moved_at):
            return "both the voltage and the thickness have jumped"
        if misfit > max(_LEAST_MISFIT, _WORSENED * self._misfit_before):
            return "the voltage has not fitted since the thickness jumped"
        return None

    def _is_recent(self, capacities: float) -> bool:
        return self.capacities - capacities < _TOGETHER_CAPACITIES

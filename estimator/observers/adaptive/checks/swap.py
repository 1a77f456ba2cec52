"""Tells another cell on the channel from a fault of the same one.

A knocked gauge or a loose lead alone is no other cell. But a cell cannot be changed without moving the gauge,
and a resting voltage only ever slows down. An aged cell's rebound at empty is fast, but it obeys that.
"""

import math

from estimator.observers.adaptive.checks.evidence import Finding, Seen
from estimator.observers.adaptive.tracker import LEAP_V
from estimator.observers.adaptive.yardsticks import RESTING_C_RATE, USUAL_MISFIT

_WORSENED = 2.5


class SwapCheck:
    def __init__(self) -> None:
        # Each is in capacities of throughput, and counts for one more.
        self._gauge_moved_at = self._voltage_moved_at = -math.inf
        self._misfit_before = math.inf
        self._jumped_at_rest = False

    def look(self, seen: Seen, voltage: Finding | None, gauge: Finding | None) -> Finding | None:
        """Given what the other checks have found in a cell that was known."""
        tracker, misfit = seen.tracker, float(seen.scales.voltage_misfit)
        now = float(tracker.capacities)
        if voltage and tracker.voltage_gate.outliers == 1:
            most_a = max(abs(tracker.previous_a), abs(tracker.sample.state.current_a))
            quickened = tracker.voltage_rates[0] > 2 * tracker.voltage_rates[1]
            self._jumped_at_rest = bool(quickened and most_a < RESTING_C_RATE * seen.scales.capacity_ah)
        is_lost = voltage and voltage.cause == "state_lost" and voltage.leapt
        if (is_lost or seen.after_gap) and abs(seen.voltage_v - tracker.voltage.forecast) > LEAP_V:
            self._voltage_moved_at = now
        if gauge and gauge.leapt:
            if now > self._gauge_moved_at + 1:
                self._misfit_before = misfit
            self._gauge_moved_at = now
        if is_lost and self._jumped_at_rest:
            sign = "the voltage has jumped at rest"
        elif now < min(self._gauge_moved_at, self._voltage_moved_at) + 1:
            sign = "both the voltage and the thickness have jumped"
        elif now < self._gauge_moved_at + 1 and misfit > max(USUAL_MISFIT, _WORSENED * self._misfit_before):
            sign = "the voltage has not fitted since the thickness jumped"
        else:
            return None
        return Finding(
            "cell_swapped", f"{sign}, so this may be another cell: its state and health are found anew"
        )

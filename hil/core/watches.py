"""Follows a channel's estimates for what is worth telling, live and in a replay alike."""

import math

import numpy as np

from estimator import Estimate, Event, Health
from estimator.compiled import Array
from estimator.observers.messages import NUMBERS, QUALITIES, estimate_of

PLATING_RISK_V, PLATING_CLEAR_V = 0.01, 0.03
_HEALTH_EVERY_S = 60.0


class PlatingWatch:
    """Warns once for each approach. Under a mismatch the anode's potential means nothing."""

    def __init__(self) -> None:
        self._warned = False

    def events(self, estimate: Estimate) -> list[Event]:
        anode_v = None if estimate.quality == "mismatch" else estimate.anode_potential_v
        if anode_v is None or (anode_v < PLATING_CLEAR_V if self._warned else anode_v >= PLATING_RISK_V):
            return []
        self._warned, sd_v = not self._warned, estimate.anode_potential_v_sd
        shown = f"the anode is at {1000 * anode_v:.0f}{f' +/- {1000 * sd_v:.0f}' if sd_v else ''} mV"
        if self._warned:
            return [Event("warning", "plating_risk", f"{shown}, and lithium can plate below 0")]
        return [Event("info", "plating_risk_over", shown)]

    def events_in(self, numbers: Array, others: list[tuple[int, Event]]) -> list[tuple[int, Event]]:
        """By row among the `others`, for a table from `observe`. Only a row that enters a band raises one."""
        anode_v = numbers[:, NUMBERS.index("anode_potential_v")]
        is_unknown = np.isnan(anode_v) | (numbers[:, -1] == QUALITIES.index("mismatch"))
        bands = np.where(is_unknown, -1, np.digitize(anode_v, [PLATING_RISK_V, PLATING_CLEAR_V]))
        rows = np.flatnonzero(np.diff(bands, prepend=-1)).tolist()
        found = [(row, event) for row in rows for event in self.events(estimate_of(numbers[row].tolist()))]
        return sorted(others + found, key=lambda pair: pair[0])


class HealthWatch:
    """Health is published with its quality, so it is news again when a mismatch begins or ends."""

    def __init__(self) -> None:
        self.health, self._mismatched, self._due_s = Health(), False, -math.inf

    def is_new(self, time_s: float, health: Health, estimate: Estimate) -> bool:
        mismatched = estimate.quality == "mismatch"
        # A tuple compares by identity first, and most samples bring the very same health.
        if is_new := time_s >= self._due_s or (health, mismatched) != (self.health, self._mismatched):
            self.health, self._mismatched, self._due_s = health, mismatched, time_s + _HEALTH_EVERY_S
        return is_new

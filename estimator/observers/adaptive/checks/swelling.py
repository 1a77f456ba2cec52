"""Sees the cell grow for longer than a bumped gauge would take, and by more than the model explains.

Growth within an hour or so shows in the trail. For slower growth, this keeps a coarser trail of its own, and
allows for what ageing usually adds.
"""

import math

import numpy as np

from estimator.cells.parameters import Cell
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.checks.evidence import Finding, Seen, lasted, rounded
from estimator.observers.adaptive.checks.windows import LEAST_SWELLING, SWELLING_SDS
from estimator.observers.adaptive.trail import MARKS
from estimator.observers.adaptive.yardsticks import SETTLING_S, TRACE

# In swings.
_USUAL_PER_H, _USUAL_PER_CAPACITY = 0.003, 0.01
_LEAST_CALM_S = _MARK_S = 15 * SETTLING_S
_CAUSES = "Gas, a growing film, dead lithium or a slipping gauge can do this"


class SwellingCheck:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._marks, self._marked_s = np.full((MARKS, 4), np.nan), -math.inf
        """The time, the growth, its variance and the throughput, with the latest first."""
        self._since_s = 0.0
        self._checked_s = self._checked_um = math.nan
        """While it swells: when it was last found to be growing, and by how much it had grown."""

    def look(self, seen: Seen, *, trusts_gauge: bool, has_jumped: bool) -> Finding | None:
        tracker, time_s = seen.tracker, seen.time_s
        if tracker.is_swelling:
            return self._while_swelling(time_s, float(tracker.swollen_um), trusts_gauge)
        since_s, grown_um = float(tracker.trail.swelling.since_s), float(tracker.trail.swelling.size)
        if has_jumped or seen.after_gap or tracker.metal.is_followed or not trusts_gauge:
            self._marks[0] = math.nan
        elif not grown_um and time_s >= self._marked_s + _MARK_S:
            since_s, grown_um = self._slow_growth(seen)
        if has_jumped or not (grown_um and trusts_gauge):
            return None
        self._since_s, self._checked_s, self._checked_um = since_s, time_s, grown_um
        message = f"the cell has grown by {self._figures(time_s, grown_um)}, more than charge, heat, "
        message += f"creep, plating and its usual ageing explain. {_CAUSES}"
        return Finding("unexplained_swelling", message, since_s=since_s, size_um=grown_um)

    def _slow_growth(self, seen: Seen) -> tuple[float, float]:
        """When it began, and its size or 0."""
        tracker, now, marks = seen.tracker, seen.tracker.trail.now, self._marks
        marks[1:], self._marked_s = marks[:-1].copy(), seen.time_s
        marks[0] = seen.time_s, now.grown_um, now.variance, tracker.capacities
        unbroken = marks[1 : np.isnan(marks[:, 0]).argmax() or MARKS]
        lasted_s, grown_um, variance, capacities = (marks[0] - unbroken).T
        swing_um = seen.scales.swing_um * max(tracker.belief.means[u.GAIN], 1)
        excess_um = grown_um - swing_um * (_USUAL_PER_H * lasted_s / 3600 + _USUAL_PER_CAPACITY * capacities)
        sds = excess_um / (now.misfit * np.sqrt(variance + TRACE)) * (excess_um > LEAST_SWELLING * swing_um)
        # Until the gauge's scale is known, only a cell at rest can show growth.
        sds *= (unbroken[:, 0] >= tracker.trail.scaled_s) | (capacities < _USUAL_PER_CAPACITY)
        if not (sds > SWELLING_SDS).any():
            return 0.0, 0.0
        return float(unbroken[sds.argmax(), 0]), float(grown_um[sds.argmax()])

    def _while_swelling(self, time_s: float, grown_um: float, trusts_gauge: bool) -> Finding | None:
        lasted_s, calm_s = self._checked_s - self._since_s, time_s - self._checked_s
        if trusts_gauge and calm_s < max(_LEAST_CALM_S, lasted_s / 4):
            return None
        if trusts_gauge and (grown_um - self._checked_um) / calm_s > self._checked_um / lasted_s / 4:
            self._checked_s, self._checked_um = time_s, grown_um
            return None
        ending = "has stopped growing" if trusts_gauge else "can no longer be watched for growth"
        message = f"the cell {ending}; it grew by {self._figures(time_s, grown_um, self._checked_s)}"
        self._marks[0] = math.nan
        return Finding("unexplained_swelling_over", message)

    def _figures(self, time_s: float, grown_um: float, until_s: float | None = None) -> str:
        size, unit = self._cell.reading_per_um * grown_um, self._cell.measurand.unit
        per_h = size * 3600 / ((until_s or time_s) - self._since_s)
        start = f"starting {lasted(time_s - self._since_s)} ago (at {self._since_s:.0f} s)"
        return f"{rounded(size)} {unit} at {rounded(per_h)} {unit} an hour, {start}"

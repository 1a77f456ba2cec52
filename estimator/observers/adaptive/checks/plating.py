"""Sees lithium metal, in the thickness as it grows or in the voltage as it strips, and sees it go."""

from estimator.cells.parameters import Cell
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.checks.evidence import Finding, Seen, lasted, rounded
from estimator.observers.adaptive.checks.windows import MOST_PLATEAU_V
from estimator.observers.adaptive.metal import may_be_stripping
from estimator.observers.adaptive.tracker import LEAP_V
from estimator.observers.adaptive.yardsticks import SETTLING_S

_STALLED_S = 4 * SETTLING_S
_STEADY, _WARMER_K = 0.9, 2.0
_UNCONFIRMED = Finding(
    "plating_unconfirmed",
    "the excess has shrunk while the cell was charged as hard as before, which metal does not do. "
    "Uneven filling of the graphite, or a change in the cell's own curve, is the likelier cause",
)


class PlatingCheck:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell

    def look(self, seen: Seen, voltage: Finding | None, *, trusts_gauge: bool) -> Finding | None:
        """Given what the check on the voltage has found."""
        tracker, cell = seen.tracker, self._cell
        metal, growth, plateau = tracker.metal, tracker.trail.plating, tracker.trail.plateau
        if metal.is_followed:
            return self._while_followed(seen, is_watched=trusts_gauge and not seen.after_gap)
        if growth.size and trusts_gauge:
            size = f"{rounded(cell.reading_per_um * growth.size)} {cell.measurand.unit}"
            message = (
                f"the {cell.measurand.name} has grown by {size} more than the charge explains, in "
                f"{lasted(seen.time_s - growth.since_s)} with the anode near 0 V "
                f"({growth.sds:.0f} standard deviations)"
            )
            return Finding("plating_seen", message, cell.measurand.field, since_s=float(growth.since_s))
        if plateau.size:
            message = (
                "the voltage at rest stayed on a plateau and is now falling again, as when metal strips, "
                f"{lasted(seen.time_s - metal.risk_s)} after the anode was near 0 V"
            )
            return Finding("plating_seen", message, "voltage_v", since_s=float(plateau.since_s))
        # Metal holds the anode at 0 V. So it lowers the voltage only where the model's anode is below that.
        error_v = seen.voltage_v - tracker.voltage.forecast
        is_unlike_metal = error_v > MOST_PLATEAU_V or error_v < min(metal.anode_v, 0.0) - LEAP_V
        may_be_metal = may_be_stripping(tracker) and not is_unlike_metal
        if metal.voltage_unused:
            return None if may_be_metal else Finding("metal_gone", "")
        is_lasting = voltage and tracker.voltage_gate.outliers > 1 and not seen.after_gap
        return Finding("metal_suspected", "") if is_lasting and may_be_metal else None

    def _while_followed(self, seen: Seen, *, is_watched: bool) -> Finding | None:
        tracker, metal, state = seen.tracker, seen.tracker.metal, seen.tracker.sample.state
        is_as_hard = state.current_a > _STEADY * metal.peak_a > 0
        is_as_hard &= state.temperature_k < metal.peak_k + _WARMER_K
        left_um, still_s = tracker.trail.now.grown_um - metal.onset_um, seen.time_s - metal.moved_s
        if is_as_hard and left_um < (metal.peak_um - metal.onset_um) / 3:
            return _UNCONFIRMED
        is_stripped = tracker.belief.means[u.PLATED] < 0 and not is_as_hard and still_s > SETTLING_S
        is_dead = still_s > _STALLED_S or not may_be_stripping(tracker)
        return Finding("metal_gone", "") if is_stripped or is_dead or not is_watched else None

"""Checks on single readings: one that is far off, and a sensor that stays far off."""

from estimator.cells.parameters import Cell
from estimator.filtering.gate import OUTLIER
from estimator.observers.adaptive.checks.evidence import Finding, Seen
from estimator.observers.adaptive.tracker import JUMP_EVIDENCE, LEAP_UM, LEAP_V, jump_evidence
from estimator.observers.adaptive.yardsticks import SETTLING_S

# A voltage that stays where the model cannot put it is believed, and the state is not.
_LOST_AFTER_READINGS = 4


class VoltageCheck:
    def __init__(self) -> None:
        self._leapt = False

    def look(self, seen: Seen) -> Finding | None:
        tracker, model_v = seen.tracker, seen.tracker.voltage.forecast
        if tracker.voltage_gate.verdict != OUTLIER:
            return None
        if tracker.voltage_gate.outliers == 1:
            self._leapt = bool(abs(seen.voltage_v - model_v) > LEAP_V)
        patience_s = min(SETTLING_S, tracker.agreed_s - tracker.schedule.started_s)
        is_brief = seen.time_s - tracker.agreed_s < patience_s
        if is_brief or tracker.voltage_gate.outliers < _LOST_AFTER_READINGS:
            return Finding("reading_set_aside", f"{model_v:.3f} was expected", "voltage_v", self._leapt)
        message = f"the voltage stays at {seen.voltage_v:.3f} V, not {model_v:.3f} V: starting again"
        return Finding("state_lost", message, leapt=self._leapt)


class GaugeCheck:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell

    def look(self, seen: Seen) -> Finding | None:
        measurand, per_um = self._cell.measurand, self._cell.reading_per_um
        model_um = seen.tracker.expansion.forecast
        if jump_evidence(seen.tracker) > JUMP_EVIDENCE:
            by_um = seen.expansion_um - model_um
            message = f"the gauge jumped by {per_um * by_um:+.0f} {measurand.unit}: its zero is moved"
            return Finding("gauge_moved", message, measurand.field, abs(by_um) > LEAP_UM)
        if seen.tracker.expansion_gate.verdict == OUTLIER:
            return Finding("reading_set_aside", f"{per_um * model_um:.1f} was expected", measurand.field)
        return None

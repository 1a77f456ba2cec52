"""Checks on single readings: one that is far off, and a sensor that stays far off."""

import numpy as np

from estimator.cells.parameters import Cell
from estimator.filtering.gate import OUTLIER
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.checks.evidence import Finding, Seen
from estimator.observers.adaptive.tracker import JUMP_EVIDENCE, LEAP_UM, LEAP_V, jump_evidence
from estimator.observers.adaptive.trail import READINGS
from estimator.observers.adaptive.yardsticks import SETTLING_S, SURE_SDS, TRACE

# A voltage that stays where the model cannot put it is believed, and the state is not.
_LOST_AFTER_READINGS = 4
_AFTER_METAL_S = 5 * SETTLING_S
_FASTEST_SWINGS_PER_S = 0.015  # no cell grows or shrinks faster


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
            # The last of a deposit leaves an error that looks like a small step.
            is_after_metal = seen.time_s < seen.tracker.metal.ended_s + _AFTER_METAL_S
            if (is_after_metal and abs(by_um) < LEAP_UM) or not _is_step(seen, by_um):
                return Finding("gauge_drifted", "", size_um=by_um)
            message = f"the gauge jumped by {per_um * by_um:+.0f} {measurand.unit}: its zero is moved"
            return Finding("gauge_moved", message, measurand.field, abs(by_um) > LEAP_UM)
        if seen.tracker.expansion_gate.verdict == OUTLIER:
            return Finding("reading_set_aside", f"{per_um * model_um:.1f} was expected", measurand.field)
        return None


def _is_step(seen: Seen, by_um: float) -> bool:
    """Whether the latest readings are more like a step of about this size than like the start of a slope."""
    trail, noise = seen.tracker.trail, seen.tracker.expansion_gate.noise
    count = int(min(trail.reading_count, READINGS))
    time_s, grown_um, readings_um = np.roll(trail.readings[:count], -int(trail.reading_count), axis=0).T
    model_um = seen.tracker.expansion.slopes[u.EXPANSION_ERROR] * max(seen.tracker.belief.means[u.GAIN], 1)
    since_s = (time_s - time_s[:-1, None]).clip(0)
    shapes = np.array([since_s > 0, since_s])
    shapes -= shapes.mean(axis=-1, keepdims=True)
    sizes = shapes @ grown_um / ((shapes**2).sum(axis=-1) + TRACE)
    explained = sizes * (shapes @ grown_um)
    step_um, slope_um_per_s = sizes[[0, 1], explained.argmax(axis=1)]
    if abs(slope_um_per_s) > _FASTEST_SWINGS_PER_S * seen.scales.swing_um and abs(by_um) > LEAP_UM:
        return True
    # A new fit moves the forecast by a step too, but not the readings.
    changes_um, at = np.nan_to_num(np.diff(readings_um), nan=step_um), explained[0].argmax()
    usual_um = np.median(changes_um[max(at - _LOST_AFTER_READINGS, 0) : at + _LOST_AFTER_READINGS + 1])
    if (changes_um[at] - usual_um) * np.sign(step_um) < abs(step_um) / 2 - np.sqrt(noise):
        return False
    is_large = abs(step_um) > max(2 * np.sqrt(noise), abs(by_um) / 2, SURE_SDS * model_um)
    return bool(is_large and explained[0].max() + SURE_SDS * noise > explained[1].max())

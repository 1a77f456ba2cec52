"""Follows the unknowns from sample to sample between two fits, and gathers the samples into the next knot.

    The point of the lines    z₀ ← A z₀ + b, while the belief takes the steps of `kalman`
    A step's charge           variance = (ΔI Δt)² / 12
    A knot's expansion        y(z₀) + m,  m ← m + (r − m) / N,  N ← N exp(−Δt / τ) + 1

A and b carry the unknowns over a step of length Δt, in which the current changes by ΔI. r is the gauge's
reading less the model's y(z₀), and m is the mean of about N of those, over the memory τ.

Its lines are drawn through the latest fit, carried forward by the current alone. Lines that followed each
correction would mistake their own changes of slope for information.
"""

import math

from estimator.cells.parameters import Array
from estimator.model.compiled import Box, Record, kernel, layout, new_record
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.checks.innovations import (
    INNOVATION_GATE,
    JUMP_EVIDENCE,
    JUMPED,
    USED,
    begin,
    judge,
)
from estimator.observers.adaptive.measurement_model import expansion_line, voltage_line
from estimator.observers.adaptive.smoothing.kalman import correct, expect, predict, revise, settle
from estimator.observers.adaptive.smoothing.knots import KNOT, STRETCH, carry, derive_change, extend
from estimator.observers.adaptive.smoothing.smoother import keep_possible

TRACKER = layout(
    belief=u.BELIEF,
    spread=(u.COUNT, u.COUNT),
    has_spread=(),
    fitted=(u.COUNT,),
    sample=KNOT,
    gathered=KNOT,
    voltage=INNOVATION_GATE,
    expansion=INNOVATION_GATE,
    # The gauge is noisy, so a knot's reading is the fit plus the mean of its latest residuals.
    residual_um=(),
    residual_count=(),
    range_a=(),  # the cycler's range in use, as far as the recent currents show it
)

# The forecasts of voltage and expansion; the verdict on each reading; and the gathered knot's duration and
# throughput, with whether this sample would be a sound end for it.
Tracked = tuple[tuple[float, float], tuple[int, int], tuple[float, float, bool]]

_RESIDUAL_MEMORY_S = 60.0
# Current and voltage are never read at quite the same moment.
_SKEW = 0.15
_CORNER_REACH = 0.02  # of the capacity
_MOST_LOOSENING_SDS = 3.0
_BIAS_OF_RANGE = 0.003
_RANGE_MEMORY_S = 2 * 3600.0
_IDLE_C_RATE = 1 / 150


def new_tracker(scales: Record) -> Record:
    tracker = new_record(TRACKER)
    begin(tracker.voltage, noise=2e-3, least_noise=5e-4, coarsest=0.01, harmless=0.02)
    begin(tracker.expansion, noise=1.5, least_noise=0.003 * scales.swing_um, coarsest=10.0, harmless=2.0)
    return tracker


@kernel
def track(
    cell_box: Box,
    scales_box: Box,
    dynamics_box: Box,
    tracker_box: Box,
    step_s: float,
    charge_ah: float,
    voltage_v: float,
    expansion_um: float,
    temperature_missing: bool,
    charge_doubt: float,
) -> Tracked:
    """Take in a sample. `charge_doubt` is 1 if the current may have changed at any moment of the step."""
    cell, scales, dynamics, tracker = cell_box[0], scales_box[0], dynamics_box[0], tracker_box[0]
    belief, sample, gathered = tracker.belief, tracker.sample, tracker.gathered
    fitted = tracker.fitted[:]  # as a plain array, or all that takes it would be compiled twice
    change_a = dynamics.load.current_a - sample.load.current_a if step_s else 0.0
    _describe_step(sample, dynamics.load, step_s, charge_ah, change_a)
    sample.stretch.charge_variance *= charge_doubt**2
    sample.stretch.bias_ah = _bias_sd_a(scales, tracker, dynamics.load.current_a, step_s) * step_s / 3600
    sample.temperature_missing = temperature_missing
    sample.voltage.value, sample.voltage.variance = voltage_v, (_SKEW * change_a * scales.resistance_ohm) ** 2
    sample.expansion.value, sample.expansion.variance = expansion_um, 0.0
    extend(gathered.stretch, sample.stretch)
    derive_change(cell, scales, sample)
    carry(sample, fitted)
    predict(belief, sample)

    voltage, expansion = tracker.voltage, tracker.expansion
    resting_v = voltage.forecast.line.resting
    voltage_line(cell, scales, sample, fitted, voltage.forecast.line)
    expansion_line(cell, scales, sample, fitted, expansion.forecast.line)
    if step_s:
        # Where the voltage moves fast, as at the end of a discharge, so does the model's error.
        _loosen(
            belief, voltage.forecast.line, u.VOLTAGE_ERROR, (voltage.forecast.line.resting - resting_v) / 2
        )
        # While the negative electrode is in doubt, the line may lie on the wrong side of a corner.
        doubt = math.sqrt(belief.covariance[u.NEG_LITHIUM, u.NEG_LITHIUM] + belief.noise[u.NEG_LITHIUM]) / (
            _CORNER_REACH * scales.capacity_ah
        )
        swelling_um = scales.swing_um * charge_ah / scales.capacity_ah
        _loosen(belief, expansion.forecast.line, u.EXPANSION_ERROR, 1.5 * min(doubt, 1.0) * swelling_um)
    expect(belief, fitted, voltage.forecast)
    expect(belief, fitted, expansion.forecast)
    model_v, model_um = voltage.forecast.value, expansion.forecast.value
    voltage_verdict, expansion_verdict = judge(voltage, sample.voltage), judge(expansion, sample.expansion)
    jump_evidence = max(expansion.rising, expansion.falling)
    if jump_evidence > JUMP_EVIDENCE:
        expansion_verdict = JUMPED
    if voltage_verdict == USED:
        correct(belief, voltage.forecast, sample.voltage, belief.first_gains)
    else:
        sample.voltage.value = math.nan
    if expansion_verdict == USED:
        if expansion.changed:
            revise(belief, fitted, expansion.forecast)
            correct(belief, expansion.forecast, sample.expansion, belief.second_gains)
        tracker.residual_count = tracker.residual_count * math.exp(-step_s / _RESIDUAL_MEMORY_S) + 1
        residual_um = expansion_um - expansion.forecast.line.value
        tracker.residual_um += (residual_um - tracker.residual_um) / tracker.residual_count
    else:
        sample.expansion.value = math.nan
    settle(belief)
    keep_possible(scales, belief.means[:])
    sound = voltage_verdict == USED and abs(voltage.latest_innovation) < 3 and jump_evidence < 1
    progress = gathered.stretch.duration_s, gathered.stretch.throughput_ah, sound
    return (model_v, model_um), (voltage_verdict, expansion_verdict), progress


@kernel
def _loosen(belief: Record, line: Record, error: int, change: float) -> None:
    """Let one of the model's errors change by this much, in the reading's unit."""
    belief.noise[error] += min((change / line.slopes[error]) ** 2, _MOST_LOOSENING_SDS**2)


@kernel
def _bias_sd_a(scales: Record, tracker: Record, current_a: float, step_s: float) -> float:
    """A cycler's error is a fraction of its range, and it picks its range to suit the current."""
    tracker.range_a = max(abs(current_a), tracker.range_a * math.exp(-step_s / _RANGE_MEMORY_S))
    if not current_a:  # an open relay, which has no bias
        return 0.0
    if not math.isnan(scales.current_error_a):
        return scales.current_error_a
    # A tiny reading may be nothing but the offset of a large range.
    idle = abs(current_a) < _IDLE_C_RATE * scales.capacity_ah
    return _BIAS_OF_RANGE * max(tracker.range_a, scales.capacity_ah if idle else 0.0)


@kernel
def _describe_step(sample: Record, load: Record, step_s: float, charge_ah: float, change_a: float) -> None:
    stretch = sample.stretch
    stretch.duration_s, stretch.charge_ah, stretch.throughput_ah = step_s, charge_ah, abs(charge_ah)
    # The current may have changed at any moment of the step.
    stretch.charge_variance = (change_a * step_s / 3600) ** 2 / 12
    sample.load = load


@kernel
def close_knot(cell: Box, scales: Box, tracker_box: Box) -> None:
    """End the gathered knot at the latest sample."""
    tracker = tracker_box[0]
    sample, gathered = tracker.sample, tracker.gathered
    gathered.load, gathered.temperature_missing = sample.load, sample.temperature_missing
    gathered.voltage, gathered.expansion = sample.voltage, sample.expansion
    if tracker.residual_count and not math.isnan(sample.expansion.value):
        gathered.expansion.value = tracker.expansion.forecast.line.value + tracker.residual_um
        gathered.expansion.variance /= tracker.residual_count
    derive_change(cell[0], scales[0], gathered)


def go_on_from(tracker: Record, belief: Record, spread: Array) -> None:
    tracker.belief, tracker.spread, tracker.fitted = belief, spread, belief.means
    tracker.has_spread, tracker.residual_count = spread.any(), 0.0
    tracker.gathered.stretch = new_record(STRETCH)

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

from estimator.compiled import Array, Record, kernel, layout, new_record
from estimator.filtering import gate, kalman
from estimator.model import terms as t
from estimator.observers.adaptive import metal, trail
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.checks.windows import find_growth, find_plateau
from estimator.observers.adaptive.health import WINDOW
from estimator.observers.adaptive.readings import EVALUATED, draw_lines
from estimator.observers.adaptive.smoothing import knots
from estimator.observers.adaptive.smoothing.fit import keep_possible
from estimator.observers.adaptive.smoothing.schedule import SCHEDULE
from estimator.observers.adaptive.yardsticks import (
    GOOD_RESIDUAL_V,
    SETTLING_S,
    SURE_SDS,
    SWING_ERROR,
    VOLTAGE_ERROR_V,
)

TRACKER = layout(
    belief=u.BELIEF,
    spread=(u.COUNT, u.COUNT),
    fitted=(u.COUNT,),
    sample=knots.KNOT,
    gathered=knots.KNOT,
    voltage=u.READING,
    expansion=u.READING,
    voltage_gate=gate.GATE,
    expansion_gate=gate.GATE,
    at=EVALUATED,
    slopes=(u.COUNT,),  # these two are scratch
    places=(u.COUNT,),
    window=WINDOW,
    schedule=SCHEDULE,
    trail=trail.TRAIL,
    metal=metal.METAL,
    # While the cell swells, the gauge's zero is free to follow it.
    is_swelling=(),
    swollen_um=(),
    swelling_um2_per_s=(),
    # Of the latest sample. The forecasts were made before either of its readings was used.
    forecasts=(2,),
    step_s=(),
    charge_ah=(),
    previous_a=(),
    misplaced_v=(),
    voltage_rates=(2,),  # in V/s, up to it and up to the one before
    is_knot=(),
    is_bent=(),
    capacities=(),  # of throughput so far
    agreed_s=(),  # when the voltage was last used
    health_due_s=(),
    has_gauge=(),  # the channel has one, whether or not it can be used
    gauged=(),
    converged=(),
    was_converged=(),
    lost_knots=(),  # since the state was lost, until the voltage is seen to follow the current again
    # The gauge is noisy, so a knot's reading is the fit plus the mean of its latest residuals.
    residual_um=(),
    residual_count=(),
    range_a=(),  # the cycler's range in use, as far as the recent currents show it
)

JUMP_EVIDENCE = SURE_SDS**2  # four readings far off, and more where they are less far
LEAP_V, LEAP_UM = 0.025, 10.0  # no model goes wrong by this much at once
# Current and voltage are never read at quite the same moment.
_SKEW = 0.15
_GAUGE_NOISE_UM = 1.5
_BIAS_OF_RANGE = 0.003
_RANGE_MEMORY_S = 2 * 3600.0


def new_tracker(scales: Record, state: Record) -> Record:
    tracker = new_record(TRACKER)
    gate.begin(tracker.voltage_gate, GOOD_RESIDUAL_V, VOLTAGE_ERROR_V / 2, LEAP_V / 2, harmless=LEAP_V)
    gate.begin(
        tracker.expansion_gate, _GAUGE_NOISE_UM, SWING_ERROR * scales.swing_um, LEAP_UM, _GAUGE_NOISE_UM
    )
    knots.begin(tracker.sample)
    tracker.sample.state = state
    metal.begin(tracker.metal)
    trail.begin(tracker.trail)
    return tracker


@kernel
def jump_evidence(tracker: Record) -> float:
    return max(tracker.expansion_gate.rising, tracker.expansion_gate.falling)


@kernel
def advance_belief(
    cell: Record,
    scales: Record,
    state: Record,
    tracker: Record,
    step_s: float,
    charge_ah: float,
    doubt: float,
) -> None:
    """Up to the forecasts. `doubt` is 1 if the current may have changed at any moment of the step."""
    belief, sample, gathered = tracker.belief, tracker.sample, tracker.gathered
    voltage, expansion, fitted = tracker.voltage, tracker.expansion, tracker.fitted[:]
    tracker.previous_a = sample.state.current_a
    change_a = state.current_a - tracker.previous_a if step_s and doubt else 0.0
    bias_a = _bias_sd_a(scales, tracker, state.current_a, step_s) if doubt else 0.0
    knots.describe(scales, sample, state, step_s, charge_ah, bias_a)
    sample.step.noise[u.NEG_LITHIUM] += (doubt * change_a * step_s / 3600) ** 2 / 12
    voltage.noise, expansion.noise = (_SKEW * change_a * scales.resistance_ohm) ** 2, 0.0
    tracker.step_s, tracker.charge_ah = step_s, charge_ah
    tracker.trail.now.misfit = scales.expansion_misfit
    passing_um = expansion.slopes[u.EXPANSION_ERROR] * belief.means[u.EXPANSION_ERROR]
    faded_um = passing_um * (1 - sample.step.decay[u.EXPANSION_ERROR])
    tracker.trail.now.grown_um += belief.means[u.DRIFT] * step_s / 3600 - faded_um
    sample.step.noise[u.ZERO] += tracker.swelling_um2_per_s * step_s
    if tracker.metal.is_followed:
        metal.loosen(cell, tracker, step_s)
    if tracker.metal.voltage_unused:
        voltage.noise += metal.UNUSED_VOLTAGE_V2
    kalman.extend(gathered.step, sample.step)
    gathered.duration_s += step_s
    gathered.heat_j += state.heat.heat_w * step_s
    gathered.charge_ah += charge_ah
    gathered.throughput_ah += abs(charge_ah)
    tracker.capacities += abs(charge_ah) / scales.capacity_ah
    kalman.carry(sample.step, fitted)
    kalman.predict(belief, sample.step)

    resting_v = voltage.resting
    draw_lines(cell, scales, sample, fitted, tracker.at, voltage, expansion)
    sample.outside = abs(tracker.at.outside)
    if step_s and doubt:
        # Where the voltage moves fast, as at the end of a discharge, so does the model's error.
        change = (voltage.resting - resting_v) / 2 / voltage.slopes[u.VOLTAGE_ERROR]
        belief.noise[u.VOLTAGE_ERROR] += min(change**2, SURE_SDS**2)
    kalman.expect(belief, voltage)
    kalman.expect(belief, expansion)
    tracker.forecasts[0] = voltage.forecast
    tracker.forecasts[1] = expansion.forecast if tracker.gauged else math.nan


@kernel
def use_readings(
    scales: Record, tracker: Record, step_s: float, voltage_v: float, expansion_um: float
) -> None:
    """One that is set aside stays out of the knot too."""
    belief, voltage, expansion = tracker.belief, tracker.voltage, tracker.expansion
    voltage.measured, expansion.measured = voltage_v, expansion_um
    gate.judge(tracker.voltage_gate, voltage)
    gate.judge(tracker.expansion_gate, expansion)
    tracker.voltage_rates[1] = tracker.voltage_rates[0]
    tracker.voltage_rates[0] = abs(tracker.voltage_gate.change) / step_s
    if tracker.voltage_gate.verdict == gate.USED:
        kalman.correct(belief, voltage)
    else:
        voltage.measured = math.nan
    if tracker.expansion_gate.verdict != gate.MISSING and tracker.expansion_gate.change:
        trail.note_reading(tracker.trail, expansion_um, expansion_um - expansion.forecast)
    if tracker.expansion_gate.verdict == gate.USED and jump_evidence(tracker) <= JUMP_EVIDENCE:
        if tracker.expansion_gate.change:
            kalman.revise(belief, expansion)
            tracker.swollen_um += tracker.is_swelling * trail.note_correction(tracker.trail, expansion)
            kalman.correct(belief, expansion)
        tracker.residual_count = tracker.residual_count * math.exp(-step_s / SETTLING_S) + 1
        tracker.residual_um += (expansion_um - expansion.value - tracker.residual_um) / tracker.residual_count
    else:
        expansion.measured = math.nan
    kalman.settle(belief)
    keep_possible(scales, belief.means[:])


@kernel
def has_shape(cell: Record, scales: Record, state: Record, tracker: Record, voltage_v: float) -> bool:
    """Add a sample to the trail, and say whether that now shows something for a check to look at."""
    own, capacity_ah, gain = tracker.trail, scales.capacity_ah, tracker.belief.means[u.GAIN]
    own.plating.size = own.swelling.size = own.plateau.size = 0.0
    if tracker.metal.is_followed:
        metal.follow_current(cell, state, tracker, own.now.time_s, tracker.step_s)
    if not trail.mark(own, scales, state, voltage_v, tracker.expansion, tracker.capacities * capacity_ah):
        return False
    if not (tracker.metal.is_followed or tracker.is_swelling or scales.gauge_aside):
        um_per_ah = metal.net_um_per_ah(cell, scales, gain)
        noise_um = math.sqrt(tracker.expansion_gate.noise)
        find_growth(own, scales, um_per_ah, max(gain, 1.0), noise_um, bool(tracker.converged))
    if metal.may_be_stripping(tracker) and not (tracker.metal.is_reported or tracker.metal.drawn_ah):
        find_plateau(own, tracker.voltage_gate.noise)
    own.voltages[0] = own.voltages[1] = 0.0
    return bool(own.plating.size + own.swelling.size + own.plateau.size + tracker.metal.voltage_unused)


@kernel
def is_bent(tracker: Record) -> bool:
    """Whether the voltage's line no longer holds at the belief, as near empty. `at` is the belief's."""
    line, means, fitted = tracker.voltage, tracker.belief.means, tracker.fitted
    bend_v = tracker.at.shown.terms[t.VOLTAGE_V] - line.modelled
    for index in range(u.COUNT):
        bend_v -= line.slopes[index] * (means[index] - fitted[index]) * u.MOVES_THE_CELL[index]
    return not tracker.metal.voltage_unused and abs(bend_v) > line.slopes[u.VOLTAGE_ERROR]


@kernel
def _bias_sd_a(scales: Record, tracker: Record, current_a: float, step_s: float) -> float:
    """A cycler's error is a fraction of its range, and it picks its range to suit the current."""
    tracker.range_a = max(abs(current_a), tracker.range_a * math.exp(-step_s / _RANGE_MEMORY_S))
    if not current_a:  # an open relay, which has no bias
        return 0.0
    if not math.isnan(scales.current_error_a):
        return scales.current_error_a
    # A tiny reading may be nothing but the offset of a large range.
    idle = abs(current_a) < 2 * _BIAS_OF_RANGE * scales.capacity_ah
    return _BIAS_OF_RANGE * max(tracker.range_a, scales.capacity_ah if idle else 0.0)


def close_knot(tracker: Record) -> tuple[Record, tuple[Record, Record]]:
    """End the gathered knot at the latest sample, and give it with its two readings."""
    sample, knot, expansion = tracker.sample, tracker.gathered, tracker.expansion
    knot.state, knot.outside = sample.state, sample.outside
    knot.temperature_missing = sample.temperature_missing
    if tracker.residual_count and not math.isnan(expansion.measured):
        expansion.measured = expansion.value + tracker.residual_um
        expansion.noise /= tracker.residual_count
    return knot, (tracker.voltage, expansion)


def go_on_from(tracker: Record, belief: Record, spread: Array) -> None:
    tracker.belief, tracker.spread, tracker.fitted = belief, spread, belief.means
    begin_knot(tracker)


def begin_knot(tracker: Record) -> None:
    tracker.residual_count = 0.0
    knots.begin(tracker.gathered)
    tracker.gathered.swelling = tracker.is_swelling

"""What the voltmeter and the gauge should read for given unknowns, and how that changes with each.

    Voltage      y = U + f (V − U) + I R + offsets + gᵀ ε
    Expansion    y = zero + gain × swelling + thermal gain × thermal expansion + offsets + gᵀ ε
    Each line    y(z) ≈ y(z₀) + slopesᵀ (z − z₀)

z holds the unknowns, and z₀ is the point where the line is drawn. V is the voltage of `outputs` and U its
resting part. f is a factor on the overpotential, 1 inside the fitted range. I is the current and R the extra
resistance. The offsets are linear in the cell file's errors and in what unseen current has left. ε holds the
errors that show as a misfit, in deviations, and g their sizes: the error budget.
"""

import math

from estimator.cells.parameters import Array
from estimator.model import outputs
from estimator.model.compiled import Record, kernel, layout
from estimator.model.dynamics import THERMAL_VOLTS_PER_K, hypot, warm
from estimator.model.records import LOAD
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.scales import inexactness, outside, unexplained, unfitted_branch

# A straight line through the model at one point. `physical` leaves out the model's estimated errors, and
# `error_sd` is how large those were expected to be, in a cell that fits well. `resting` is the part of the
# value that lithium alone makes: the open-circuit voltage at the surfaces, or the swelling at unit gain.
LINE = layout(value=(), slopes=(u.COUNT,), physical=(), error_sd=(), resting=(), load=LOAD)

# Slopes are secants over this much stoichiometry, which rounds the corners of tabulated curves.
_VOLTAGE_SPAN = 0.003
_EXPANSION_SPAN = 0.01

# The error budget of a cell that fits well.
_VOLTAGE_ERROR_V = 1e-3
_VOLTAGE_CURVE_V = 1e-3
_STOICHIOMETRY_ERROR = 1e-3
_OVERPOTENTIAL_ERROR = 0.03
_EXPANSION_ERROR_SWINGS = 0.002
_EXPANSION_CURVE_SWINGS = 0.002
# With no thermocouple, rates and thermal expansion rest on the heat model.
_UNMEASURED_OVERPOTENTIAL_ERROR = 0.05
_UNMEASURED_K = 1.5
# What a calibration fits only roughly.
_EXPANSION_GAP_SWINGS = 0.015
_EXPANSION_SHIFT_CAPACITIES = 0.015
_CREEP_ERROR = 0.5
_LAG_ERROR = 0.4  # it is empirical, and one that was fitted to pulses is far off under a steady load
_SURFACE_LEAD = 0.2
# For each unit of misfit that the file does not explain.
_DIFFUSION_ERROR, _MOST_DIFFUSION_ERROR = 0.05, 0.7
_TILT_V, _CALIBRATED_TILT_V = 0.012, 0.003
# The slope of LFP's plateau is mostly its history, and must not be read as its lithium.
_PLATEAU_V = 0.0025
# For each unit of `outside`, and on a branch of hysteresis that the calibration never saw.
_OUTSIDE_RESISTANCES = 2.0
_OUTSIDE_CURVE_V, _OUTSIDE_CURVE_SWINGS = 0.01, 0.03
_UNFITTED_BRANCH_V, _UNFITTED_BRANCH_SWINGS = 0.003, 0.03


@kernel
def apply_unknowns(cell: Record, scales: Record, unknowns: Array, load: Record) -> float:
    """Change a load as the unknowns ask. Returns how far outside the cell file's fit it is."""
    beyond = outside(scales, load)
    warm(cell, load, u.temperature_error_k(unknowns))
    for side, branch, inside_error, outside_error in (
        (load.neg, u.NEG_BRANCH, u.NEG_DIFFUSION, u.OUTSIDE_NEG_DIFFUSION),
        (load.pos, u.POS_BRANCH, u.POS_DIFFUSION, u.OUTSIDE_POS_DIFFUSION),
    ):
        side.branch += unknowns[branch]
        side.surface_ah *= u.factor(
            diffusion_error(scales) * unknowns[inside_error] + beyond * unknowns[outside_error]
        )
    load.neg.surface_ah += staging_shift_ah(scales, unknowns) * unknowns[u.STAGING_SHIFT]
    return beyond


@kernel
def staging_shift_ah(scales: Record, unknowns: Array) -> float:
    """One deviation. The curve's ends stay where they are."""
    x = min(max(unknowns[u.NEG_LITHIUM] / unknowns[u.NEG_CAPACITY], 0.0), 1.0)
    return scales.staging_shift * inexactness(scales) * 4 * x * (1 - x) * scales.capacity_ah


@kernel
def diffusion_error(scales: Record) -> float:
    """As a fraction."""
    return min(_DIFFUSION_ERROR * unexplained(scales), _MOST_DIFFUSION_ERROR)


@kernel
def electrode_slopes(
    electrode: Record, load: Record, kelvin: float, lithium_ah: float, capacity_ah: float, kinetics: float
) -> tuple[float, float, float]:
    """An electrode's potential, and its change per Ah of lithium and per Ah of capacity."""
    span_ah = _VOLTAGE_SPAN * capacity_ah
    potential_v = outputs.electrode_v(electrode, load, kelvin, lithium_ah, capacity_ah, kinetics)
    per_lithium = (
        outputs.electrode_v(electrode, load, kelvin, lithium_ah + span_ah, capacity_ah, kinetics)
        - outputs.electrode_v(electrode, load, kelvin, lithium_ah - span_ah, capacity_ah, kinetics)
    ) / (2 * span_ah)
    x = outputs.surface(load, lithium_ah, capacity_ah)
    larger_v = outputs.electrode_v(
        electrode, load, kelvin, lithium_ah + x * span_ah, capacity_ah + span_ah, kinetics
    )
    return potential_v, per_lithium, (larger_v - potential_v) / span_ah - x * per_lithium


@kernel
def per_log_kinetics_v(overpotential_v: float, kelvin: float) -> float:
    thermal_v = 2 * THERMAL_VOLTS_PER_K * kelvin
    return -thermal_v * math.tanh(overpotential_v / thermal_v)


@kernel
def staging_error_v(load: Record, v_per_stoichiometry: float) -> float:
    """The model's one particle takes each step of the graphite curve at once, where real ones take turns."""
    slope = abs(v_per_stoichiometry)
    return hypot(min(slope, 0.7) * load.separator_v, slope * _STOICHIOMETRY_ERROR)


@kernel
def overpotential_error(scales: Record, knot: Record) -> float:
    """As a fraction."""
    fraction = _OVERPOTENTIAL_ERROR * scales.voltage_error_scale
    return hypot(fraction, _UNMEASURED_OVERPOTENTIAL_ERROR * knot.temperature_missing)


@kernel
def voltage_line(cell: Record, scales: Record, knot: Record, unknowns: Array, line: Record) -> None:
    line.load = knot.load
    load, slopes, misfit = line.load, line.slopes, scales.voltage_error_scale
    log_kinetics, kinetics_slope = u.log_kinetics(unknowns)
    beyond, kinetics = apply_unknowns(cell, scales, unknowns, load), math.exp(log_kinetics)
    neg_ah, neg_capacity_ah = u.neg_surface_ah(unknowns), unknowns[u.NEG_CAPACITY]
    pos_ah, pos_capacity_ah = u.pos_surface_ah(unknowns), unknowns[u.POS_CAPACITY]
    neg_v, per_neg, per_neg_capacity = electrode_slopes(
        cell.neg, load.neg, load.temperature_k, neg_ah, neg_capacity_ah, kinetics
    )
    pos_v, per_pos, per_pos_capacity = electrode_slopes(
        cell.pos, load.pos, load.temperature_k, pos_ah, pos_capacity_ah, 1.0
    )
    new_v = pos_v - neg_v + outputs.ohmic_v(cell, load, neg_capacity_ah, pos_capacity_ah, 0.0)
    x, y = (
        outputs.surface(load.neg, neg_ah, neg_capacity_ah),
        outputs.surface(load.pos, pos_ah, pos_capacity_ah),
    )
    neg_resting_v = outputs.resting_v(cell.neg, load.neg, x)
    line.resting = outputs.resting_v(cell.pos, load.pos, y) - neg_resting_v
    overpotential_v = (new_v - line.resting) * u.factor(beyond * unknowns[u.OUTSIDE_OVERPOTENTIAL])

    slopes.fill(0.0)
    slopes[u.NEG_LITHIUM], slopes[u.LITHIUM] = -per_neg - per_pos, per_pos
    slopes[u.NEG_CAPACITY], slopes[u.POS_CAPACITY] = -per_neg_capacity, per_pos_capacity
    slopes[u.NEG_MEMORY], slopes[u.POS_MEMORY] = -per_neg, per_pos
    slopes[u.STAGING_SHIFT] = -per_neg * staging_shift_ah(scales, unknowns)
    slopes[u.NEG_KINETICS] = -kinetics_slope * per_log_kinetics_v(neg_v - neg_resting_v, load.temperature_k)
    slopes[u.NEG_BRANCH] = -outputs.hysteresis_v(cell.neg, x)
    slopes[u.POS_BRANCH] = outputs.hysteresis_v(cell.pos, y)
    slopes[u.OUTSIDE_OVERPOTENTIAL] = beyond * overpotential_v
    for inside_error, outside_error, gradient_v in (
        (u.NEG_DIFFUSION, u.OUTSIDE_NEG_DIFFUSION, -per_neg * load.neg.surface_ah),
        (u.POS_DIFFUSION, u.OUTSIDE_POS_DIFFUSION, per_pos * load.pos.surface_ah),
    ):
        slopes[inside_error], slopes[outside_error] = (
            diffusion_error(scales) * gradient_v,
            beyond * gradient_v,
        )
    slopes[u.RESISTANCE], slopes[u.SALT_MEMORY], slopes[u.LAG_MEMORY] = load.current_a, 1.0, 1.0
    slopes[u.OUTSIDE_RESISTANCE] = _OUTSIDE_RESISTANCES * beyond * scales.resistance_ohm * load.current_a
    slopes[u.VOLTAGE_TILT] = (
        (_CALIBRATED_TILT_V if scales.calibrated else _TILT_V) * inexactness(scales) * (y - 0.5)
    )
    slopes[u.LAG] = _LAG_ERROR * load.lag_v
    line.physical = line.resting + overpotential_v
    for index in (u.RESISTANCE, u.OUTSIDE_RESISTANCE, u.SALT_MEMORY, u.LAG_MEMORY, u.VOLTAGE_TILT, u.LAG):
        line.physical += slopes[index] * unknowns[index]

    passing_v = math.sqrt(
        _VOLTAGE_ERROR_V**2
        + staging_error_v(load, per_neg * neg_capacity_ah) ** 2
        + (per_pos * pos_capacity_ah * _STOICHIOMETRY_ERROR) ** 2
    )
    # A surface that is about to fill or empty may have done so already, where the slope cannot show it.
    ahead_ah = _SURFACE_LEAD * scales.calibrated * load.neg.surface_ah
    ahead_v = outputs.electrode_v(
        cell.neg, load.neg, load.temperature_k, neg_ah + ahead_ah, neg_capacity_ah, kinetics
    )
    unseen_v = hypot(
        min(abs(ahead_v - neg_v - per_neg * ahead_ah), 0.1),
        _UNFITTED_BRANCH_V * unfitted_branch(scales, knot.load),
    )
    slopes[u.VOLTAGE_ERROR] = hypot(misfit * passing_v, unseen_v)
    slopes[u.OVERPOTENTIAL_ERROR] = overpotential_error(scales, knot) * (new_v - line.resting)
    curve_v = hypot(misfit * _VOLTAGE_CURVE_V, _PLATEAU_V * scales.flat_positive)
    _set_curve(slopes, u.VOLTAGE_CURVE, y, hypot(curve_v, beyond * _OUTSIDE_CURVE_V))
    _add_errors(line, unknowns, misfit)

    warm(cell, load, 1.0)
    warmer_v = (
        outputs.electrode_v(cell.pos, load.pos, load.temperature_k, pos_ah, pos_capacity_ah, 1.0)
        - outputs.electrode_v(cell.neg, load.neg, load.temperature_k, neg_ah, neg_capacity_ah, kinetics)
        + outputs.ohmic_v(cell, load, neg_capacity_ah, pos_capacity_ah, 0.0)
    )
    slopes[u.THERMOCOUPLE_ERROR] = slopes[u.AMBIENT_ERROR] = warmer_v - new_v


@kernel
def expansion_line(cell: Record, scales: Record, knot: Record, unknowns: Array, line: Record) -> None:
    """A gauge that is set aside still has its zero and gain followed, but moves nothing else."""
    load, slopes, gain, misfit = knot.load, line.slopes, unknowns[u.GAIN], scales.expansion_error_scale
    neg_ah, pos_ah = unknowns[u.NEG_LITHIUM], unknowns[u.LITHIUM] - unknowns[u.NEG_LITHIUM]
    neg_um, per_neg, per_neg_capacity = _swelling_slopes(
        cell, cell.neg, load.neg, neg_ah, unknowns[u.NEG_CAPACITY]
    )
    pos_um, per_pos, per_pos_capacity = _swelling_slopes(
        cell, cell.pos, load.pos, pos_ah, unknowns[u.POS_CAPACITY]
    )
    gap_um = outputs.hysteresis_um(cell, neg_ah, unknowns[u.NEG_CAPACITY])
    history_um = gap_um * (load.expansion_branch + unknowns[u.EXPANSION_BRANCH]) + load.creep_um
    history_um += outputs.smearing_um(cell, load, neg_ah, unknowns[u.NEG_CAPACITY])
    thermal_um = outputs.thermal_um(cell, load) + cell.thermal_um_per_k * unknowns[u.AMBIENT_ERROR]
    line.resting = neg_um + pos_um + history_um + unknowns[u.CREEP_MEMORY]
    line.physical = unknowns[u.ZERO] + gain * line.resting + unknowns[u.THERMAL_GAIN] * thermal_um
    slopes.fill(0.0)
    slopes[u.ZERO], slopes[u.GAIN], slopes[u.THERMAL_GAIN] = 1.0, line.resting, thermal_um
    slopes[u.EXPANSION_BRANCH], slopes[u.CREEP_MEMORY] = gain * gap_um, gain
    inexact_um = scales.calibrated * load.expansion_branch
    slopes[u.EXPANSION_GAP] = _EXPANSION_GAP_SWINGS * scales.swing_um * inexact_um
    slopes[u.EXPANSION_SHIFT] = (
        _EXPANSION_SHIFT_CAPACITIES * scales.capacity_ah * (per_neg - per_pos) * inexact_um
    )
    slopes[u.CREEP] = _CREEP_ERROR * load.creep_um
    for index in (u.EXPANSION_GAP, u.EXPANSION_SHIFT, u.CREEP):
        line.physical += slopes[index] * unknowns[index]
    if not scales.gauge_aside:
        slopes[u.NEG_LITHIUM], slopes[u.LITHIUM] = gain * (per_neg - per_pos), gain * per_pos
        slopes[u.NEG_CAPACITY], slopes[u.POS_CAPACITY] = gain * per_neg_capacity, gain * per_pos_capacity
        slopes[u.AMBIENT_ERROR] = unknowns[u.THERMAL_GAIN] * cell.thermal_um_per_k

    slopes[u.EXPANSION_ERROR] = hypot(
        hypot(misfit * _EXPANSION_ERROR_SWINGS, _UNFITTED_BRANCH_SWINGS * unfitted_branch(scales, load))
        * scales.swing_um,
        _UNMEASURED_K * cell.thermal_um_per_k * knot.temperature_missing,
    )
    curve_swings = hypot(misfit * _EXPANSION_CURVE_SWINGS, outside(scales, load) * _OUTSIDE_CURVE_SWINGS)
    _set_curve(slopes, u.EXPANSION_CURVE, neg_ah / unknowns[u.NEG_CAPACITY], curve_swings * scales.swing_um)
    _add_errors(line, unknowns, misfit)


@kernel
def _swelling_slopes(
    cell: Record, electrode: Record, load: Record, lithium_ah: float, capacity_ah: float
) -> tuple[float, float, float]:
    span_ah = _EXPANSION_SPAN * capacity_ah
    swelling_um = outputs.electrode_um(cell, electrode, load, lithium_ah, capacity_ah)
    per_lithium = (
        outputs.electrode_um(cell, electrode, load, lithium_ah + span_ah, capacity_ah)
        - outputs.electrode_um(cell, electrode, load, lithium_ah - span_ah, capacity_ah)
    ) / (2 * span_ah)
    return swelling_um, per_lithium, (swelling_um - lithium_ah * per_lithium) / capacity_ah


@kernel
def _set_curve(slopes: Array, first: int, stoichiometry: float, size: float) -> None:
    position = min(stoichiometry, 1.0) * (u.CURVE_POINTS - 1) if stoichiometry > 0 else 0.0
    index = min(int(position), u.CURVE_POINTS - 2)
    slopes[first + index] = size * (index + 1 - position)
    slopes[first + index + 1] = size * (position - index)


@kernel
def _add_errors(line: Record, unknowns: Array, misfit: float) -> None:
    error = variance = 0.0
    for index in range(u.VOLTAGE_ERROR, u.COUNT):
        error += line.slopes[index] * unknowns[index]
        variance += line.slopes[index] ** 2
    line.value = line.physical + error
    line.error_sd = math.sqrt(variance) / misfit

"""Turns a belief about the unknowns into the estimate's fields, each with its standard deviation.

    Averages      x = n / Q₋,  y = (L − n) / Q₊,  SOC = (n − n₀) / C
    Deviations    sd² = gᵀ (P + spread) g + e²

n is the negative's lithium and L the cell's, and Q₋ and Q₊ are the electrodes' capacities. `window` gives
n₀ and the capacity C, and `outputs` the surfaces and the anode's potential. g holds a field's slopes by the
unknowns, P is their covariance, the spread is what rival fits add, and e is the error that no fit removes.
"""

import math
from dataclasses import replace
from typing import Any

from estimator.model import outputs
from estimator.model.compiled import Box, Record, kernel, layout
from estimator.model.dynamics import arrhenius, hypot, warm
from estimator.model.records import INVENTORY, LOAD
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.measurement_model import (
    apply_unknowns,
    diffusion_error,
    electrode_slopes,
    overpotential_error,
    per_log_kinetics_v,
    staging_error_v,
)
from estimator.observers.adaptive.smoothing.kalman import variance_along
from estimator.observers.adaptive.window import ends_ah, unseen_error
from estimator.observers.messages import Estimate

SCRATCH = layout(load=LOAD, warmer=LOAD, held=INVENTORY, slopes=(u.COUNT,))

# What no fit can remove, in a cell that fits well.
_ANODE_CURVE_ERROR_V = 1e-3
_DIFFUSION_ERROR = 0.05
_ANODE_SHARE = 0.6  # of the voltage's passing error
# As parts of what the calibration left open in the overpotential, and in the stoichiometry.
_MISPLACED_POLARISATION = 0.45
_STEEP_PART_SHIFT = 0.05
_USUAL_EXTRA = 0.5  # of the new cell's resistance
_MOST_ANODE_SD_V = 1.0  # the curve is all but vertical at its ends, where a slope says nothing

Six = tuple[float, float, float, float, float, float]


@kernel
def read_states(
    cell_box: Box,
    scales_box: Box,
    dynamics_box: Box,
    tracker_box: Box,
    window_box: Box,
    scratch_box: Box,
    held_box: Box,
) -> tuple[Six, Six, float]:
    """SOC, the four states and the anode's potential, then their deviations, then how far from converged.

    It also feeds the heat model, and keeps `held_box` at the belief.
    """
    cell, scales, tracker, window = cell_box[0], scales_box[0], tracker_box[0], window_box[0]
    scratch, means, misfit = scratch_box[0], tracker.belief.means[:], scales.voltage_error_scale
    scratch.load = dynamics_box[0].load
    load, held, slopes = scratch.load, scratch.held, scratch.slopes
    beyond = apply_unknowns(cell, scales, means, load)
    scratch.warmer = load
    warm(cell, scratch.warmer, 1.0)
    u.fill_inventory(held_box[0], means)
    scratch.held = held_box[0]
    dynamics_box[0].heat_w = outputs.heat_w(cell, load, held)
    _, x, _, y, _ = outputs.states(cell, load, held)
    held.neg_lithium_ah, held.pos_lithium_ah = u.neg_surface_ah(means), u.pos_surface_ah(means)
    x_surface, _, y_surface, _, anode_v = outputs.states(cell, load, held)
    warmer_x, _, warmer_y, _, warmer_anode_v = outputs.states(cell, scratch.warmer, held)
    neg_ah, pos_ah, floor = held.neg_capacity_ah, held.pos_capacity_ah, unseen_error(scales)

    slopes.fill(0.0)
    slopes[u.NEG_LITHIUM], slopes[u.NEG_CAPACITY] = 1 / neg_ah, -x / neg_ah
    x_floor = hypot(floor, scales.shallow_error)
    x_sd = _sd(tracker, scratch, x_floor)
    slopes[u.NEG_MEMORY], slopes[u.NEG_CAPACITY] = 1 / neg_ah, -x_surface / neg_ah
    slopes[u.NEG_DIFFUSION] = diffusion_error(scales) * load.neg.surface_ah / neg_ah
    slopes[u.OUTSIDE_NEG_DIFFUSION] = beyond * load.neg.surface_ah / neg_ah
    slopes[u.THERMOCOUPLE_ERROR] = slopes[u.AMBIENT_ERROR] = warmer_x - x_surface
    x_surface_sd = _sd(tracker, scratch, hypot(x_floor, misfit * _DIFFUSION_ERROR * (x_surface - x)))

    slopes[u.THERMOCOUPLE_ERROR] = slopes[u.AMBIENT_ERROR] = warmer_anode_v - anode_v
    anode_sd = _anode_sd(cell, scales, tracker, scratch, anode_v, x_surface, x_surface_sd, beyond)
    # A calibration may have given the positive or the leads what is really the anode's.
    resting_v = outputs.resting_v(cell.pos, load.pos, y) - outputs.resting_v(cell.neg, load.neg, x)
    polarisation_v = outputs.voltage_v(cell, load, held) - resting_v
    anode_sd = hypot(anode_sd, _MISPLACED_POLARISATION * scales.anode_overpotential_error * polarisation_v)
    unmodelled_v = anode_error_v(tracker)
    anode_v, anode_sd = anode_v + unmodelled_v, min(hypot(anode_sd, unmodelled_v / 2), _MOST_ANODE_SD_V)

    slopes.fill(0.0)
    slopes[u.NEG_LITHIUM], slopes[u.LITHIUM], slopes[u.POS_CAPACITY] = -1 / pos_ah, 1 / pos_ah, -y / pos_ah
    y_sd = _sd(tracker, scratch, floor)
    slopes[u.POS_MEMORY], slopes[u.POS_CAPACITY] = 1 / pos_ah, -y_surface / pos_ah
    slopes[u.POS_DIFFUSION] = diffusion_error(scales) * load.pos.surface_ah / pos_ah
    slopes[u.OUTSIDE_POS_DIFFUSION] = beyond * load.pos.surface_ah / pos_ah
    slopes[u.THERMOCOUPLE_ERROR] = slopes[u.AMBIENT_ERROR] = warmer_y - y_surface
    y_surface_sd = _sd(tracker, scratch, hypot(floor, misfit * _DIFFUSION_ERROR * (y_surface - y)))

    empty_ah, capacity_ah = ends_ah(window, means)
    soc = (means[u.NEG_LITHIUM] - empty_ah) / capacity_ah
    for index in range(u.COUNT):
        slopes[index] = (
            (soc - 1) * window.empty.slopes[index] - soc * window.full.slopes[index]
        ) / capacity_ah
    slopes[u.NEG_LITHIUM] = 1 / capacity_ah
    bend_ah = math.sqrt((1 - soc) ** 2 * window.bend_variances[0] + soc**2 * window.bend_variances[1])
    soc_sd = _sd(tracker, scratch, hypot(hypot(floor, scales.shallow_error / 2), bend_ah / capacity_ah))

    # The look-ahead has only the model's own gradients, so it is handed the difference as lithium.
    held.neg_lithium_ah += load.neg.surface_ah - dynamics_box[0].load.neg.surface_ah * _warming(
        cell, dynamics_box[0].load, u.temperature_error_k(means)
    )
    # What the calibration left open stays, however long the run, so it does not count against converging.
    x_error, y_error = scales.stoichiometry_errors[0] * hypot(x, 0.3), scales.stoichiometry_errors[1] / 2
    deviations = (
        hypot(soc_sd, window.file_error),
        hypot(x_surface_sd, x_error),
        hypot(x_sd, x_error),
        hypot(y_surface_sd, y_error),
        hypot(y_sd, y_error),
        anode_sd,
    )
    return (soc, x_surface, x, y_surface, y, anode_v), deviations, max(soc_sd, x_surface_sd, x_sd)


@kernel
def anode_error_v(tracker: Record) -> float:
    """The voltage's passing error is mostly the anode's, as the model is at its worst in graphite."""
    slopes, means = tracker.voltage.forecast.line.slopes, tracker.belief.means
    passing_v = (
        slopes[u.VOLTAGE_ERROR] * means[u.VOLTAGE_ERROR]
        + slopes[u.OVERPOTENTIAL_ERROR] * means[u.OVERPOTENTIAL_ERROR]
    )
    return -_ANODE_SHARE * passing_v


@kernel
def _warming(cell: Record, load: Record, by_k: float) -> float:
    return arrhenius(cell, cell.neg.diffusion_j_per_mol, load.temperature_k) / arrhenius(
        cell, cell.neg.diffusion_j_per_mol, load.temperature_k + by_k
    )


@kernel
def _anode_sd(
    cell: Record,
    scales: Record,
    tracker: Record,
    scratch: Record,
    anode_v: float,
    x: float,
    x_sd: float,
    beyond: float,
) -> float:
    load, slopes, kelvin = scratch.load, scratch.slopes, scratch.load.temperature_k
    lithium_ah, capacity_ah = scratch.held.neg_lithium_ah, scratch.held.neg_capacity_ah
    kinetics, resting_v = math.exp(scratch.held.log_neg_kinetics), outputs.resting_v(cell.neg, load.neg, x)
    middle_v, per_lithium, per_capacity = electrode_slopes(
        cell.neg, load.neg, kelvin, lithium_ah, capacity_ah, kinetics
    )
    slopes[u.NEG_LITHIUM] = slopes[u.NEG_MEMORY] = per_lithium
    slopes[u.NEG_CAPACITY] = per_capacity
    slopes[u.NEG_DIFFUSION] *= per_lithium * capacity_ah
    slopes[u.OUTSIDE_NEG_DIFFUSION] *= per_lithium * capacity_ah
    slopes[u.NEG_KINETICS] = per_log_kinetics_v(middle_v - resting_v, kelvin)
    slopes[u.NEG_BRANCH] = outputs.hysteresis_v(cell.neg, x)
    curve_v = hypot(_ANODE_CURVE_ERROR_V, staging_error_v(load, per_lithium * capacity_ah))
    # The kinetics and `anode_error_v` stand for most of the overpotential's error, with their own deviations.
    passing = overpotential_error(scales, tracker.sample) / 3
    share = passing**2 + scales.anode_overpotential_error**2 + beyond**2
    # A calibration places the curve's steep parts only so well.
    shift_v = min(abs(per_lithium) * capacity_ah, 20.0) * scales.stoichiometry_errors[0] * _STEEP_PART_SHIFT
    error_v = math.sqrt(
        (scales.voltage_error_scale * curve_v) ** 2
        + share * (anode_v - resting_v) ** 2
        + scales.anode_error_v**2
        + shift_v**2
    )
    # The particles by the separator fill first, and the model's one particle does not see them saturate.
    saturation = max(load.neg.surface_ah, 0.0) / capacity_ah / max(1 - x, 0.05)
    error_v = hypot(error_v, load.separator_v * min(saturation, 2.0))
    # Much extra resistance may really be a slower or a colder anode, which one current cannot tell apart.
    excess_v = (scratch.held.extra_resistance_ohm - _USUAL_EXTRA * scales.resistance_ohm) * abs(
        load.current_a
    )
    error_v = hypot(error_v, min(_ANODE_SHARE * max(excess_v, 0.0), abs(anode_v - resting_v)))
    # On a plateau the slope hides the steps that lie within reach.
    for side in (-1.0, 1.0):
        reach_ah = side * min(2 * x_sd, x / 2, (1 - x) / 2) * capacity_ah
        there_v = outputs.electrode_v(
            cell.neg, load.neg, kelvin, lithium_ah + reach_ah, capacity_ah, kinetics
        )
        error_v = hypot(error_v, (there_v - middle_v - per_lithium * reach_ah) / 2)
    return _sd(tracker, scratch, error_v)


@kernel
def _sd(tracker: Record, scratch: Record, model_sd: float) -> float:
    own = variance_along(tracker.belief.covariance, scratch.slopes)
    spread = variance_along(tracker.spread, scratch.slopes) if tracker.has_spread else 0.0
    return math.sqrt(own + spread + model_sd**2)


def widened(estimate: Estimate, scales: Record, last_current_a: float, age_s: float) -> Estimate:
    """An earlier estimate, with room for a current that may have been anything since."""
    unknown_a = math.hypot(scales.capacity_ah, last_current_a)
    # The surfaces lead the averages by up to a minute's charge.
    moved = unknown_a * (age_s + min(60.0, 10 * age_s)) / 3600 / scales.capacity_ah
    by = dict.fromkeys(("soc", "neg_surface", "neg_average", "pos_surface", "pos_average"), moved)
    by["anode_potential_v"] = unknown_a * scales.resistance_ohm / 2
    sds: dict[str, Any] = {f"{name}_sd": math.hypot(getattr(estimate, f"{name}_sd"), by[name]) for name in by}
    return replace(estimate, voltage_model_v=None, expansion_model_um=None, **sds)

"""Turns a belief about the unknowns into the estimate's fields, each with its standard deviation."""

import math
from dataclasses import replace
from typing import Any

from estimator.model import outputs
from estimator.model.compiled import Box, Record, kernel, layout
from estimator.model.dynamics import warm
from estimator.model.records import INVENTORY, LOAD
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.kalman import variance_along
from estimator.observers.adaptive.sensors import electrode_slopes, overpotential_error, staging_error_v
from estimator.observers.adaptive.window import UNSEEN_ERROR, ends_ah
from estimator.observers.messages import Estimate

SCRATCH = layout(load=LOAD, warmer=LOAD, held=INVENTORY, slopes=(u.COUNT,))

# What no fit can remove, in a cell that fits well.
_ANODE_CURVE_ERROR_V = 1e-3
_DIFFUSION_ERROR = 0.05
_ASSUMED_SPLIT_ERROR = 0.007  # of stoichiometry, where a calibration had to assume the half-cell curves

Six = tuple[float, float, float, float, float, float]


@kernel
def read_states(
    cell_box: Box, scales_box: Box, dynamics_box: Box, tracker_box: Box, window_box: Box, scratch_box: Box
) -> tuple[Six, Six]:
    """SOC, the four states and the anode's potential, then their deviations. Also feeds the heat model."""
    cell, scales, tracker, window = cell_box[0], scales_box[0], tracker_box[0], window_box[0]
    scratch, means, misfit = scratch_box[0], tracker.belief.means, scales.voltage_misfit
    scratch.load = scratch.warmer = dynamics_box[0].load
    load, held, slopes = scratch.load, scratch.held, scratch.slopes
    warm(cell, load, u.warmth_k(means))
    warm(cell, scratch.warmer, u.warmth_k(means) + 1)
    u.fill_inventory(held, means)
    dynamics_box[0].heat_w = outputs.heat_w(cell, load, held)
    _, x, _, y, _ = outputs.states(cell, load, held)
    held.neg_lithium_ah, held.pos_lithium_ah = u.neg_surface_ah(means), u.pos_surface_ah(means)
    x_surface, _, y_surface, _, anode_v = outputs.states(cell, load, held)
    warmer_x, _, warmer_y, _, warmer_anode_v = outputs.states(cell, scratch.warmer, held)
    neg_ah, pos_ah = held.neg_capacity_ah, held.pos_capacity_ah
    floor = math.hypot(misfit * UNSEEN_ERROR, _ASSUMED_SPLIT_ERROR if scales.anode_error_v else 0.0)

    slopes.fill(0.0)
    slopes[u.NEG_LITHIUM], slopes[u.NEG_CAPACITY] = 1 / neg_ah, -x / neg_ah
    x_sd = _sd(tracker, scratch, floor)
    slopes[u.NEG_MEMORY], slopes[u.NEG_CAPACITY] = 1 / neg_ah, -x_surface / neg_ah
    slopes[u.THERMOCOUPLE_ERROR] = slopes[u.AMBIENT_ERROR] = warmer_x - x_surface
    x_surface_sd = _sd(tracker, scratch, math.hypot(floor, misfit * _DIFFUSION_ERROR * (x_surface - x)))

    slopes[u.THERMOCOUPLE_ERROR] = slopes[u.AMBIENT_ERROR] = warmer_anode_v - anode_v
    anode_sd = _anode_sd(cell, scales, tracker, scratch, anode_v, x_surface, x_surface_sd)

    slopes.fill(0.0)
    slopes[u.NEG_LITHIUM], slopes[u.LITHIUM], slopes[u.POS_CAPACITY] = -1 / pos_ah, 1 / pos_ah, -y / pos_ah
    y_sd = _sd(tracker, scratch, floor)
    slopes[u.POS_MEMORY], slopes[u.POS_CAPACITY] = 1 / pos_ah, -y_surface / pos_ah
    slopes[u.THERMOCOUPLE_ERROR] = slopes[u.AMBIENT_ERROR] = warmer_y - y_surface
    y_surface_sd = _sd(tracker, scratch, math.hypot(floor, misfit * _DIFFUSION_ERROR * (y_surface - y)))

    empty_ah, capacity_ah = ends_ah(window, means)
    soc = (means[u.NEG_LITHIUM] - empty_ah) / capacity_ah
    for index in range(u.COUNT):
        slopes[index] = (
            (soc - 1) * window.empty.slopes[index] - soc * window.full.slopes[index]
        ) / capacity_ah
    slopes[u.NEG_LITHIUM] = 1 / capacity_ah
    return (
        (soc, x_surface, x, y_surface, y, anode_v),
        (_sd(tracker, scratch, misfit * UNSEEN_ERROR), x_surface_sd, x_sd, y_surface_sd, y_sd, anode_sd),
    )


@kernel
def _anode_sd(
    cell: Record, scales: Record, tracker: Record, scratch: Record, anode_v: float, x: float, x_sd: float
) -> float:
    load, slopes, kelvin = scratch.load, scratch.slopes, scratch.load.temperature_k
    lithium_ah, capacity_ah = scratch.held.neg_lithium_ah, scratch.held.neg_capacity_ah
    middle_v, per_lithium, per_capacity = electrode_slopes(
        cell.neg, load.neg, kelvin, lithium_ah, capacity_ah
    )
    slopes[u.NEG_LITHIUM] = slopes[u.NEG_MEMORY] = per_lithium
    slopes[u.NEG_CAPACITY] = per_capacity
    curve_v = math.hypot(_ANODE_CURVE_ERROR_V, staging_error_v(load, per_lithium * capacity_ah))
    share = math.hypot(overpotential_error(scales, tracker.sample), scales.anode_overpotential_error)
    kinetic_v = share * (anode_v - outputs.open_circuit_v(cell.neg, x))
    error_v = math.sqrt((scales.voltage_misfit * curve_v) ** 2 + kinetic_v**2 + scales.anode_error_v**2)
    # On a plateau the slope hides the steps that lie within reach.
    for side in (-1.0, 1.0):
        reach_ah = side * min(2 * x_sd, x / 2, (1 - x) / 2) * capacity_ah
        there_v = outputs.electrode_v(cell.neg, load.neg, kelvin, lithium_ah + reach_ah, capacity_ah)
        error_v = math.hypot(error_v, (there_v - middle_v - per_lithium * reach_ah) / 2)
    return _sd(tracker, scratch, error_v)


@kernel
def _sd(tracker: Record, scratch: Record, model_sd: float) -> float:
    own = variance_along(tracker.belief.covariance, scratch.slopes)
    return math.sqrt(own + variance_along(tracker.spread, scratch.slopes) + model_sd**2)


def widened(estimate: Estimate, scales: Record, last_current_a: float, age_s: float) -> Estimate:
    """An earlier estimate, with room for a current that may have been anything since."""
    unknown_a = math.hypot(scales.capacity_ah, last_current_a)
    # The surfaces lead the averages by up to a minute's charge.
    moved = unknown_a * (age_s + min(60.0, 10 * age_s)) / 3600 / scales.capacity_ah
    by = dict.fromkeys(("soc", "neg_surface", "neg_average", "pos_surface", "pos_average"), moved)
    by["anode_potential_v"] = unknown_a * scales.resistance_ohm / 2
    sds: dict[str, Any] = {f"{name}_sd": math.hypot(getattr(estimate, f"{name}_sd"), by[name]) for name in by}
    return replace(estimate, voltage_model_v=None, expansion_model_um=None, **sds)

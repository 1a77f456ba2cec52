"""Turns a belief about the unknowns into the estimate's fields, each with its standard deviation.

    Averages      x = n / Q₋,  y = (L − n) / Q₊,  SOC = (n − n₀) / C
    Deviations    sd² = gᵀ (P + spread) g + e²

n is the negative's lithium and L the cell's, and Q₋ and Q₊ are the electrodes' capacities. `health` gives
n₀ and the capacity C, and the model the surfaces and the anode's potential. g holds a field's slopes by the
unknowns, P is their covariance, the spread is what rival fits add, and e is the error that no fit removes.
"""

import math
from dataclasses import replace
from typing import Any

from estimator.compiled import Array, Record, kernel
from estimator.filtering.gate import MISSING
from estimator.model import terms as t
from estimator.model.effects import hidden_states
from estimator.model.particle import open_circuit_v
from estimator.observers.adaptive import metal
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.health import ends_ah, unseen_error
from estimator.observers.adaptive.readings import (
    LASTING_PART,
    anode_slopes,
    evaluate,
    overpotential_error,
    slopes_of,
    staging_error_v,
)
from estimator.observers.adaptive.scales import hypot
from estimator.observers.adaptive.trail import recent_growth_um
from estimator.observers.adaptive.yardsticks import (
    DIFFUSION_ERROR,
    SETTLING_S,
    STOICHIOMETRY_ERROR,
    VOLTAGE_ERROR_V,
)
from estimator.observers.messages import NUMBERS, Estimate

_VALUES, _FORECASTS, _SDS, _PLATED = map(NUMBERS.index, ("soc", "voltage_model_v", "soc_sd", "plated_ah"))
ANODE, ANODE_SD = map(NUMBERS.index, ("anode_potential_v", "anode_potential_v_sd"))

_ANODE_SHARE = 0.6  # of the voltage's passing error
_STEEP_PART_SHIFT = 0.05  # of what the calibration left open in the stoichiometry
_PLATEAU_MARKS = 30  # ten minutes of rest
_USUAL_EXTRA = 0.5  # of the new cell's resistance
_MOST_ANODE_SD_V = 1.0  # the curve is all but vertical at its ends, where a slope says nothing


@kernel
def read_states(cell: Record, scales: Record, state: Record, tracker: Record, result: Array) -> float:
    """Fill a row of NUMBERS, and return how far the observer is from having converged."""
    means, window, slopes = tracker.belief.means[:], tracker.window, tracker.slopes
    evaluate(cell, scales, state, means, tracker.at)
    x_surface, x, y_surface, y, anode_v = hidden_states(tracker.at.shown)
    floor, lead_error = unseen_error(scales), scales.voltage_misfit * DIFFUSION_ERROR
    x_floor = hypot(floor, scales.shallow_error)
    x_sd, y_sd = _sd(tracker, t.AVERAGE + t.NEG, x_floor), _sd(tracker, t.AVERAGE + t.POS, floor)
    x_surface_sd = _sd(tracker, t.SURFACE + t.NEG, hypot(x_floor, lead_error * (x_surface - x)))
    y_surface_sd = _sd(tracker, t.SURFACE + t.POS, hypot(floor, lead_error * (y_surface - y)))
    unmodelled_v = anode_error_v(tracker)
    anode_slopes(cell, scales, tracker.at, slopes)
    # The worse a file fits, the more its error changes along a charge.
    passing_v = slopes[u.ANODE_SHARE] * math.sqrt(1 / LASTING_PART**2 - 1) * min(scales.least_misfits[0], 2.0)
    model_v = hypot(_anode_error_v(cell, scales, state, tracker, x_surface_sd), passing_v)
    tracker.misplaced_v = slopes[u.ANODE_SHARE] * means[u.ANODE_SHARE]
    anode_v += unmodelled_v + tracker.misplaced_v
    anode_sd = min(_sd(tracker, -1, hypot(model_v, unmodelled_v / 2)), _MOST_ANODE_SD_V)

    empty_ah, capacity_ah = ends_ah(window, means)
    soc = (means[u.NEG_LITHIUM] - means[u.PLATED] - empty_ah) / capacity_ah
    for index in range(u.COUNT):
        moved_ah = (soc - 1) * window.empty.slopes[index] - soc * window.full.slopes[index]
        slopes[index] = moved_ah / capacity_ah
    slopes[u.NEG_LITHIUM], slopes[u.PLATED] = 1 / capacity_ah, -1 / capacity_ah
    soc_sd = _sd(tracker, -1, hypot(floor, scales.shallow_error / 2))

    # What the calibration left open stays, however long the run, so it does not count against converging.
    x_error, y_error = scales.known.neg_stoichiometry * hypot(x, 0.3), scales.known.pos_stoichiometry / 2
    for index, (value, sd, file_error) in enumerate(
        (
            (soc, soc_sd, window.file_error),
            (x_surface, x_surface_sd, x_error),
            (x, x_sd, x_error),
            (y_surface, y_surface_sd, y_error),
            (y, y_sd, y_error),
            (anode_v, anode_sd, 0.0),
        )
    ):
        result[_VALUES + index], result[_SDS + index] = value, hypot(sd, file_error)
    result[_FORECASTS], result[_FORECASTS + 1] = tracker.forecasts[0], tracker.forecasts[1]
    return max(soc_sd, x_surface_sd, x_sd)


@kernel
def read_metal(cell: Record, scales: Record, tracker: Record, result: Array) -> None:
    """Fill the plated lithium and its deviation, the least that would show, and the excess of thickness."""
    means, trail, own = tracker.belief.means, tracker.trail, tracker.metal
    is_gauged = tracker.gauged and tracker.expansion_gate.verdict != MISSING and not scales.gauge_aside
    net_um_per_ah = metal.net_um_per_ah(cell, scales, means[u.GAIN])
    visible_ah = (
        trail.least_um / net_um_per_ah
        if is_gauged and net_um_per_ah and not tracker.is_swelling
        else math.nan
    )
    result[_PLATED], result[_PLATED + 1] = metal.plated_ah(scales, tracker, visible_ah)
    if math.isnan(visible_ah) and trail.count - trail.resting_since > _PLATEAU_MARKS and own.drawn_ah == 0:
        # A plateau shows only metal that has outlasted the hold, and the first of the rest.
        visible_ah = metal.stripping_a(cell, tracker) * (own.rest_s - own.hardest_s + 2 * SETTLING_S) / 3600
    is_seen = own.is_followed or tracker.is_swelling
    excess_um = net_um_per_ah * means[u.PLATED] + tracker.swollen_um if is_seen else recent_growth_um(trail)
    result[_PLATED + 2] = visible_ah
    result[_PLATED + 3] = excess_um if is_gauged else math.nan


@kernel
def anode_error_v(tracker: Record) -> float:
    """The voltage's passing error is mostly the anode's, as the model is at its worst in graphite.

    That is not so where the positive's curve is the steeper.
    """
    slopes, means = tracker.voltage.slopes, tracker.belief.means
    steep_v = tracker.at.shown.by_place[t.VOLTAGE_V, t.SURFACE + t.POS] * STOICHIOMETRY_ERROR
    passing_v = slopes[u.VOLTAGE_ERROR] * means[u.VOLTAGE_ERROR]
    passing_v /= 1 + steep_v**2 / (VOLTAGE_ERROR_V**2 + staging_error_v(tracker.at.shown) ** 2)
    return -_ANODE_SHARE * (passing_v + slopes[u.OVERPOTENTIAL_ERROR] * means[u.OVERPOTENTIAL_ERROR])


@kernel
def _anode_error_v(cell: Record, scales: Record, state: Record, tracker: Record, x_sd: float) -> float:
    """The deviation that the unknowns do not account for."""
    shown, terms = tracker.at.shown, tracker.at.shown.terms
    x = t.possible(terms[t.SURFACE + t.NEG])
    overpotential_v = terms[t.ANODE_V] - terms[t.RESTING_V + t.NEG]
    curve_v = scales.voltage_misfit * hypot(VOLTAGE_ERROR_V, staging_error_v(shown))
    # The kinetics and `anode_error_v` stand for most of the overpotential's error, with their own deviations.
    share = (overpotential_error(scales, tracker.sample) / 2) ** 2 + tracker.at.outside**2
    # A calibration places the curve's steep parts only so well.
    steepness = min(_STEEP_PART_SHIFT * abs(shown.by_place[t.ANODE_V, t.SURFACE + t.NEG]), 1.0)
    shift_v = steepness * scales.known.neg_stoichiometry
    variance = curve_v**2 + share * overpotential_v**2 + scales.known.anode_v**2 + shift_v**2
    # The particles by the separator fill first, and the model's one particle does not see them saturate.
    saturation = max(terms[t.SURFACE + t.NEG] - terms[t.AVERAGE + t.NEG], 0.0) / max(1 - x, _STEEP_PART_SHIFT)
    variance += (terms[t.SEPARATOR_V] * min(saturation, 2.0)) ** 2
    # Much extra resistance may really be a slower or a colder anode, which one current cannot tell apart.
    excess_ohm = tracker.belief.means[u.RESISTANCE] - _USUAL_EXTRA * scales.resistance_ohm
    excess_v = excess_ohm * abs(state.current_a)
    variance += min(_ANODE_SHARE * max(excess_v, 0.0), abs(overpotential_v)) ** 2
    # On a plateau the slope hides the steps that lie within reach.
    for reach in (min(2 * x_sd, x / 2, (1 - x) / 2), -min(2 * x_sd, x / 2, (1 - x) / 2)):
        step_v = open_circuit_v(cell, t.NEG, x + reach) - open_circuit_v(cell, t.NEG, x)
        variance += ((step_v - shown.by_place[t.RESTING_V + t.NEG, t.SURFACE + t.NEG] * reach) / 2) ** 2
    return math.sqrt(variance)


@kernel
def _sd(tracker: Record, term: int, model_sd: float) -> float:
    """Of one of the model's terms, or with −1 of what has the tracker's `slopes`."""
    if term >= 0:
        slopes_of(tracker.at, term, tracker.slopes)
    # Few of the slopes are not 0, so those are gathered first.
    slopes, places, covariance, count, variance = (
        tracker.slopes,
        tracker.places,
        tracker.belief.covariance,
        0,
        0.0,
    )
    for index in range(u.COUNT):
        places[count] = index
        count += slopes[index] != 0
    for place in range(count):
        row = int(places[place])
        shared = (covariance[row, row] + tracker.spread[row, row]) * slopes[row]
        for earlier in range(place):
            column = int(places[earlier])
            shared += 2 * (covariance[row, column] + tracker.spread[row, column]) * slopes[column]
        variance += slopes[row] * shared
    return math.sqrt(variance + model_sd**2)


def widened(estimate: Estimate, scales: Record, last_current_a: float, age_s: float) -> Estimate:
    """An earlier estimate, with room for a current that may have been anything since."""
    unknown_a = math.hypot(scales.capacity_ah, last_current_a)
    # The surfaces lead the averages by up to a minute's charge.
    moved = unknown_a * (age_s + min(SETTLING_S, math.sqrt(SETTLING_S * age_s))) / 3600 / scales.capacity_ah
    by = dict.fromkeys(("soc", "neg_surface", "neg_average", "pos_surface", "pos_average"), moved)
    by["anode_potential_v"] = unknown_a * scales.resistance_ohm / 2
    sds: dict[str, Any] = {f"{name}_sd": math.hypot(getattr(estimate, f"{name}_sd"), by[name]) for name in by}
    sds["plated_ah_sd"] = math.hypot(estimate.plated_ah_sd or 0.0, moved * scales.capacity_ah / 2)
    unseen: dict[str, Any] = dict.fromkeys(
        ("expansion_model_um", "expansion_excess_um", "visible_plating_ah")
    )
    return replace(estimate, voltage_model_v=None, **unseen, **sds)

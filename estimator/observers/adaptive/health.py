"""The SOC window as a line through the unknowns, and the health fields.

    Each end    n(z) ≈ n(z₀) − Σ (∂V/∂zᵢ) / (∂V/∂n) × (zᵢ − z₀ᵢ)
    Capacity    C = n₁ − n₀,  variance = gᵀ P g + the errors that no fit sees
    Each loss   1 − value / the new cell's

n is the negative's lithium where the resting voltage V is at a limit: n₀ at the lower and n₁ at the upper. zᵢ
are the unknowns that last, z₀ the believed health with no errors, P the covariance and g the slopes of C.
"""

import math

import numpy as np

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Box, Record, boxed, dot, entry, kernel, layout
from estimator.filtering.kalman import variance_along
from estimator.model.balance import window_of
from estimator.model.effects import constants_of
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.readings import EVALUATED, draw_lines, fill_held, log_kinetics
from estimator.observers.adaptive.scales import inexactness
from estimator.observers.adaptive.smoothing.knots import KNOT
from estimator.observers.adaptive.yardsticks import TRACE
from estimator.observers.messages import Health

_SCRATCH = layout(rest=KNOT, at=EVALUATED, unused=u.READING, point=(u.COUNT,))
# The negative electrode's lithium at each end.
WINDOW = layout(empty=u.READING, full=u.READING, file_error=(), been_full=(), scratch=_SCRATCH)

LOSSES = "lli", "lam_neg", "lam_pos"  # of `AMOUNTS`

# A curve that is off by the same amount everywhere fits as well as a true one. As a fraction.
UNSEEN_ERROR = 1.5e-3
_UNSEEN_OUTSIDE = 0.03
_LEAST_AGEING = 0.1  # the errors that a run's own conditions bring, as if from this much ageing
_HIDDEN = 0.27  # of the ageing: in a flat positive that hides its own, and in capacity if a loss is misplaced
_CAPACITY_ERROR_PER_MISFIT = 0.008
# A flat positive electrode hardly shows how much lithium it has left, until that runs out.
_UNSEEN_TOP = 0.04


@kernel
def unseen_error(scales: Record) -> float:
    """As a fraction."""
    return math.hypot(UNSEEN_ERROR * scales.voltage_misfit, _UNSEEN_OUTSIDE * scales.outside)


@kernel
def _draw_window(cell: Record, scales: Record, unknowns: Array, window: Record) -> None:
    point, rest, at = window.scratch.point[:], window.scratch.rest, window.scratch.at
    rest.state.temperature_k = min(max(cell.reference_k, scales.fitted.least_k), scales.fitted.most_k)
    for index in u.AMOUNTS:
        point[index] = unknowns[index]
    point[u.GAIN] = 1.0
    fill_held(scales, rest.state, point, at)
    empty_ah, capacity_ah = window_of(cell, at.held[:])
    for line, end_ah in ((window.empty, empty_ah), (window.full, empty_ah + capacity_ah)):
        point[u.NEG_LITHIUM] = end_ah
        draw_lines(cell, scales, rest, point, at, line, window.scratch.unused)
        # Whatever shifts the resting voltage for good moves this end, so as to keep it at the limit.
        v_per_ah = max(line.slopes[u.NEG_LITHIUM], 0.1 / scales.capacity_ah)
        for index in range(u.COUNT):
            line.slopes[index] = -line.slopes[index] / v_per_ah if u.IS_LASTING[index] else 0.0
        line.intercept = end_ah - dot(line.slopes, point)


@kernel
def ends_ah(window: Record, unknowns: Array) -> tuple[float, float]:
    """The negative electrode's lithium at SOC 0, and the cell's capacity."""
    empty_ah = window.empty.intercept + dot(window.empty.slopes, unknowns)
    return empty_ah, max(window.full.intercept + dot(window.full.slopes, unknowns) - empty_ah, TRACE)


@entry
def _capacity(cell: Box, scales: Box, tracker: Box, means: Array, covariance: Array) -> tuple[float, ...]:
    """In Ah: both of `ends_ah`, the capacity's variance, and the error in any capacity that no fit can see.

    Then the error of an electrode's capacity, as a fraction.
    """
    window = tracker[0].window
    _draw_window(cell[0], scales[0], means, window)
    slopes = window.scratch.unused.slopes
    for index in range(u.COUNT):
        slopes[index] = window.full.slopes[index] - window.empty.slopes[index]
    variance = variance_along(covariance, slopes)
    unseen_ah = unseen_error(scales[0]) * scales[0].capacity_ah
    # An electrode's curve that is steeper than the file's reads as a smaller electrode.
    inexact = _CAPACITY_ERROR_PER_MISFIT * inexactness(scales[0])
    return (*ends_ah(window, means), variance, unseen_ah, inexact)


def read_health(cell: Cell, scales: Record, tracker: Record) -> Health:
    """Draws the window again on the way."""
    window, means = tracker.window, tracker.belief.means
    covariance = tracker.belief.covariance + tracker.spread
    empty_ah, capacity_ah, variance, unseen_ah, inexact = _capacity(
        boxed(constants_of(cell)), boxed(scales), boxed(tracker), means, covariance
    )
    value, sd = means.tolist(), np.sqrt(covariance.diagonal()).tolist()
    locked, both = cell.locked_stoichiometry, covariance[u.LITHIUM, u.POS_CAPACITY]
    value[u.LITHIUM] -= locked * value[u.POS_CAPACITY]
    sd[u.LITHIUM] = math.sqrt(sd[u.LITHIUM] ** 2 - 2 * locked * both + (locked * sd[u.POS_CAPACITY]) ** 2)
    known, new_ah = cell.known_errors, cell.new_ah
    losses = [1 - value[index] / new for index, new in zip(u.AMOUNTS, new_ah, strict=True)]
    ageing = max(map(abs, losses))
    misplaced = known.loss * math.hypot(ageing, _LEAST_AGEING)
    hidden = math.hypot(misplaced, _HIDDEN * ageing * known.plateau)
    window.been_full = window.been_full or means[u.NEG_LITHIUM] - empty_ah > (1 - _UNSEEN_TOP) * capacity_ah
    unseen_top = _UNSEEN_TOP * known.plateau * (not window.been_full)
    window.file_error = math.hypot(known.window, _HIDDEN * known.loss * ageing, unseen_top)
    file_ah = window.file_error * capacity_ah
    fields = {"capacity_ah": (capacity_ah, math.sqrt(variance + unseen_ah**2 + file_ah**2))}
    scale_errors = known.pos_stoichiometry / 2, known.neg_stoichiometry, known.pos_stoichiometry
    shares = math.hypot(scale_errors[0] * losses[0], unseen_top), misplaced + inexact, hidden + inexact
    for place, (index, new) in enumerate(zip(u.AMOUNTS, new_ah, strict=True)):
        loss_sd = math.hypot(sd[index] / new, unseen_ah / new, shares[place])
        amount_sd = math.hypot(loss_sd * new, scale_errors[place] * value[index])
        fields[u.TABLE[index].name] = value[index], amount_sd
        fields[LOSSES[place]] = losses[place], loss_sd
    resistance_sd = math.hypot(sd[u.RESISTANCE], scales.outside * scales.resistance_ohm)
    fields["extra_resistance_ohm"] = value[u.RESISTANCE], resistance_sd
    logarithm = log_kinetics(value[u.NEG_KINETICS])[0]
    # A gain in speed is more likely some other error, as is any change outside the calibration.
    doubt = math.hypot(max(logarithm, -known.anode_overpotential * logarithm), scales.outside)
    fields["neg_kinetics"] = math.exp(logarithm), math.exp(logarithm) * math.hypot(sd[u.NEG_KINETICS], doubt)
    for index, row in enumerate(u.TABLE):
        if row.published and (tracker.gauged or row.kind != "gauge"):
            fields[row.name] = value[index], sd[index]
    numbers = {}
    for name, (mean, deviation) in fields.items():
        numbers[name], numbers[f"{name}_sd"] = mean, deviation
    return Health(*map(numbers.get, Health.__match_args__))  # far quicker than by keyword

"""The SOC window as a line through the unknowns, and the health fields.

    Each end    n(z) ≈ n(z₀) − Σ (∂V/∂zᵢ) / (∂V/∂n) × (zᵢ − z₀ᵢ)
    Capacity    C = n₁ − n₀,  variance = gᵀ P g + Σ miss² / 6 + the errors that no fit sees
    Each loss   1 − value / the new cell's

n is the negative's lithium where the resting voltage V is at a limit: n₀ at the lower and n₁ at the upper. zᵢ
are the unknowns that last, z₀ the believed health with no errors, P the covariance and g the slopes of C.
A miss is the true C less the line's, at six points √3 deviations from that health.
"""

import math

import numpy as np

from estimator.cells.parameters import Array, Cell
from estimator.model.balance import window_ah
from estimator.model.compiled import Box, Record, boxed, kernel, layout, new_record
from estimator.model.dynamics import dot
from estimator.model.records import INVENTORY, constants_of
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.measurement_model import LINE, voltage_line
from estimator.observers.adaptive.scales import inexactness
from estimator.observers.adaptive.smoothing.kalman import variance_along
from estimator.observers.adaptive.smoothing.knots import KNOT
from estimator.observers.messages import Health

# The negative electrode's lithium at each end, where a line's value is taken with every unknown at zero.
# The variances are what those lines miss, of each end and of the capacity.
WINDOW = layout(
    empty=LINE, full=LINE, bend_variances=(3,), file_error=(), been_full=(), rest=KNOT, held=INVENTORY
)

# A curve that is off by the same amount everywhere fits as well as a true one. As a fraction.
UNSEEN_ERROR = 1.5e-3
_UNSEEN_OUTSIDE = 0.03
_LEAST_AGEING = 0.1  # the errors that a run's own conditions bring, as if from this much ageing
_HIDDEN_LOSS = 0.3  # of the ageing, in a flat positive that hides its own
_MISPLACED_CAPACITY = 0.25  # of a loss that is put down to the wrong electrode
_CAPACITY_ERROR_PER_MISFIT = 0.008
# A flat positive electrode hardly shows how much lithium it has left, until that runs out.
_UNSEEN_TOP, _NEARLY_FULL = 0.04, 0.97
_HEALTH = u.LITHIUM, u.NEG_CAPACITY, u.POS_CAPACITY


def new_window(cell: Cell) -> Record:
    window = new_record(WINDOW)
    load = window.rest.load
    fitted = cell.fitted_range
    load.temperature_k = np.clip(300.0, fitted.least_temperature_k, fitted.most_temperature_k)
    load.neg.exchange_a_per_ah = load.pos.exchange_a_per_ah = 1.0  # any will do, as no current flows
    return window


@kernel
def unseen_error(scales: Record) -> float:
    """As a fraction."""
    return math.hypot(UNSEEN_ERROR * scales.voltage_error_scale, _UNSEEN_OUTSIDE * scales.outside)


@kernel
def _draw_window(cell: Record, scales: Record, unknowns: Array, window: Record) -> None:
    point = np.zeros(u.COUNT)
    for index in (u.NEG_LITHIUM, u.LITHIUM, u.NEG_CAPACITY, u.POS_CAPACITY):
        point[index] = unknowns[index]
    u.fill_inventory(window.held, point)
    empty_ah, capacity_ah = window_ah(cell, window.held)
    for line, end_ah in ((window.empty, empty_ah), (window.full, empty_ah + capacity_ah)):
        point[u.NEG_LITHIUM] = end_ah
        voltage_line(cell, scales, window.rest, point, line)
        # Whatever shifts the resting voltage for good moves this end, so as to keep it at the limit.
        v_per_ah = max(line.slopes[u.NEG_LITHIUM], 0.1 / scales.capacity_ah)
        for index in range(u.COUNT):
            lasting = index in (*_HEALTH, u.VOLTAGE_TILT) or index >= u.VOLTAGE_CURVE
            line.slopes[index] = -line.slopes[index] / v_per_ah if lasting else 0.0
        line.value = end_ah - dot(line.slopes, point)


@kernel
def _probe_bends(cell: Record, means: Array, covariance: Array, window: Record) -> None:
    """An end is set by whichever electrode runs out first, so a line through one side misses the other."""
    factor, point = np.zeros((3, 3)), np.zeros(u.COUNT)
    for row in range(3):  # Cholesky's
        for column in range(row + 1):
            rest = covariance[_HEALTH[row], _HEALTH[column]] - dot(factor[row], factor[column])
            factor[row, column] = (
                math.sqrt(max(rest, 1e-30)) if row == column else rest / factor[column, column]
            )
    window.bend_variances.fill(0.0)
    for column in range(3):
        for reach in (-math.sqrt(3), math.sqrt(3)):
            for row, index in enumerate(_HEALTH):
                point[index] = max(means[index] + reach * factor[row, column], means[index] / 2)
            u.fill_inventory(window.held, point)
            (empty_ah, capacity_ah), (straight_ah, along_ah) = (
                window_ah(cell, window.held),
                ends_ah(window, point),
            )
            bends = (
                empty_ah - straight_ah,
                empty_ah + capacity_ah - straight_ah - along_ah,
                capacity_ah - along_ah,
            )
            for index, bend_ah in enumerate(bends):
                window.bend_variances[index] += bend_ah**2 / 6


@kernel
def ends_ah(window: Record, unknowns: Array) -> tuple[float, float]:
    """The negative electrode's lithium at SOC 0, and the cell's capacity."""
    empty_ah = window.empty.value + dot(window.empty.slopes, unknowns)
    return empty_ah, max(window.full.value + dot(window.full.slopes, unknowns) - empty_ah, 1e-9)


@kernel
def _capacity(
    cell: Box, scales: Box, window: Box, means: Array, covariance: Array
) -> tuple[float, float, float, float, float]:
    """In Ah: both of `ends_ah`, the capacity's variance, and the error in any capacity that no fit can see.

    Then the error of an electrode's capacity, as a fraction.
    """
    _draw_window(cell[0], scales[0], means, window[0])
    _probe_bends(cell[0], means, covariance, window[0])
    variance = variance_along(covariance, window[0].full.slopes - window[0].empty.slopes)
    variance += window[0].bend_variances[2]
    unseen_ah = unseen_error(scales[0]) * scales[0].capacity_ah
    # An electrode's curve that is steeper than the file's reads as a smaller electrode.
    inexact = 0.0 if scales[0].calibrated else _CAPACITY_ERROR_PER_MISFIT * inexactness(scales[0])
    return (*ends_ah(window[0], means), variance, unseen_ah, inexact)


def read_health(
    cell: Cell, scales: Record, window: Record, means: Array, covariance: Array, *, gauged: bool
) -> Health:
    """Draws the window again on the way."""
    empty_ah, capacity_ah, variance, unseen_ah, inexact = _capacity(
        boxed(constants_of(cell)), boxed(scales), boxed(window), means, covariance
    )
    value, sd = means.tolist(), np.sqrt(covariance.diagonal()).tolist()
    locked, both = cell.locked_stoichiometry, covariance[u.LITHIUM, u.POS_CAPACITY]
    value[u.LITHIUM] -= locked * value[u.POS_CAPACITY]
    sd[u.LITHIUM] = math.sqrt(sd[u.LITHIUM] ** 2 - 2 * locked * both + (locked * sd[u.POS_CAPACITY]) ** 2)
    known, new_ah = cell.known_errors, cell.new_ah
    losses = [1 - value[index] / new for index, new in zip(_HEALTH, new_ah, strict=True)]
    ageing = max(map(abs, losses))
    misplaced = known.loss * math.hypot(ageing, _LEAST_AGEING)
    hidden = math.hypot(misplaced, _HIDDEN_LOSS * ageing * cell.has_flat_positive)
    window.been_full = window.been_full or means[u.NEG_LITHIUM] - empty_ah > _NEARLY_FULL * capacity_ah
    unseen_top = _UNSEEN_TOP if cell.has_flat_positive and not window.been_full else 0.0
    window.file_error = math.hypot(known.window, _MISPLACED_CAPACITY * known.loss * ageing, unseen_top)
    file_ah = window.file_error * capacity_ah
    fields = {"capacity_ah": (capacity_ah, math.sqrt(variance + unseen_ah**2 + file_ah**2))}
    for name, loss_name, index, new, loss, scale_error, share in zip(
        ("lithium_ah", "neg_capacity_ah", "pos_capacity_ah"),
        ("lli", "lam_neg", "lam_pos"),
        _HEALTH,
        new_ah,
        losses,
        (known.pos_stoichiometry / 2, known.neg_stoichiometry, known.pos_stoichiometry),
        (
            math.hypot(known.pos_stoichiometry / 2 * losses[0], unseen_top),
            misplaced + inexact,
            hidden + inexact,
        ),
        strict=True,
    ):
        loss_sd = math.hypot(sd[index] / new, unseen_ah / new, share)
        fields[name] = value[index], math.hypot(loss_sd * new, scale_error * value[index])
        fields[loss_name] = loss, loss_sd
    fields["extra_resistance_ohm"] = (
        value[u.RESISTANCE],
        math.hypot(sd[u.RESISTANCE], scales.outside * scales.resistance_ohm),
    )
    logarithm = u.log_kinetics(means)[0]
    # A gain in speed is more likely some other error, as is any change outside the calibration.
    doubt = math.hypot(max(logarithm, -known.anode_overpotential * logarithm), scales.outside)
    fields["neg_kinetics"] = math.exp(logarithm), math.exp(logarithm) * math.hypot(sd[u.NEG_KINETICS], doubt)
    if gauged:
        fields["expansion_zero_um"] = value[u.ZERO], sd[u.ZERO]
        fields["expansion_gain"] = value[u.GAIN], sd[u.GAIN]
    numbers = {}
    for name, (mean, deviation) in fields.items():
        numbers[name], numbers[f"{name}_sd"] = mean, deviation
    return Health(*map(numbers.get, Health.__match_args__))  # far quicker than by keyword

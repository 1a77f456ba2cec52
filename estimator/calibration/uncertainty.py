"""What a fit leaves open, as the figures that go into the cell file.

    An electrode's stoichiometry    sd² = gᵀ P g + unseen²
    The anode's potential           a² + (b η)² ≈ Jᵀ P J + r², by non-negative least squares over the points

P is the fit's covariance, and g the slopes of the logarithm of the electrode's capacity. J holds the slopes
of the anode's potential, η is its overpotential and r its residual, if there is a reference electrode. The
error a in volts and the fraction b each gain an unseen part too, which no fit can show.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from estimator.calibration.fitting.simulation import ANODE
from estimator.calibration.fitting.solver import Solution
from estimator.cells.errors import FittedRange, KnownErrors, plateau_share, stated
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.cells.values import Values
from estimator.compiled import Array

# What the fit cannot see, as the model shares its faults. Each pair is without, and with, the measurement.
_STOICHIOMETRY_ERRORS = (0.11, 0.05)  # a half cell of that electrode
_LOSS_ERRORS = (0.22, 0.08)  # the same
_ANODE_ERRORS_V = (0.008, 0.003)  # a half cell of the negative, or a reference electrode
_OVERPOTENTIAL_ERRORS = (0.35, 0.1)  # a reference electrode
_UNLOGGED_ERRORS = (0.4, 0.2)  # a half cell of the negative
_WINDOW_ERROR_PER_V = 3.0  # of the residual: a fit that bends the knee misplaces the empty end
_PLATING_RANGE_V = 0.25


def rms(errors: Array, shares: Array) -> float:
    """With the wildest readings held in, so that a few glitches do not set the error budget."""
    known = ~np.isnan(errors)
    if not shares[known].sum():
        return 0.0
    sizes = np.abs(errors[known])
    most = np.percentile(sizes, 99.5, weights=shares[known], method="inverted_cdf")
    return float(np.sqrt(np.average(np.minimum(sizes, most) ** 2, weights=shares[known])))


def known_errors(solution: Solution, voltage_v: float, expansion_um: float, unlogged: float) -> KnownErrors:
    """Given the residuals, and the share of the window that lies past the logs."""
    unknowns = solution.unknowns
    measured = [bool(material.measured) for material in (unknowns.start.neg, unknowns.start.pos)]
    referenced = unknowns.points.has_reference or unknowns.start.cell.plating.is_on
    stoichiometries = []
    for side, own in zip(("neg", "pos"), measured, strict=True):
        along = unknowns.vector(
            {n: np.array([unknowns.parameters[n].sd]) for n in ("size", f"{side}_capacity")}
        )
        unseen = _STOICHIOMETRY_ERRORS[own] * _strain(solution, side)
        stoichiometries.append(np.hypot(np.sqrt(along @ solution.covariance @ along), unseen))
    anode_v, overpotential = _anode_errors(solution)
    figures = {
        "expansion_m": 1e-6 * expansion_um,
        "anode_v": np.hypot(anode_v, _ANODE_ERRORS_V[measured[0] or referenced]),
        "anode_overpotential": np.hypot(overpotential, _OVERPOTENTIAL_ERRORS[referenced]),
        **dict(zip(("neg_stoichiometry", "pos_stoichiometry"), stoichiometries, strict=True)),
        "loss": math.hypot(*(_LOSS_ERRORS[own] for own in measured)),
        "window": np.hypot(_UNLOGGED_ERRORS[measured[0]] * unlogged, _WINDOW_ERROR_PER_V * voltage_v),
        "plateau": plateau_share(solution.trial.cell.pos.potential_v),
    }
    residual = Values("The fit", {"Voltage residual [V]": float(f"{voltage_v:.3g}")})
    return stated(KnownErrors, residual, **{name: float(f"{size:.3g}") for name, size in figures.items()})


def with_anode_measured(known: KnownErrors) -> KnownErrors:
    """The least that a ladder or a reference electrode could leave."""
    return replace(
        known,
        anode_v=min(known.anode_v, _ANODE_ERRORS_V[1]),
        anode_overpotential=min(known.anode_overpotential, _OVERPOTENTIAL_ERRORS[1]),
    )


def with_half_cell(known: KnownErrors) -> KnownErrors:
    """The least that a half cell of the negative electrode could leave."""
    return replace(
        known,
        anode_v=min(known.anode_v, _ANODE_ERRORS_V[1]),
        neg_stoichiometry=min(known.neg_stoichiometry, _STOICHIOMETRY_ERRORS[1]),
    )


def _strain(solution: Solution, side: str) -> float:
    """At least 1. A curve that was bent by several deviations is not this cell's, however well it fits."""
    shapes = [n for n in solution.unknowns.parameters if n.startswith((f"{side}_warp", f"{side}_capacity"))]
    return max(1.0, float(np.sqrt(np.mean([solution.trial.values[name] ** 2 for name in shapes]))))


def _anode_errors(solution: Solution) -> tuple[float, float]:
    """A part in volts, and a fraction of the overpotential, which together match the fit's own deviation."""
    trial, slopes = solution.trial, solution.slopes[ANODE]
    resting_v = np.interp(trial.trace.x_surface, GRID, trial.cell.neg.potential_v)
    variances = np.sum(slopes @ solution.covariance * slopes, axis=1)
    variances += np.nan_to_num(solution.unknowns.points.anode_v - trial.readings[ANODE]) ** 2
    near = resting_v <= max(_PLATING_RANGE_V, np.median(resting_v))
    causes = np.column_stack([np.ones(len(resting_v)), (trial.readings[ANODE] - resting_v) ** 2])
    # Relative, or the few points under the highest load would decide both.
    weights = 1 / (0.03**2 + causes[near, 1])
    offset, fraction = np.sqrt(nnls(causes[near] * weights[:, None], variances[near] * weights)[0])
    return float(offset), min(float(fraction), 1.0)


def fitted_range(solution: Solution) -> FittedRange:
    least_k, most_k = np.percentile(solution.trial.trace.temperature_k, [1, 99]).round(1).tolist()
    return FittedRange(
        least_k, most_k, float(f"{solution.unknowns.points.most_a:.3g}"), solution.unknowns.points.direction
    )

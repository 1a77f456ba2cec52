"""Robust least squares (Levenberg-Marquardt), which learns the size of its errors as it goes.

    Minimise    s Σ ((f + 1) ln(1 + r² / f) + 2 ln σ) + |θ|² + |b|²,  r = (y − ŷ(θ)) / σ
    Each step   (H + μ D) Δθ = Jᵀ W r − Bᵀ b − θ,  H = Jᵀ W J + Bᵀ B + 1,  W = s (f + 1) / (f + r²)
    Result      covariance = H⁻¹,  cost = the minimum + ln det H

θ holds the unknowns, in deviations of their prior. y is a reading, ŷ the model's, and σ its deviation, which
is scaled to the residuals before each step. f is the degrees of freedom of Student's t, and s the share of
readings that count as independent. b holds the overshoots of `bounds`. J and B are the slopes of ŷ / σ and b
by θ, μ is the damping and D a fixed diagonal.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from estimator.calibration.fitting.bounds import overshoot_slopes, overshoots
from estimator.calibration.fitting.curves import Weights
from estimator.calibration.fitting.simulation import ANODE, EXPANSION, VOLTAGE
from estimator.calibration.fitting.trial import Trial, Unknowns
from estimator.calibration.runs import Points
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.compiled import Array

_RESTING_ERROR_V, _LOAD_ERROR, _STOICHIOMETRY_ERROR, _SWING_ERROR = 1e-3, 0.015, 5e-4, 2e-3
_METAL_ERROR = 0.05
_PINNED_SD_V = 0.003
_DEGREES_OF_FREEDOM = 4.0  # of Student's t
_LEAST_SCALE = 0.6
_GRID_SDS = 0.01
_UNRESTED_V, _UNRESTED_S = 0.03, 200.0


@dataclass(frozen=True)
class Solution:
    unknowns: Unknowns
    trial: Trial
    slopes: Array
    covariance: Array
    cost: float
    """−2 log of the evidence, which ranks fits to the same points."""
    heat_sds: Iterable[float] = ()
    """Of the heat capacity, the cooling and the probe's lag, in deviations of their priors."""


class _Errors:
    """How far each reading may be from a trial: more under load, and where a curve is steep."""

    def __init__(self, points: Points, trial: Trial) -> None:
        self._readings, cell, trace = points.readings, trial.cell, trial.trace
        self._share = points.independent_share
        (neg_v, neg_slope), (pos_v, pos_slope) = (
            (
                np.interp(x, GRID, side.potential_v),
                np.interp(x, GRID, np.gradient(side.potential_v, GRID)).clip(-30),
            )
            for side, x in ((cell.neg, trace.x_surface), (cell.pos, trace.y_surface))
        )
        unrested = np.array([abs(run.current_a[0]) / points.most_a for run in points.runs])[points.run]
        unrested = unrested.clip(0, 1) * _UNRESTED_V * np.exp(-points.elapsed_s / _UNRESTED_S)
        shapes = np.empty_like(trial.readings)
        for reading, load_v, slope in (
            (VOLTAGE, trial.readings[VOLTAGE] - pos_v + neg_v, np.hypot(neg_slope, pos_slope)),
            (ANODE, trial.readings[ANODE] - neg_v, neg_slope),
        ):
            variance = _RESTING_ERROR_V**2 + (_LOAD_ERROR * load_v) ** 2 + (_STOICHIOMETRY_ERROR * slope) ** 2
            shapes[reading] = np.sqrt(variance + unrested**2)
        shapes[EXPANSION] = np.hypot(_SWING_ERROR * points.swing_um or 1.0, _METAL_ERROR * trace.metal_um)
        self._known = ~np.isnan(points.readings) & [[True], [points.swing_um > 0], [True]]
        sizes = np.abs(points.readings - trial.readings) / shapes
        scales = [
            np.percentile(own[known], 68) if known.any() else 1
            for own, known in zip(sizes, self._known, strict=True)
        ]
        self._sds = shapes * np.maximum(scales, _LEAST_SCALE)[:, None]
        self._freedom = np.full(shapes.shape, _DEGREES_OF_FREEDOM)
        self._sds[VOLTAGE, points.pinned] = _PINNED_SD_V * np.sqrt(self._share)
        self._freedom[VOLTAGE, points.pinned] = 1e6  # never taken for a glitch

    def of(self, trial: Trial) -> Array:
        return np.where(self._known, (self._readings - trial.readings) / self._sds, 0.0)

    def cost(self, trial: Trial) -> float:
        tails = (self._freedom + 1) * np.log1p(self.of(trial) ** 2 / self._freedom)
        return float(self._share * (tails.sum() + 2 * np.log(self._sds[self._known]).sum()))

    def normal_equations(self, trial: Trial, slopes: Array) -> tuple[Array, Array]:
        errors, freedom = self.of(trial)[self._known], self._freedom[self._known]
        root = np.sqrt(self._share * (freedom + 1) / (freedom + errors**2))
        scaled = slopes[self._known] * (root / self._sds[self._known])[:, None]
        return scaled.T @ scaled, scaled.T @ (root * errors)


def rounded(vector: Array, curvature: Array) -> Array:
    """To a small part of what the logs can tell. Otherwise each step magnifies the processor's last digit."""
    grid = np.exp2(np.floor(np.log2(_GRID_SDS / np.sqrt(curvature.diagonal()))))
    return np.round(vector / grid) * grid


def solve(unknowns: Unknowns, values: Weights, most_steps: int, least_gain: float = 0.3) -> Solution:
    """It stops once two steps running have gained less than `least_gain`, in −2 log likelihood."""
    vector, damping = unknowns.vector(values), 1.0
    trial, curved = unknowns.try_out(vector), np.arange(unknowns.count) >= unknowns.stepped_count

    def cost_of(at: Array, tried: Trial) -> float:
        return float(errors.cost(tried) + at @ at + np.sum(overshoots(unknowns, tried) ** 2))

    def equations(at: Array, tried: Trial, slopes: Array) -> tuple[Array, Array]:
        curvature, pull = errors.normal_equations(tried, slopes)
        rows = overshoot_slopes(unknowns, tried, slopes)
        return curvature + rows.T @ rows + np.eye(len(at)), pull - rows.T @ overshoots(unknowns, tried) - at

    def with_curves_refitted(at: Array, tried: Trial, free: NDArray[np.bool_]) -> tuple[Array, Trial]:
        curvature, pull = equations(at, tried, unknowns.slopes(at, tried, weights_only=True))
        moved = at.copy()
        moved[free] += cho_solve(cho_factor(curvature[np.ix_(free, free)]), pull[free])
        again = unknowns.try_out(moved := rounded(moved, curvature))
        return (moved, again) if cost_of(moved, again) < cost_of(at, tried) else (at, tried)

    if "gain" not in values and unknowns.points.swing_um:  # nothing is yet known of the gauge
        gauge = unknowns.vector({n: np.ones(unknowns.curves.sizes[n]) for n in ("gain", "zeros")}) > 0
        for _ in range(3):
            errors = _Errors(unknowns.points, trial)
            vector, trial = with_curves_refitted(vector, trial, gauge)
    small_steps = 0
    for _ in range(most_steps):
        errors, slopes = _Errors(unknowns.points, trial), unknowns.slopes(vector, trial)
        (curvature, pull), cost, gained = equations(vector, trial, slopes), cost_of(vector, trial), 0.0
        for _ in range(7):
            step = cho_solve(cho_factor(curvature + damping * np.diag(np.where(curved, 0.1, 1.0))), pull)
            moved = rounded(vector + step / max(1.0, np.abs(step[~curved]).max() / 1.5), curvature)
            tried = unknowns.try_out(moved)
            if np.isfinite(tried.readings).all() and not cost_of(moved, tried) < cost:
                moved, tried = with_curves_refitted(moved, tried, curved)
            if cost_of(moved, tried) < cost:
                gained, vector, trial, damping = cost - cost_of(moved, tried), moved, tried, damping / 4
                break
            damping = 6 * max(damping, 0.3)
        small_steps = small_steps + 1 if gained < least_gain else 0
        if small_steps == 2:
            break
    errors = _Errors(unknowns.points, trial)
    cost = cost_of(vector, trial) + np.linalg.slogdet(curvature)[1]
    return Solution(unknowns, trial, slopes, np.linalg.inv(curvature).astype(float), cost)

"""Fits the heat model to the logs' temperatures, once the voltage is followed.

    Minimise    s Σ w (a − B b)² / σ² + |θ|²

a is the ambient that the heat model needs to explain each reading. A true one changes slowly: B has a
straight piece for every few hours of a run, and the decay of the heat that the run began with. θ holds the
logarithms of the heat capacity, the cooling and the probe's lag, and the entropic curves' weights, all in
deviations. σ is the residuals' size, w Cauchy's weights, and s the share of readings that are independent.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimator.calibration.fitting.curves import entropic_shapes
from estimator.calibration.fitting.simulation import Trace
from estimator.calibration.fitting.solver import rounded
from estimator.calibration.runs import Points
from estimator.cells.parameters import Cell
from estimator.compiled import Array

_LOG_SDS = np.array([1.0, 1.5, 1.0])  # a fixture can weigh more than its cell, and cool it ten times as well
_USUAL_LAG_S = 10.0
_STEADY_S = 4 * 3600.0
_LEAST_ERROR_K = 0.03
_STEPS, _NUDGE = 8, 1e-3


def with_heat(cell: Cell, of: Cell) -> Cell:
    return replace(
        cell,
        heat_capacity_j_per_k=of.heat_capacity_j_per_k,
        cooling_w_per_k=of.cooling_w_per_k,
        probe_lag_s=of.probe_lag_s,
        neg=replace(cell.neg, entropic_v_per_k=of.neg.entropic_v_per_k),
        pos=replace(cell.pos, entropic_v_per_k=of.pos.entropic_v_per_k),
    )


def fit_heat(cell: Cell, points: Points, run: Callable[[Cell], Trace]) -> tuple[Cell, Array, Array]:
    """The cell, the entropic shapes that are still open, and what is left of the three logarithms' priors."""
    shapes, measured = entropic_shapes(), np.flatnonzero([np.isfinite(s["kelvin"][0]) for s in points.steps])
    vector, count = np.zeros(3 + shapes.shape[-1]), 3 + shapes.shape[-1]
    if not len(measured):
        return cell, shapes, np.ones(3)

    def cell_at(vector: Array) -> Cell:
        factors, (neg, pos) = np.exp(_LOG_SDS * vector[:3]), shapes @ vector[3:]
        return replace(
            cell,
            heat_capacity_j_per_k=cell.heat_capacity_j_per_k * factors[0],
            cooling_w_per_k=cell.cooling_w_per_k * factors[1],
            probe_lag_s=_USUAL_LAG_S * factors[2],
            neg=replace(cell.neg, entropic_v_per_k=cell.neg.entropic_v_per_k + neg),
            pos=replace(cell.pos, entropic_v_per_k=cell.pos.entropic_v_per_k + pos),
        )

    weights = np.isin(points.run, measured).astype(float)
    for _ in range(_STEPS):
        now = cell_at(vector)
        columns = np.column_stack(
            [run(cell_at(at)).ambient_k for at in (vector, *(vector + _NUDGE * np.eye(count)))]
        )
        for own in points.run == measured[:, None]:
            basis = _slow_changes(points.elapsed_s[own], now.cooling_w_per_k / now.heat_capacity_j_per_k)
            root = np.sqrt(weights[own, None])
            columns[own] -= basis @ np.linalg.lstsq(root * basis, root * columns[own])[0]
        errors_k, slopes = columns[:, 0], (columns[:, 1:] - columns[:, :1]) / _NUDGE
        sd_k = np.hypot(np.sqrt(np.average(errors_k**2, weights=weights)), _LEAST_ERROR_K)
        weights = (weights > 0) / (1 + (errors_k / sd_k / 3) ** 2)
        weighted = slopes.T * (points.independent_share * weights / sd_k**2)
        covariance = np.linalg.inv(curvature := weighted @ slopes + np.eye(count))
        step = -covariance @ (weighted @ errors_k + vector)
        vector = rounded(vector + step / max(1.0, 2 * np.abs(step[:3]).max()), curvature)
    sds = np.sqrt(covariance.diagonal()[:3])
    return cell_at(vector), shapes @ np.linalg.cholesky(covariance[3:, 3:]), sds


def _slow_changes(elapsed_s: Array, cooling_per_s: float) -> Array:
    knots_s = np.linspace(0, elapsed_s[-1], 2 + int(elapsed_s[-1] / _STEADY_S))
    pieces = [np.interp(elapsed_s, knots_s, row) for row in np.eye(len(knots_s))]
    return np.column_stack([*pieces, np.exp(-cooling_per_s * elapsed_s)])

"""The linear part of a fit: smooth corrections to the curves, the fixture's gain and the gauge's zeros."""

from dataclasses import dataclass

import numpy as np

from estimator.cells.parameters import Array

# Closer together at the ends of the window, where curves are steepest.
_PLACES = (1 - np.cos(np.linspace(0, np.pi, 29))) / 4 + np.linspace(0, 1, 29) / 2
_CORRELATED_OVER = 0.15  # of the window
_GRID = np.linspace(0, 1, 401)


def _shapes() -> Array:
    """Smooth functions on `_GRID` that standard normal weights make into a likely correction of size 1."""
    spacing = np.gradient(_PLACES)
    bumps = np.exp(-0.5 * ((_GRID[:, None] - _PLACES) / (0.7 * spacing)) ** 2)
    covariance = np.exp(-np.abs(_PLACES[:, None] - _PLACES) / _CORRELATED_OVER)
    return bumps / bumps.sum(axis=1, keepdims=True) @ np.linalg.cholesky(covariance)


_SHAPES = _shapes()


@dataclass(frozen=True)
class Correction:
    """Over the stoichiometries that the logs reach, and level beyond them."""

    least: float
    most: float

    def columns(self, stoichiometry: Array) -> Array:
        position = np.clip((stoichiometry - self.least) / (self.most - self.least), 0, 1) * (len(_GRID) - 1)
        index = np.minimum(position.astype(int), len(_GRID) - 2)
        return _SHAPES[index] + (position - index)[..., None] * (_SHAPES[index + 1] - _SHAPES[index])


@dataclass(frozen=True)
class LinearFit:
    weights: Array
    errors: Array
    """Measured less fitted, with NaN where nothing was measured."""
    misfit: Array
    """What the fit makes small: the errors over their deviation, and then the weights."""
    weight_sds: Array


def fit_linear(columns: Array, measured: Array, deviations: Array) -> LinearFit:
    """Each column is scaled so that its weight has a standard normal prior."""
    scale = np.where(np.isnan(measured), 0, 1 / deviations)
    scaled = columns * scale[:, None]
    covariance = np.linalg.inv(scaled.T @ scaled + np.eye(columns.shape[1]))
    weights = covariance @ (scaled.T @ (np.nan_to_num(measured) * scale))
    errors = measured - columns @ weights
    misfit = np.concatenate([np.nan_to_num(errors) * scale, weights])
    return LinearFit(weights, errors, misfit, np.sqrt(covariance.diagonal()))

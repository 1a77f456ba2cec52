"""Tells a small full cell's voltage from a positive half cell's potential, by which fits it better.

    half cell: V(x) = U₊(a + (b − a) x) + e        full cell: the same, less U₋(c + (d − c) x)

x is the lithiated share of the measured range, and e is a small overpotential.
"""

from itertools import product

import numpy as np
from scipy.optimize import least_squares

from estimator.calibration.starting.materials import HalfCell, Material, built_in
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.compiled import Array

_SHARES = np.linspace(0.03, 0.97, 60)
_START, _BOUNDS = (0.2, 0.9, 0.8, 0.02, 0.0), ((0, 0.6, 0.5, 0, -0.03), (0.6, 1, 1, 0.1, 0.03))
_MOST_TIMES_BETTER = 3.0  # measured and published half cells reach 2.6, and full cells begin at 3.6


def is_a_full_cell(positive: HalfCell) -> bool:
    ways = (positive.lithiation, 1.0), (positive.delithiation, -1.0), (positive.either, 0.0)
    curves = [(np.interp(_SHARES, *rows.T), branch) for rows, branch in ways if rows is not None]

    def squared_misfit(negatives: list[Material] | list[None]) -> float:
        pairs = list(product(built_in("positive"), negatives))
        return sum(min(_cost(*curve, *pair) for pair in pairs) for curve in curves)

    return squared_misfit([None]) > _MOST_TIMES_BETTER**2 * squared_misfit(built_in("negative"))


def _cost(curve_v: Array, neg_branch: float, pos: Material, neg: Material | None) -> float:
    neg_v = neg.potential_v + neg_branch * neg.hysteresis_v if neg else 0 * GRID

    def errors_v(values: Array) -> Array:
        a, b, c, d, e = values
        pos_v = np.interp(a + (b - a) * _SHARES, GRID, pos.potential_v)
        return np.asarray(pos_v - np.interp(c + (d - c) * _SHARES, GRID, neg_v) + e - curve_v)

    return float(least_squares(errors_v, _START, bounds=_BOUNDS, max_nfev=30).cost)

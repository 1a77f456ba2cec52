"""How a run's readings change with the values of a curve, which is what calibration adjusts.

A reading is a weighted sum of lookups, and each effect notes its own. So this knows no effect but creep,
which carries a curve's earlier lookups through time.
"""

import numpy as np
from scipy.sparse import coo_array

from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.compiled import Array, Box, Record, boxed, entry
from estimator.model import terms as t
from estimator.model.effects import SUMS
from estimator.model.swelling import crept


def interpolation(rows: Array, x: Array, weights: Array | float, count: int) -> coo_array:
    """A matrix that reads a curve at each x, and adds that times its weight to its row."""
    index = (x * (len(GRID) - 1)).astype(int).clip(0, len(GRID) - 2)
    beyond = x * (len(GRID) - 1) - index
    places = np.r_[rows, rows], np.r_[index, index + 1]
    return coo_array((np.r_[weights * (1 - beyond), weights * beyond], places), (count, len(GRID)))


def by_curve(lookups: Array, reading: int, curve: int, shapes: Array) -> Array:
    """At each point (rows), by each shape (columns) added to the curve, with the gauge's gains at 1."""
    signs = np.zeros(len(t.TERMS))
    signs[SUMS[SUMS[:, 0] == reading, 1]] = SUMS[SUMS[:, 0] == reading, 2]
    points, slots = np.nonzero(lookups[:, :, 1] == curve)
    term, _, x, weight = lookups[points, slots].T
    return interpolation(points, x, weight * signs[term.astype(int)], len(lookups)) @ shapes


def creep_by_strain(
    cell: Record, elapsed_s: Array, average: Array, capacity_ah: float, shapes: Array
) -> Array:
    """What creep adds to the slopes of the expansion by an electrode's strain."""
    swellings = interpolation(np.arange(len(average)), average, capacity_ah, len(average)) @ shapes
    return _creep_of(boxed(cell), elapsed_s, swellings)


@entry
def _creep_of(cell: Box, elapsed_s: Array, swellings: Array) -> Array:
    creep = np.zeros_like(swellings)
    for row in range(1, len(swellings)):
        step_s = elapsed_s[row] - elapsed_s[row - 1]
        if step_s >= 0:  # or another run begins
            step_s = max(step_s, 1e-9)
            left, late = crept(cell[0], 1.0, 0.0, step_s), crept(cell[0], 0.0, 1.0, step_s)
            for column in range(creep.shape[1]):
                swelling = swellings[row, column] - swellings[row - 1, column]
                creep[row, column] = left * creep[row - 1, column] + late * swelling
    return creep

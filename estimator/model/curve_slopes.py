"""How a run's readings change with the values of a curve, which is what calibration adjusts.

A reading is a weighted sum of lookups, and each effect notes its own. So this knows no effect but creep,
which carries a curve's earlier lookups through time.
"""

import numpy as np

from estimator.compiled import Array, Box, Record, boxed, entry
from estimator.model import terms as t
from estimator.model.effects import SUMS
from estimator.model.swelling import crept


def by_curve(lookups: Array, reading: int, curve: int, shapes: Array) -> Array:
    """At each point (rows), by each shape (columns) added to the curve, with the gauge's gains at 1."""
    signs = np.zeros(len(t.TERMS))
    signs[SUMS[SUMS[:, 0] == reading, 1]] = SUMS[SUMS[:, 0] == reading, 2]
    return _looked_up(lookups, signs, curve, np.ascontiguousarray(shapes))


def rows_at(shapes: Array, x: Array) -> Array:
    lookups = np.column_stack([0 * x, 0 * x, x, np.ones_like(x)])
    return _looked_up(lookups[:, None].copy(), np.ones(1), 0, np.ascontiguousarray(shapes))


def creep_by_strain(cell: Record, elapsed_s: Array, average: Array, shapes: Array) -> Array:
    """What creep adds to the slopes of the expansion by an electrode's strain, for each of its Ah."""
    return _creep_of(boxed(cell), elapsed_s, rows_at(shapes, average))


@entry
def _looked_up(lookups: Array, signs: Array, curve: int, shapes: Array) -> Array:
    sums, last = np.zeros((len(lookups), shapes.shape[1])), len(shapes) - 1
    for point in range(len(lookups)):
        for row in range(lookups.shape[1]):
            weight = lookups[point, row, 3] * signs[int(lookups[point, row, 0])]
            position = lookups[point, row, 2] * last
            if weight and lookups[point, row, 1] == curve:
                index = int(min(position, last - 1.0)) if position > 0 else 0
                for column in range(shapes.shape[1]):
                    low, high = shapes[index, column], shapes[index + 1, column]
                    sums[point, column] += weight * (low + (position - index) * (high - low))
    return sums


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

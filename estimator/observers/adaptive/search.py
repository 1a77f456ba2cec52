"""Looks for a better fit than the present one, and measures how wide the field of good fits really is.

Graphite's curves are flat between a few steps. Short data can match the wrong step, and a fit that rests
against a step looks far surer than it is. So the fit is tried at a range of stoichiometries.
"""

from typing import Protocol

import numpy as np

from estimator.cells.parameters import Array
from estimator.observers.adaptive import unknowns as u

_SHIFTS = np.array([-0.18, -0.1, -0.05, -0.02, 0, 0.02, 0.05, 0.1, 0.18])
_WIDTHS = np.gradient(_SHIFTS)
_PINNED_PASSES = 4
_FREE_PASSES = 12


class Fit(Protocol):
    def __call__(self, path: Array, most_passes: int, near: tuple[float, float] | None = None) -> float:
        """Improve a path and return its cost. `near` is a mean and a deviation for its last `neg_average`."""


def search(fit: Fit, present: Array, cold: Array) -> tuple[Array, Array]:
    """The best path, and the mean square of the other fits' distance from it at the last knot."""
    x = _neg_average(present)[-1]
    paths, costs = [], []
    for shift, width in zip(_SHIFTS, _WIDTHS, strict=True):
        if shift == 0 or 0 < x + shift < 1:
            paths.append(_shifted(present, shift))
            costs.append(fit(paths[-1], _PINNED_PASSES, (x + shift, width / 2)) - 2 * np.log(width))
    weights = np.exp((min(costs) - np.array(costs)) / 2)
    best = min(
        (present.copy(), cold, paths[weights.argmax()].copy()), key=lambda path: fit(path, _FREE_PASSES)
    )
    offsets = np.array([path[-1] - best[-1] for path in paths])
    return best, (offsets.T * weights) @ offsets / weights.sum()


def _neg_average(path: Array) -> Array:
    return path[:, u.NEG_LITHIUM] / path[:, u.NEG_CAPACITY]


def _shifted(path: Array, shift: float) -> Array:
    """With more lithium in the negative electrode, and the same in the positive."""
    x = _neg_average(path)
    added_ah = (np.clip(x + shift, np.minimum(x, 0.02), np.maximum(x, 0.98)) - x) * path[:, u.NEG_CAPACITY]
    shifted = path.copy()
    shifted[:, u.NEG_LITHIUM] += added_ah
    shifted[:, u.LITHIUM] += added_ah
    return shifted

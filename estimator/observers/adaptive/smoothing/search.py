"""Looks for a better fit than the present one, and measures how wide the field of good fits really is.

    cⱼ = the cost of the fit with x pinned at x + sⱼ, to within Δⱼ / 2, − 2 ln Δⱼ
    wⱼ ∝ exp(−cⱼ / (2 τ)),  Σ wⱼ = 1
    spread = Σ wⱼ (zⱼ − z) (zⱼ − z)ᵀ

x is the negative's average stoichiometry at the last knot, sⱼ a shift, Δⱼ the shifts' spacing and τ a
tempering. zⱼ holds the unknowns at the last knot of fit j. z holds those of the best free fit, which starts
from the present path, a cold one, or the pinned fit of most weight.

Graphite's curves are flat between a few steps. Short data can match the wrong step, and a fit that rests
against a step looks far surer than it is. So the fit is tried at a range of stoichiometries.
"""

from typing import Protocol

import numpy as np

from estimator.compiled import Array
from estimator.observers.adaptive import unknowns as u

_SHIFTS = np.array([-0.18, -0.1, -0.05, -0.02, 0, 0.02, 0.05, 0.1, 0.18])
# Against a flat positive electrode, the voltage hardly tells the charge either.
_FAR_SHIFTS = np.concatenate([np.arange(-0.78, -0.2, 0.1), _SHIFTS, np.arange(0.28, 0.8, 0.1)])
# Such a cell swells differently on charge and discharge, which makes a wrong fit look better than it is.
_FLAT_TEMPERING = 4
_PINNED_PASSES = 4
_FREE_PASSES = 12


class Fit(Protocol):
    def __call__(self, path: Array, most_passes: int, near: tuple[float, float] | None = None) -> float:
        """Improve a path and return its cost. `near` is a mean and a deviation for its last `neg_average`."""


def search(fit: Fit, present: Array, cold: Array, *, flat_positive: bool) -> tuple[Array, Array]:
    """The best path, and the mean square of the other fits' distance from it at the last knot."""
    x = _neg_average(present)[-1]
    paths, costs, shifts = [], [], _FAR_SHIFTS if flat_positive else _SHIFTS
    for shift, width in zip(shifts, np.gradient(shifts), strict=True):
        if shift == 0 or 0 < x + shift < 1:
            paths.append(_shifted(present, shift, flat_positive))
            costs.append(fit(paths[-1], _PINNED_PASSES, (x + shift, width / 2)) - 2 * np.log(width))
    weights = np.exp((min(costs) - np.array(costs)) / (2 * (_FLAT_TEMPERING if flat_positive else 1)))
    best = min(
        (present.copy(), cold, paths[weights.argmax()].copy()), key=lambda path: fit(path, _FREE_PASSES)
    )
    offsets = np.array([path[-1] - best[-1] for path in paths])
    return best, (offsets.T * weights) @ offsets / weights.sum()


def _neg_average(path: Array) -> Array:
    return path[:, u.NEG_LITHIUM] / path[:, u.NEG_CAPACITY]


def _shifted(path: Array, shift: float, flat_positive: bool) -> Array:
    """With more lithium in the negative electrode. The positive keeps its own, unless it is flat."""
    x = _neg_average(path)
    added_ah = (np.clip(x + shift, np.minimum(x, 0.02), np.maximum(x, 0.98)) - x) * path[:, u.NEG_CAPACITY]
    shifted = path.copy()
    shifted[:, u.NEG_LITHIUM] += added_ah
    shifted[:, u.LITHIUM] += 0 if flat_positive else added_ah
    return shifted

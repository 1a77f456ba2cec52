"""Measures how wide the field of good fits really is, and finds the best start for another.

    cⱼ = the cost of the fit with x pinned at x + sⱼ, to within Δⱼ / 2, − 2 ln Δⱼ
    wⱼ ∝ exp(−cⱼ / (2 τ)),  Σ wⱼ = 1

x is the negative's average stoichiometry at the last knot, sⱼ a shift, Δⱼ the shifts' spacing and τ a
tempering.

Graphite's curves are flat between a few steps. Short data can match the wrong step, and a fit that rests
against a step looks far surer than it is. So the fit is tried at a range of stoichiometries. On a plateau of
the positive, the voltage hardly tells the charge either, so they reach further.
"""

from collections.abc import Callable

import numpy as np

from estimator.compiled import Array
from estimator.observers.adaptive import unknowns as u

_NEAREST_SHIFT, _SHIFTS_EACH_WAY = 0.02, 4
# On a plateau the thickness decides, and its hysteresis makes a wrong fit look better than it is.
_PLATEAU_TEMPERING = 3


def pinned_fits(fit: Callable[..., float], present: Array, plateau: float) -> tuple[list[Array], Array]:
    """Their paths and weights. `fit` improves a path, near a mean and a deviation for its last x."""
    x, most = present[:, u.NEG_LITHIUM] / present[:, u.NEG_CAPACITY], round(_SHIFTS_EACH_WAY * (1 + plateau))
    paths, costs = [], []
    for step in range(-most, most + 1):
        shift, width = _NEAREST_SHIFT * step * (abs(step) + 1) / 2, _NEAREST_SHIFT * (abs(step) + 1 / 2)
        if not step or 0 < x[-1] + shift < 1:
            shifted = np.clip(x + shift, np.minimum(x, _NEAREST_SHIFT), np.maximum(x, 1 - _NEAREST_SHIFT))
            paths.append(path := present.copy())
            path[:, u.NEG_LITHIUM] = shifted * path[:, u.NEG_CAPACITY]
            # The positive keeps its own lithium, as far as its potential shows that.
            path[:, u.LITHIUM] += (1 - plateau) * (path - present)[:, u.NEG_LITHIUM]
            costs.append(fit(path, (x[-1] + shift, width / 2)) - 2 * np.log(width))
    weights = np.exp((min(costs) - np.array(costs)) / (2 * (1 + _PLATEAU_TEMPERING * plateau)))
    return paths, weights / weights.sum()

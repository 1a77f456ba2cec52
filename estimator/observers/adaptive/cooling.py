"""Learns the cooling and the heat capacity of the channel's own fixture from the recent knots.

    T = ambient + drift × t + r / cooling + c exp(−t / τ),  τ dr/dt = heat − r

T is the measured temperature, τ the heat capacity over the cooling, and c what the cell began with. For each
τ of a grid, this is linear in the rest.
"""

import numpy as np

from estimator.compiled import Box, Record
from estimator.observers.adaptive.yardsticks import DAY_H, SETTLING_S

_TIMES_S = np.geomspace(SETTLING_S / 2, DAY_H * 3600, 70)
# A chamber that steps, or a probe that has come off, leaves more of the warming than this unexplained.
_TOLERANCE = 0.2


def learn_cooling(knots: Box, heat: Record) -> bool:
    """Whether the heat model has been changed, which takes a clear fit and a clear difference."""
    if knots["temperature_missing"].any() or knots["restarted"].any() or not knots["duration_s"].all():
        return False
    kept, kelvin = np.exp(-knots["duration_s"] / _TIMES_S[:, None]), knots["state"]["temperature_k"]
    rises_w = (1 - kept) * knots["heat_j"] / knots["duration_s"]
    for knot in range(1, len(knots)):
        rises_w[:, knot] += kept[:, knot] * rises_w[:, knot - 1]
    hours = knots["duration_s"].cumsum() / 3600
    causes = np.stack(np.broadcast_arrays(rises_w, 1.0, kept.cumprod(axis=1), hours), axis=-1)
    inverses = np.linalg.pinv(causes)
    weights = inverses @ kelvin
    errors_k = np.linalg.norm(np.einsum("tkc,tc->tk", causes, weights) - kelvin, axis=1)
    best = errors_k.argmin()
    # The errors are not independent, so at worst all of them have gone into this weight.
    k_per_w, doubt = weights[best, 0], errors_k[best] * np.linalg.norm(inverses[best, 0])
    if not (doubt < _TOLERANCE * k_per_w and 0 < best < len(_TIMES_S) - 1):
        return False
    learnt = np.array([1, _TIMES_S[best]]) / k_per_w
    if np.allclose(learnt, (heat.cooling_w_per_k, heat.capacity_j_per_k), _TOLERANCE, 0):
        return False
    heat.cooling_w_per_k, heat.capacity_j_per_k = learnt
    warmer_k = k_per_w * rises_w[best, -1] + weights[best, 2] * causes[best, -1, 2] - heat.rise_k
    heat.rise_k, heat.probe_rise_k = heat.rise_k + warmer_k, heat.probe_rise_k + warmer_k
    heat.ambient_k -= warmer_k
    return True

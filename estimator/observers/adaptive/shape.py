"""Learns how the thickness curve changes its shape as the cell ages, on charge and on discharge.

    It adds      s(x, h) = Σ wⱼ(x, h) sⱼ
    It learns    sⱼ ← sⱼ + μ × the mean of e over the knots, weighted by wⱼ and their throughput

x is the negative's stoichiometry, h the thickness's hysteresis state and w the weights of a bilinear table.
e is the error that the fit has left, less its part along the curve itself, which belongs to the gain and
the zero. Nothing is learnt below 0 V, where an excess may be metal.
"""

import numpy as np

from estimator.compiled import Array, Box, Record, kernel
from estimator.model import terms as t
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.scales import SHAPE_POINTS

_RESHAPED = 0.03  # of the swing, which halves the trust
_RATE = 0.3  # each time, which is about twice in a cycle


@kernel
def between(stoichiometry: float, points: int) -> tuple[int, float]:
    """The one of some evenly spaced points that lies below it, and how far it is on to the next."""
    position = min(stoichiometry, 1.0) * (points - 1) if stoichiometry > 0 else 0.0
    index = min(int(position), points - 2)
    return index, position - index


@kernel
def add_shape(scales: Record, state: Record, at: Record, line: Record) -> float:
    """Returns what it adds to the thickness."""
    x, table_um = at.shown.terms[t.AVERAGE + t.NEG], scales.shape_um
    (index, part), discharged = between(x, SHAPE_POINTS), (1 + state.hysteresis.branch[2]) / 2
    low_um = table_um[0, index] + discharged * (table_um[1, index] - table_um[0, index])
    high_um = table_um[0, index + 1] + discharged * (table_um[1, index + 1] - table_um[0, index + 1])
    per_ah = (high_um - low_um) * (SHAPE_POINTS - 1) / at.held[t.CAPACITY_AH + t.NEG]
    line.slopes[u.NEG_LITHIUM] += per_ah
    line.slopes[u.PLATED] -= per_ah
    line.slopes[u.NEG_CAPACITY] -= per_ah * x
    # A curve that has been learnt from the estimates can tell nothing new of them.
    trust = 0.0 if scales.gauge_aside else 1 / (1 + scales.reshaped**2)
    for unknown in range(u.COUNT if trust < 1 else 0):
        if u.MOVES_THE_CELL[unknown] and unknown != u.PLATED:
            line.slopes[unknown] *= trust
    added_um = low_um + part * (high_um - low_um)
    line.resting += added_um / at.held[t.GAIN]
    return added_um


def learn_shape(scales: Record, knots: Box, lines: Box, path: Array) -> None:
    """From the gauge's lines at these knots."""
    weights = (
        knots["throughput_ah"] / scales.capacity_ah * ~np.isnan(lines["measured"]) * (1 - knots["below_0v"])
    )
    errors_um, others = lines["value"] - lines["physical"], np.c_[lines["resting"], np.ones(len(knots))]
    root = np.sqrt(weights)
    errors_um -= others @ np.linalg.lstsq(others * root[:, None], errors_um * root)[0]
    positions = path[:, u.NEG_LITHIUM] / path[:, u.NEG_CAPACITY] * (SHAPE_POINTS - 1)
    hats = (1 - np.abs(positions[:, None] - np.arange(SHAPE_POINTS))).clip(0)
    sides = weights * (1 + np.outer([-1, 1], knots["state"]["hysteresis"]["branch"][:, 2])) / 2
    scales.shape_um += _RATE * (sides * errors_um) @ hats / (sides @ hats + 1 / SHAPE_POINTS)
    scales.reshaped = scales.shape_um.std() / (_RESHAPED * scales.swing_um)

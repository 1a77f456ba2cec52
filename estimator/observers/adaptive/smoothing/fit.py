"""Fits the model to the knots by Gauss and Newton's method: an iterated extended Kalman smoother.

A filter alone keeps the slopes of its first, wrong guess for ever. Here each pass draws every knot's lines
again through the latest fit, and then moves that fit by a limited step towards the smoother's.
"""

import numpy as np

from estimator.compiled import Array, Box, Record, kernel, slow_entry
from estimator.filtering.smoother import smooth
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.readings import draw_lines
from estimator.observers.adaptive.yardsticks import STOICHIOMETRY_ERROR

_LONGEST_MOVE = 0.06  # of any stoichiometry, in a pass
_MOST_TIMES_NEW = 5.0


@slow_entry
def fit(
    cell: Box, scales: Box, at: Box, first: Box, knots: Box, lines: Box, final: Box, path: Array, passes: int
) -> float:
    """Improve `path`, and return the cost. A knot past its end keeps the lines that it was given."""
    target = np.empty((len(knots), u.COUNT))
    cost, previous_move, damping = 0.0, 0.0, 1.0
    for _ in range(passes):
        for index in range(len(path)):
            draw_lines(cell[0], scales[0], knots[index], path[index], at[0], lines[index, 0], lines[index, 1])
        cost = smooth(first, knots, lines, final, target)
        move = _furthest_move(path, target)
        if move * previous_move < -(previous_move**2) / 2:
            damping /= 2  # it swings to and fro about a corner
        fraction = damping * min(1.0, _LONGEST_MOVE / abs(move)) if move else 1.0
        for index in range(len(path)):
            for unknown in range(u.COUNT):
                path[index, unknown] += fraction * (target[index, unknown] - path[index, unknown])
            keep_possible(scales[0], path[index])
        if abs(move) * damping < STOICHIOMETRY_ERROR / 2:
            break
        previous_move = move
    return cost


@kernel
def _surfaces_ah(unknowns: Array) -> tuple[float, float]:
    neg_ah = unknowns[u.NEG_LITHIUM]
    return neg_ah + unknowns[u.NEG_SURFACE], unknowns[u.LITHIUM] - neg_ah + unknowns[u.POS_SURFACE]


@kernel
def _furthest_move(path: Array, target: Array) -> float:
    furthest = 0.0
    for index in range(len(path)):
        here_ah, there_ah = _surfaces_ah(path[index]), _surfaces_ah(target[index])
        for side, capacity in enumerate((u.NEG_CAPACITY, u.POS_CAPACITY)):
            growth = target[index, capacity] / path[index, capacity]
            for move in ((there_ah[side] - here_ah[side] * growth) / path[index, capacity], (growth - 1) / 4):
                furthest = move if abs(move) > abs(furthest) else furthest
    return furthest


@kernel
def keep_possible(scales: Record, unknowns: Array) -> None:
    """A wrong cell or sign can ask for a negative capacity, where the model has no meaning."""
    least_ah, most_ah = scales.capacity_ah / _MOST_TIMES_NEW, scales.capacity_ah * _MOST_TIMES_NEW
    for index in u.AMOUNTS:
        unknowns[index] = min(max(unknowns[index], least_ah), most_ah)

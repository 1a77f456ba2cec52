"""What no working cell does, as soft walls that a fit is pushed back from.

    Overshoot                    b = w ln(1 + exp(d / w))
    A potential must fall        d = (ΔU − k ΔU₀) / tolerance, on each branch
    The knee is the negative's   d = (U₀(0.9) − most knee − 2 |transport| − φ₊) / tolerance

d is the distance past a wall, and w rounds its corner. ΔU is a potential's change over 0.01 of stoichiometry.
U₀ is the starting curve, ΔU₀ its flattest change nearby, and k the least steepness. φ₊ is the voltage plus
the anode's potential, at the emptiest point of the logs.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from estimator.calibration.fitting.simulation import ANODE, VOLTAGE
from estimator.calibration.fitting.trial import Trial, Unknowns
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.compiled import Array
from estimator.model import terms as t

_EVERY = 20
_COARSE = GRID[::_EVERY]
_TOLERATED_RISE_V = 1e-3
_LEAST_STEEPNESS = 0.3  # of the starting curve's, where that is flattest nearby
_MOST_KNEE_V, _KNEE_SD_V = 0.17, 0.01
_ROUNDING = 0.2  # of each wall's corner, on which the solver would stall


def overshoots(unknowns: Unknowns, trial: Trial) -> Array:
    """How far a trial is past each wall, in deviations."""
    distances = np.concatenate([*_rises(unknowns, trial), _knee(unknowns, trial)])
    return _ROUNDING * np.logaddexp(0, distances / _ROUNDING)


def overshoot_slopes(unknowns: Unknowns, trial: Trial, slopes: Array) -> Array:
    rises = np.zeros((2, 2, len(_COARSE) - 1, unknowns.count))
    for name, curve, shapes in unknowns.curves.moves(trial.plain, trial.cell):
        for first, weights in ((t.POTENTIAL, [[[1]], [[1]]]), (t.HYSTERESIS, [[[-1]], [[1]]])):
            if curve - first in (t.NEG, t.POS):
                rises[curve - first, ..., unknowns.places[name]] += weights * np.diff(
                    shapes[::_EVERY], axis=0
                )
    blocks = [rises.reshape(-1, unknowns.count) / _TOLERATED_RISE_V]
    point = _emptiest(unknowns, trial)
    blocks.append(-(slopes[VOLTAGE, point] + slopes[ANODE, point]) / _KNEE_SD_V)
    return -np.expm1(-overshoots(unknowns, trial) / _ROUNDING)[:, None] * np.vstack(blocks)


def _rises(unknowns: Unknowns, trial: Trial) -> Iterator[Array]:
    """A potential falls with lithium, on either branch. A false shelf would misplace the window's ends."""
    for side in ("neg", "pos"):
        electrode, start_v = getattr(trial.cell, side), getattr(unknowns.start, side).potential_v
        usual_v = maximum_filter1d(np.diff(np.interp(_COARSE, GRID, start_v)), 15).clip(None, 0)
        for branch in (-1, 1):
            potential_v = np.interp(_COARSE, GRID, electrode.potential_v + branch * electrode.hysteresis_v)
            yield (np.diff(potential_v) - _LEAST_STEEPNESS * usual_v) / _TOLERATED_RISE_V


def _emptiest(unknowns: Unknowns, trial: Trial) -> NDArray[np.intp]:
    """The most relaxed of the emptiest points, or none where a measurement tells the electrodes apart."""
    if unknowns.start.pos.measured or unknowns.points.has_reference:
        return np.array([], int)
    points, x = unknowns.points, trial.trace.x
    return np.array([np.where(x < x.min() + 0.003, np.nan_to_num(points.voltage_v), 0).argmax()])


def _knee(unknowns: Unknowns, trial: Trial) -> Array:
    """Either electrode could explain the fall at the end of a discharge. In practice it is the negative."""
    point = _emptiest(unknowns, trial)
    least_v = np.interp(0.9, GRID, unknowns.start.pos.potential_v) - _MOST_KNEE_V
    load_v = -np.abs(trial.trace.terms[t.SERIES_V, point])
    return (least_v + 2 * load_v - trial.readings[VOLTAGE, point] - trial.readings[ANODE, point]) / _KNEE_SD_V

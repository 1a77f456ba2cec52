"""Searches the trail's latest windows, of many lengths, for growth and for the end of a plateau.

    Growth       counts if the corrections over a window are several of their deviations, and it is large
    A plateau    ends where V(t) − 2 V(t − w) + V(t − 2 w) < 0, at rest after a charge

V is the voltage, and w a window's length. A deviation is taken at the error budget of the window's start.
"""

import math

import numpy as np

from estimator.compiled import Array, Record, kernel
from estimator.observers.adaptive import trail as m
from estimator.observers.adaptive.yardsticks import SETTLING_S, SURE_SDS

_LAGS = np.unique(np.geomspace(2, m.MARKS - 1, 24).astype(np.int64))
_USUAL_LAG = 20  # about as long as a deposit takes to show

_PLATING_SDS, SWELLING_SDS, _PLATEAU_SDS = 3.2, 4.0, 5.0
_LEAST_METAL = 0.005  # of the capacity
_LEAST_RESIDUALS = 7.0  # of the calibration, as a real gauge's errors have long tails
LEAST_SWELLING = 0.1  # of the swing
_LEAST_SWELLING_S = 5 * SETTLING_S
_MOST_OF = 0.85
# A gauge with the wrong scale or sign seems to show growth, up to this many times the model's own swelling.
_MOST_GAIN = 10.0
_UNSURE_GAIN = 1.3
_LEAST_QUICKENING_V, MOST_PLATEAU_V = 0.004, 0.15
_MOST_ENTROPIC_V_PER_K = 5e-4


@kernel
def _rise(marks: Array, column: int, last: int, lag: int) -> float:
    return marks[last, column] - marks[last - lag, column]


@kernel
def find_growth(
    trail: Record, scales: Record, metal_um_per_ah: float, gain: float, noise_um: float, is_sure: bool
) -> None:
    """`metal_um_per_ah` is what lithium adds by plating, in place of entering the graphite.

    `is_sure` says whether the observer has found the cell's state.
    """
    marks, last, marked = (
        trail.marks[:],
        int(trail.count - 1) % m.MARKS,
        int(trail.count - trail.growing_since),
    )
    least_um = max(_LEAST_METAL * scales.capacity_ah * metal_um_per_ah, SURE_SDS * noise_um)
    least_um = max(least_um, _LEAST_RESIDUALS * 1e6 * scales.known.expansion_m * gain)
    trail.least_um, trail.plating.sds, steepest = math.nan, _PLATING_SDS, 0.0
    for lag in _LAGS:
        if lag >= marked:
            break
        since_s, grown_um = marks[last - lag, m.TIME], _rise(marks, m.GROWN, last, lag)
        sd_um = marks[last - lag, m.MISFIT] * math.sqrt(_rise(marks, m.VARIANCE, last, lag))
        if not sd_um or (
            since_s < trail.followed_s and grown_um < _MOST_GAIN * _rise(marks, m.TRAVEL, last, lag)
        ):
            continue
        if lag <= _USUAL_LAG:
            trail.least_um = max(least_um, _PLATING_SDS * sd_um)
        corrected_um, risk_ah = _rise(marks, m.CORRECTED, last, lag), _rise(marks, m.RISK, last, lag)
        is_at_risk = _rise(marks, m.RISK, last, 1) > 0 and marks[last - lag + 1, m.TIME] >= trail.risk_since_s
        is_possible = least_um < grown_um < 2 * metal_um_per_ah * risk_ah
        if not is_sure and since_s < trail.scaled_s:  # it may be on a steeper part of its curve than it seems
            graphite_um = _UNSURE_GAIN * scales.steepest_um_per_ah * risk_ah
            is_possible &= _rise(marks, m.READING, last, lag) > graphite_um
        if is_at_risk and is_possible and corrected_um / sd_um > trail.plating.sds:
            # A window that starts long before the growth can be as significant, so it is shortened.
            shortest = 1
            while _rise(marks, m.GROWN, last, shortest) < _MOST_OF * grown_um:
                shortest += 1
            trail.plating.since_s = marks[last - shortest, m.TIME]
            trail.plating.size, trail.plating.sds = grown_um, corrected_um / sd_um
        steepness = corrected_um / math.sqrt(_rise(marks, m.TIME, last, lag))
        is_clear = corrected_um > SWELLING_SDS * sd_um and steepness > steepest
        if is_clear and _is_swelling(trail, last, lag, marked, LEAST_SWELLING * gain * scales.swing_um):
            # The fit has hidden some of it from the one sum, and the other counts some twice.
            trail.swelling.since_s, trail.swelling.size = since_s, (corrected_um + grown_um) / 2
            steepest = steepness


@kernel
def _is_swelling(trail: Record, last: int, lag: int, marked: int, least_um: float) -> bool:
    marks = trail.marks[:]
    corrected_um, grown_um = _rise(marks, m.CORRECTED, last, lag), _rise(marks, m.GROWN, last, lag)
    if marks[last - lag, m.TIME] < trail.scaled_s and grown_um < _MOST_GAIN * _rise(
        marks, m.SWELLING, last, lag
    ):
        return False
    # The model's errors go to and fro, so a return from a dip is no growth.
    for earlier in range(lag, min(marked, m.MARKS)):
        if _rise(marks, m.CORRECTED, last, earlier) < _MOST_OF * least_um:
            return False
    late_um = _rise(marks, m.CORRECTED, last, lag // 2)
    is_steady = min(late_um, corrected_um - late_um) > corrected_um / 5
    is_lasting = _rise(marks, m.TIME, last, lag) >= _LEAST_SWELLING_S
    return is_steady and is_lasting and min(corrected_um, 2 * grown_um) > least_um


@kernel
def find_plateau(trail: Record, noise_v2: float) -> None:
    """A relaxing voltage falls ever more slowly. One that quickens has come to the end of a plateau."""
    marks, last = trail.marks[:], int(trail.count - 1) % m.MARKS
    sd_v = math.sqrt(6 * noise_v2 / max(trail.voltages[1], 1.0))
    for lag in _LAGS:
        if 2 * lag >= min(trail.count - trail.resting_since, m.MARKS):
            break
        longer = max(_rise(marks, m.TIME, last, lag) / _rise(marks, m.TIME, last - lag, lag), 1.0)
        quickening_v = longer * min(_rise(marks, m.VOLTAGE, last - lag, lag), 0.0) - _rise(
            marks, m.VOLTAGE, last, lag
        )
        heat_v = _MOST_ENTROPIC_V_PER_K * abs(_rise(marks, m.KELVIN, last, lag))
        least_v = max(_LEAST_QUICKENING_V + heat_v, _PLATEAU_SDS * sd_v, trail.plateau.size)
        if least_v < quickening_v < MOST_PLATEAU_V:
            trail.plateau.since_s, trail.plateau.size = marks[last - lag, m.TIME], quickening_v

"""dV/dQ of the logs and of the fit, where the logs show it best.

    dV/dQ = d(G * V)/dn

n is the negative's lithium in Ah, and G * V the voltage smoothed by a Gaussian along n. With no long stretch
of constant current, V is the reading less the fit's voltage, plus the fit's open-circuit voltage.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from estimator.calibration.fitting.simulation import VOLTAGE
from estimator.calibration.result import Calibration
from estimator.calibration.window import resting_v
from estimator.compiled import Array

_LEAST_SHARE = 0.6  # of the charge that the logs span
_BINS, _SMOOTHED_BINS = 200, 2.0


class DifferentialVoltage(NamedTuple):
    source: str
    charge_ah: Array
    measured_v_per_ah: Array
    fitted_v_per_ah: Array


def differential_voltage(calibration: Calibration) -> DifferentialVoltage:
    """Along the slowest long stretch of constant current, or else less the fitted overpotentials."""
    points, trace, cell = calibration.points, calibration.trace, calibration.cell
    held_ah, current_a = trace.x * cell.neg.capacity_ah(cell.area_m2), points.current_a
    changed = (np.abs(np.diff(current_a)) > 0.1 * np.abs(current_a[1:])) | (np.diff(points.run) != 0)
    stretches = [np.arange(*ends) for ends in pairwise([0, *(np.flatnonzero(changed) + 1), len(current_a)])]
    long = [own for own in stretches if np.ptp(held_ah[own]) > _LEAST_SHARE * points.span_ah]
    measured_v, fitted_v = points.voltage_v, trace.readings[VOLTAGE]
    if long:
        own = min(long, key=lambda own: np.abs(current_a[own]).mean())
        source = f"at {np.median(current_a[own]):+.3g} A"
    else:
        neg_v, pos_v = resting_v(cell, held_ah)
        measured_v, fitted_v = measured_v - fitted_v + pos_v - neg_v, pos_v - neg_v
        own, source = np.arange(len(current_a)), "overpotentials removed"
    own = own[~np.isnan(measured_v[own])]
    own = own[np.argsort(held_ah[own])]
    grid_ah = np.linspace(held_ah[own[0]], held_ah[own[-1]], 10 * _BINS)
    measured, fitted = (
        np.gradient(gaussian_filter1d(np.interp(grid_ah, held_ah[own], v[own]), 10 * _SMOOTHED_BINS), grid_ah)
        for v in (measured_v, fitted_v)
    )
    kept = slice(20, -20, 10)  # the smoothing bends the ends
    return DifferentialVoltage(
        source, grid_ah[kept] - calibration.window.neg_lithium_ah[0], measured[kept], fitted[kept]
    )

"""The differential curves of a slow charge or discharge.

With charge Q, voltage V, the gauge's reading δ, and G a Gaussian of unit area:

    dV/dQ = (G' * V)(Q)      dδ/dQ = (G' * δ)(Q)      dQ/dV = ∫ G(V − V(Q)) dQ

The last needs no division, so a flat plateau gives a peak, not a pole.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from estimator.compiled import Array
from swellbench.analysis.cycles import Cycle
from swellbench.analysis.result import Analysis

MOST_C_RATE, LEAST_SPAN = 1 / 3, 0.2
# The Gaussians' standard deviations. The first two are fractions of the capacity.
VOLTAGE_SMOOTHING, GAUGE_SMOOTHING, PEAK_SMOOTHING_V = 0.01, 0.02, 0.005
_SAME_CURRENT, _LEAST_STEADY_SHARE, _LEAST_BINS = 0.1, 0.7, 30
_POINTS = 4000


@dataclass(frozen=True)
class SlowStep:
    """The part at constant current, in order of rising charge, which counts from the step's empty end."""

    capacity_ah: float
    charge_ah: Array
    voltage_v: Array
    gauge: Array

    def differential_voltage(self) -> tuple[Array, Array]:
        return self._slope(self.voltage_v, VOLTAGE_SMOOTHING)

    def differential_expansion(self) -> tuple[Array, Array]:
        return self._slope(self.gauge, GAUGE_SMOOTHING)

    def incremental_capacity(self) -> tuple[Array, Array]:
        grid_ah, voltage_v = self._on_grid(self.voltage_v)
        step_v = PEAK_SMOOTHING_V / 5
        counts, edges_v = np.histogram(
            voltage_v, np.arange(voltage_v.min(), voltage_v.max() + 2 * step_v, step_v)
        )
        density = counts * (grid_ah[1] - grid_ah[0]) / step_v
        return edges_v[:-1] + step_v / 2, gaussian_filter1d(
            density, PEAK_SMOOTHING_V / step_v, mode="reflect"
        )

    def _on_grid(self, values: Array) -> tuple[Array, Array]:
        known = ~np.isnan(values)
        grid_ah = np.linspace(self.charge_ah[known][0], self.charge_ah[known][-1], _POINTS)
        return grid_ah, np.interp(grid_ah, self.charge_ah[known], values[known])

    def _slope(self, values: Array, smoothing: float) -> tuple[Array, Array]:
        """Without the ends, where the Gaussian reaches past the data."""
        if np.count_nonzero(~np.isnan(values)) < max(_LEAST_BINS, len(values) / 2):
            return np.empty(0), np.empty(0)
        grid_ah, values = self._on_grid(values)
        step_ah = grid_ah[1] - grid_ah[0]
        sd = smoothing * self.capacity_ah / step_ah
        inside = slice(round(2.5 * sd), -round(2.5 * sd))
        return grid_ah[inside], gaussian_filter1d(values, sd, order=1, mode="nearest")[inside] / step_ah


def slow_step(analysis: Analysis, cycle: Cycle, *, charging: bool) -> SlowStep | None:
    """None unless most of it is at one current of at most MOST_C_RATE, over LEAST_SPAN of the capacity."""
    (start, top, end), bins = cycle.bins, analysis.findings.bins.columns()
    rows = np.arange(start, top + 1) if charging else np.arange(end, top - 1, -1)
    charge_ah, current_a = bins["charge_ah"][rows], bins["current_a"][rows] * (1 if charging else -1)
    if len(rows) < _LEAST_BINS or bins["gap"][rows.min() + 1 : rows.max() + 1].any():
        return None
    moved_ah, order = np.abs(np.gradient(charge_ah)), current_a.argsort()
    usual_a = current_a[order][moved_ah[order].cumsum().searchsorted(moved_ah.sum() / 2)]
    steady = (np.abs(current_a - usual_a) < _SAME_CURRENT * usual_a) & ~np.isnan(bins["voltage_v"][rows])
    least_ah = max(_LEAST_STEADY_SHARE * moved_ah.sum(), LEAST_SPAN * analysis.capacity_ah)
    is_slow = usual_a <= (1 + _SAME_CURRENT) * MOST_C_RATE * analysis.capacity_ah
    if not (is_slow and steady.sum() >= _LEAST_BINS and moved_ah[steady].sum() >= least_ah):
        return None
    kept = rows[steady][charge_ah[steady].argsort()]
    from_empty_ah = bins["charge_ah"][kept] - bins["least_ah"][rows[0]]
    return SlowStep(analysis.capacity_ah, from_empty_ah, bins["voltage_v"][kept], bins["thickness_um"][kept])

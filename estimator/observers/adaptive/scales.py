"""The cell's size, which scales every prior, and how far the model has turned out to be from this cell.

    unexplained = √max(s² − s₀², 0)
    |outside|   = √((a ΔT)² + (b ln max(|I| / I₀, 1))²)

s is the voltage's error scale, and s₀ the least that the cell file allows. ΔT is how far the temperature is
outside the fitted range, I the current and I₀ the most that was fitted. a and b are a rate's error for each.
"""

import math
from dataclasses import astuple

import numpy as np

from estimator.cells.errors import FittedRange, KnownErrors
from estimator.cells.parameters import Cell
from estimator.compiled import Record, kernel, layout, new_record
from estimator.model import terms as t
from estimator.model.balance import new_window_ah
from estimator.model.plant import Model
from estimator.observers.adaptive.unknowns import COUNT, CURVE_POINTS, TABLE
from estimator.observers.adaptive.yardsticks import GOOD_RESIDUAL_V, SWING_ERROR

SHAPE_POINTS = 21
SCALES = layout(
    units=(COUNT,),  # of each unknown
    capacity_ah=(),
    resistance_ohm=(),
    swing_um=(),
    steepest_um_per_ah=(),
    current_error_a=(),  # NaN if nobody has stated it
    voltage_misfit=(),
    expansion_misfit=(),
    gauge_aside=(),
    outside=(),  # the mean of `outside` over the history
    shallow_error=(),  # in stoichiometry
    least_misfits=(2,),
    known=layout(**dict.fromkeys(KnownErrors.__match_args__, ())),
    fitted=layout(**dict.fromkeys(FittedRange.__match_args__, ())),
    new_ah=(3,),  # of `AMOUNTS`
    staging_ah=(),
    reshaped=(),
    shape_um=(2, SHAPE_POINTS),  # what has been learnt of the thickness curve, on charge and on discharge
)

_RATE_ERROR_PER_K = 0.055  # an activation energy that is 38 kJ/mol off
_TELLING_SPAN_K = 8.0  # logs that span this much begin to show it
_RATE_ERROR_PER_LOG_CURRENT = 0.3
# A fit at 1C cannot tell where graphite's steps lie from how they lag. In capacities, for each unit of
# unexplained misfit and of x (1 − x).
_STAGING_SHIFT = 0.04


def scales_of(cell: Cell, current_error_a: float | None) -> Record:
    scales = new_record(SCALES)
    scales.capacity_ah = new_window_ah(cell)[1]
    middle = Model(cell, 0.5)
    pulse_v = middle.voltage_after(scales.capacity_ah, 10) - middle.voltage_after(0, 0)
    scales.resistance_ohm = pulse_v / scales.capacity_ah
    thicknesses_um = [Model(cell, soc).step(0, 0).expansion_um for soc in np.linspace(0, 1, CURVE_POINTS)]
    scales.swing_um = np.ptp(thicknesses_um) or 1.0
    scales.steepest_um_per_ah = cell.graphite_um_per_ah[1]
    units = {"capacity": scales.capacity_ah, "resistance": scales.resistance_ohm, "swing": scales.swing_um}
    scales.units = [units.get(row.unit, 1.0) for row in TABLE]
    scales.current_error_a = math.nan if current_error_a is None else current_error_a
    known = cell.known_errors
    residuals = np.array([known.voltage_v, 1e6 * known.expansion_m / scales.swing_um])
    scales.least_misfits = np.maximum(1, residuals / (GOOD_RESIDUAL_V, SWING_ERROR))
    scales.known, scales.fitted = astuple(known), astuple(cell.fitted_range)
    scales.new_ah = cell.lithium_ah, *cell.new_ah[1:]
    scales.staging_ah = _STAGING_SHIFT * min(scales.fitted.most_a, scales.capacity_ah)
    return scales


@kernel
def hypot(first: float, second: float) -> float:
    """The C library's guards against overflow, and takes several times as long."""
    return math.sqrt(first * first + second * second)


@kernel
def unexplained(scales: Record) -> float:
    """The voltage's misfit beyond what the file admits to. It shows that the file is not exact."""
    return math.sqrt(max(scales.voltage_misfit**2 - scales.least_misfits[0] ** 2, 0.0))


@kernel
def inexactness(scales: Record) -> float:
    """The same, for errors that would let any wrong state fit if they grew without end."""
    return min(unexplained(scales), 5.0)


@kernel
def unfitted_branch(scales: Record, state: Record) -> float:
    """From 0 to 1, as the cell goes over to a branch that its calibration never saw."""
    direction = scales.fitted.direction
    return abs(direction) * (1 + direction * state.hysteresis.branch[t.NEG]) / 2


@kernel
def outside(scales: Record, state: Record) -> float:
    """The deviation of the logarithm of any rate, from being unfitted here. Negative in a warmer cell."""
    fitted, kelvin = scales.fitted, state.temperature_k
    per_k = _RATE_ERROR_PER_K / hypot(1.0, (fitted.most_k - fitted.least_k) / _TELLING_SPAN_K)
    colder = per_k * (min(max(kelvin, fitted.least_k), fitted.most_k) - kelvin)
    if abs(state.current_a) <= fitted.most_a:
        return colder
    faster = _RATE_ERROR_PER_LOG_CURRENT * math.log(abs(state.current_a) / fitted.most_a)
    return math.copysign(hypot(colder, faster), colder)

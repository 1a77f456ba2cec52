"""What the observer does not know, and what the model makes of each unknown."""

import math

from estimator.cells.parameters import Array
from estimator.model.compiled import Record, kernel, layout

CURVE_POINTS = 11

# Places in the vector of unknowns.
(
    NEG_LITHIUM,  # Ah
    LITHIUM,  # Ah, in both electrodes
    NEG_CAPACITY,  # Ah
    POS_CAPACITY,  # Ah
    RESISTANCE,  # ohm, beyond the cell file's
    NEG_KINETICS,  # see `log_kinetics`
    ZERO,  # µm
    DRIFT,  # µm/h, of the zero
    GAIN,  # on the electrodes' swelling
    THERMAL_GAIN,  # on the thermal expansion
    THERMOCOUPLE_ERROR,  # K, by which the electrodes are warmer than it reads
    AMBIENT_ERROR,  # K, by which they are warmer than the heat model says, while there is no reading
    # What current that we did not see, before the start or in a gap, has left behind.
    NEG_MEMORY,  # Ah, at the particles' surface
    POS_MEMORY,
    SALT_MEMORY,  # V
    LAG_MEMORY,  # V
    CREEP_MEMORY,  # µm
    NEG_BRANCH,  # added to each state of hysteresis
    POS_BRANCH,
    EXPANSION_BRANCH,
    # From here on, each is in standard deviations.
    BIAS,  # by which the current reads high
    # Errors of the cell file that a fit absorbs without a trace.
    NEG_DIFFUSION,
    POS_DIFFUSION,
    VOLTAGE_TILT,
    LAG,
    STAGING_SHIFT,  # of the steps in the negative electrode's potential
    EXPANSION_GAP,
    EXPANSION_SHIFT,  # of the swelling's bends, between charge and discharge
    CREEP,
    # The same, where the temperature or the current is outside what the file was fitted on.
    OUTSIDE_OVERPOTENTIAL,
    OUTSIDE_RESISTANCE,
    OUTSIDE_NEG_DIFFUSION,
    OUTSIDE_POS_DIFFUSION,
    # The errors that show as a misfit. These three come and go.
    VOLTAGE_ERROR,
    OVERPOTENTIAL_ERROR,
    EXPANSION_ERROR,
    # These return on every cycle, so cycling does not average them away.
    VOLTAGE_CURVE,  # at evenly spaced stoichiometries of the positive electrode
) = range(37)
EXPANSION_CURVE = VOLTAGE_CURVE + CURVE_POINTS  # the same, along the negative
COUNT = EXPANSION_CURVE + CURVE_POINTS

BELIEF = layout(
    means=(COUNT,),
    covariance=(COUNT, COUNT),
    # What `kalman.settle` has yet to do to the covariance.
    decay=(COUNT,),
    noise=(COUNT,),
    first_gains=(COUNT,),
    second_gains=(COUNT,),
)

DRIFT_SD_SWINGS_PER_H = 0.003
THERMOCOUPLE_SD_K = 0.5
AMBIENT_SD_K = 8.0
_MOST_LOG_FACTOR = 3.0
_EASY_GAIN = 0.15


@kernel
def fill_inventory(held: Record, unknowns: Array) -> None:
    held.neg_lithium_ah = unknowns[NEG_LITHIUM]
    held.pos_lithium_ah = unknowns[LITHIUM] - unknowns[NEG_LITHIUM]
    held.neg_capacity_ah = unknowns[NEG_CAPACITY]
    held.pos_capacity_ah = unknowns[POS_CAPACITY]
    held.extra_resistance_ohm = unknowns[RESISTANCE]
    held.log_neg_kinetics = log_kinetics(unknowns)[0]


@kernel
def log_kinetics(unknowns: Array) -> tuple[float, float]:
    """The logarithm of `neg_kinetics`, and its slope by the unknown.

    Age does not speed an anode up, and believing so would hide plating, so above 1 it yields less and less.
    """
    unknown = max(unknowns[NEG_KINETICS], -_MOST_LOG_FACTOR)
    if unknown <= 0:
        return unknown, 1.0
    return _EASY_GAIN * math.asinh(unknown / _EASY_GAIN), 1 / math.hypot(1, unknown / _EASY_GAIN)


@kernel
def factor(logarithm: float) -> float:
    return math.exp(min(max(logarithm, -_MOST_LOG_FACTOR), _MOST_LOG_FACTOR))


@kernel
def neg_surface_ah(unknowns: Array) -> float:
    """The lithium to give the model so that it finds the right surface."""
    return unknowns[NEG_LITHIUM] + unknowns[NEG_MEMORY]


@kernel
def pos_surface_ah(unknowns: Array) -> float:
    return unknowns[LITHIUM] - unknowns[NEG_LITHIUM] + unknowns[POS_MEMORY]


@kernel
def temperature_error_k(unknowns: Array) -> float:
    return min(max(unknowns[THERMOCOUPLE_ERROR] + unknowns[AMBIENT_ERROR], -50.0), 50.0)

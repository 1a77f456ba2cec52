"""What the observer does not know, and what it believes before the first sample."""

import numpy as np

from estimator.cells.parameters import Array, Cell
from estimator.model.balance import inventory_at, window_ah
from estimator.model.compiled import Record, kernel, layout, new_record
from estimator.model.plant import Model
from estimator.model.records import constants_of

CURVE_POINTS = 11

# Places in the vector of unknowns.
(
    NEG_LITHIUM,  # Ah
    LITHIUM,  # Ah, in both electrodes
    NEG_CAPACITY,  # Ah
    POS_CAPACITY,  # Ah
    RESISTANCE,  # ohm, beyond the cell file's
    BIAS,  # A, by which the current reads high
    ZERO,  # µm
    DRIFT,  # µm/h, of the zero
    GAIN,  # of the fixture, on the electrodes' swelling
    THERMAL_GAIN,  # on the thermal expansion
    THERMOCOUPLE_ERROR,  # K, by which the electrodes are warmer than it reads
    AMBIENT_ERROR,  # K, by which they are warmer than the heat model says, while there is no reading
    # What current that we did not see, before the start or in a gap, has left behind.
    NEG_MEMORY,  # Ah, at the particles' surface
    POS_MEMORY,
    SALT_MEMORY,  # V
    LAG_MEMORY,  # V
    # The model's own errors, in standard deviations. These three come and go.
    VOLTAGE_ERROR,
    OVERPOTENTIAL_ERROR,
    EXPANSION_ERROR,
    # These return on every cycle, so cycling does not average them away.
    VOLTAGE_CURVE,  # at evenly spaced stoichiometries of the positive electrode
) = range(20)
EXPANSION_CURVE = VOLTAGE_CURVE + CURVE_POINTS  # the same, along the negative
COUNT = EXPANSION_CURVE + CURVE_POINTS

BELIEF = layout(means=(COUNT,), covariance=(COUNT, COUNT))

# The cell's size, which scales every prior, and how far the model has turned out to be from this cell.
SCALES = layout(
    capacity_ah=(),
    resistance_ohm=(),
    swing_um=(),
    flat_positive=(),
    voltage_misfit=(),
    expansion_misfit=(),
    # From a calibrated cell's file.
    least_misfits=(2,),
    anode_error_v=(),
    anode_overpotential_error=(),
)

BIAS_SD_C_RATE = 0.003
DRIFT_SD_SWINGS_PER_H = 0.003
THERMOCOUPLE_SD_K = 0.5
AMBIENT_SD_K = 8.0
# The mean of each loss, the deviation that the three share, and each one's own. A calibrated file
# describes the very cell, which is then likely to be much as it was.
_LOSSES, _LOSSES_SINCE_CALIBRATION = (0.06, 0.0, 0.1), (0.01, 0.05, 0.025)
_GIVEN_SOC_SD = 0.05
# In volts and in swings. Half of the error budget, as other runs fit less well than the calibration did.
_RESIDUALS_OF_A_GOOD_FIT = (1.25e-3, 1.3e-3)


def scales_of(cell: Cell) -> Record:
    scales = new_record(SCALES)
    scales.capacity_ah = window_ah(constants_of(cell), inventory_at(cell, 0))[1]
    middle = Model(cell, 0.5)
    pulse_v = middle.voltage_after(scales.capacity_ah, 10) - middle.voltage_after(0, 0)
    scales.resistance_ohm = pulse_v / scales.capacity_ah
    thicknesses_um = [Model(cell, soc).step(0, 0).expansion_um for soc in np.linspace(0, 1, 11)]
    scales.swing_um = np.ptp(thicknesses_um) or 1.0
    scales.flat_positive = cell.has_flat_positive
    known = cell.known_errors
    residuals = np.array([known.voltage_v, 1e6 * known.expansion_m / scales.swing_um])
    scales.least_misfits = np.maximum(1, residuals / _RESIDUALS_OF_A_GOOD_FIT)
    scales.anode_error_v, scales.anode_overpotential_error = known.anode_v, known.anode_overpotential
    return scales


def priors(cell: Cell, scales: Record, soc: float | None) -> list[Record]:
    """The likelier first. The last is wide enough for any cell from new to the end of its life."""
    choices = [_LOSSES_SINCE_CALIBRATION, _LOSSES] if cell.known_errors.voltage_v else [_LOSSES]
    return [_prior(cell, scales, soc, *losses) for losses in choices]


def _prior(
    cell: Cell, scales: Record, soc: float | None, loss: float, shared_sd: float, own_sd: float
) -> Record:
    """The zero waits for the first reading."""
    belief, sd = new_record(BELIEF), np.zeros(COUNT)
    mean, constants = belief.means, constants_of(cell)
    held = inventory_at(cell, 0.5 if soc is None else soc, loss, loss, loss)
    new = np.array([cell.lithium_ah, constants.neg.capacity_ah, constants.pos.capacity_ah])
    health = [LITHIUM, NEG_CAPACITY, POS_CAPACITY]
    mean[health], sd[health] = (1 - loss) * new, own_sd * new
    mean[NEG_LITHIUM] = held.neg_lithium_ah
    sd[NEG_LITHIUM] = scales.capacity_ah * (0.5 if soc is None else _GIVEN_SOC_SD)
    mean[RESISTANCE], sd[RESISTANCE] = 0.1 * scales.resistance_ohm, 0.7 * scales.resistance_ohm
    sd[BIAS] = BIAS_SD_C_RATE * scales.capacity_ah
    sd[DRIFT] = DRIFT_SD_SWINGS_PER_H * scales.swing_um
    mean[GAIN], sd[GAIN] = 1.0, 0.2
    mean[THERMAL_GAIN], sd[THERMAL_GAIN] = 1.0, 0.5
    sd[THERMOCOUPLE_ERROR], sd[AMBIENT_ERROR] = THERMOCOUPLE_SD_K, AMBIENT_SD_K
    sd[VOLTAGE_ERROR:] = 1.0
    factor = np.column_stack([np.diag(sd), np.zeros(COUNT)])
    factor[health, -1] = shared_sd * new
    # At a given SOC, a cell with more lithium holds more of it in the negative electrode.
    factor[NEG_LITHIUM] += factor[LITHIUM] * held.neg_lithium_ah / mean[LITHIUM]
    belief.covariance = factor @ factor.T
    return belief


@kernel
def fill_inventory(held: Record, unknowns: Array) -> None:
    held.neg_lithium_ah = unknowns[NEG_LITHIUM]
    held.pos_lithium_ah = unknowns[LITHIUM] - unknowns[NEG_LITHIUM]
    held.neg_capacity_ah = unknowns[NEG_CAPACITY]
    held.pos_capacity_ah = unknowns[POS_CAPACITY]
    held.extra_resistance_ohm = unknowns[RESISTANCE]


@kernel
def neg_surface_ah(unknowns: Array) -> float:
    """The lithium to give the model so that it finds the right surface."""
    return unknowns[NEG_LITHIUM] + unknowns[NEG_MEMORY]


@kernel
def pos_surface_ah(unknowns: Array) -> float:
    return unknowns[LITHIUM] - unknowns[NEG_LITHIUM] + unknowns[POS_MEMORY]


@kernel
def warmth_k(unknowns: Array) -> float:
    return min(max(unknowns[THERMOCOUPLE_ERROR] + unknowns[AMBIENT_ERROR], -50.0), 50.0)

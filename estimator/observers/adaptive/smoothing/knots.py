"""A knot is a stretch of samples boiled down to one step, and this is how the unknowns change over it.

    Every unknown            z ← a z + noise, so that z ← A z + b + noise for the whole vector
    Negative's lithium       n ← n + charge − bias × the charge that one deviation of it adds
    Gauge's zero             zero ← zero + drift × hours + shift
    Health, a random walk    a = 1,  q ∝ wear + (hours of gap × rate)²
    Errors, Gauss-Markov     a = exp(−t / τ),  q = σ² (1 − a²)
    Unseen current's trace   a = exp(−t / τ),  q ≈ 0 unless the stretch begins at a start or a gap

a is an unknown's decay and q the variance of its noise. Wear is the throughput in capacities plus the time in
days. σ is an error's deviation, and t / τ the stretch's length in memories: of time, throughput or both.
"""

import math

from estimator.cells.parameters import Array
from estimator.model.compiled import Record, kernel, layout
from estimator.model.dynamics import arrhenius, branch_decay
from estimator.model.records import LOAD
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.scales import unexplained

STRETCH = layout(
    duration_s=(),
    gap_s=(),  # the part of the duration with no data
    bias_ah=(),  # what a bias of one deviation adds to the charge that is counted
    charge_ah=(),
    throughput_ah=(),
    charge_variance=(),
    unseen_current_a=(),  # how large a current may have flowed just before, unseen
    resistance_variance=(),
    zero_shift_um=(),
    zero_variance=(),
)
READING = layout(value=(), variance=())  # NaN for a missing value
KNOT = layout(
    stretch=STRETCH,
    decay=(u.COUNT,),
    variance=(u.COUNT,),
    # At the end of the stretch.
    load=LOAD,
    temperature_missing=(),
    voltage=READING,
    expansion=READING,
)

# Ageing is a random walk, fast enough to follow a cell that loses 0.5 % in a cycle.
_AGEING_PER_ROOT_CAPACITY = 0.0015
_HOURS_PER_CAPACITY = 24.0  # a day of rest ages a cell as much as one capacity of throughput
# An unwatched cell may have been cycling, and its ageing then all goes one way.
_AGEING_PER_HOUR_OF_GAP = 1e-4
_BIAS_MEMORY_H = 2000.0
_DRIFT_MEMORY_H = 200.0
_AMBIENT_MEMORY_H = 100.0
_ERRORS_PER_CAPACITY = 12.0
_ERROR_MEMORY_H = 1.0
_CURVE_MEMORY_CAPACITIES = 20.0
_FILE_MEMORY_CAPACITIES = 1e4
_BRANCH_SD = 0.7
_MOST_MEMORY = 0.1  # of the capacity
_TRACE = 1e-6  # in place of zero, which would make the covariance singular


@kernel
def extend(stretch: Record, by: Record) -> None:
    stretch.duration_s += by.duration_s
    stretch.gap_s += by.gap_s
    stretch.bias_ah += by.bias_ah
    stretch.charge_ah += by.charge_ah
    stretch.throughput_ah += by.throughput_ah
    stretch.charge_variance += by.charge_variance
    stretch.unseen_current_a += by.unseen_current_a
    stretch.resistance_variance += by.resistance_variance
    stretch.zero_shift_um += by.zero_shift_um
    stretch.zero_variance += by.zero_variance


@kernel
def derive_change(cell: Record, scales: Record, knot: Record) -> None:
    """Fill in by how much each unknown decays over the knot's stretch, and the variance that it gains."""
    stretch, decay, variance = knot.stretch, knot.decay, knot.variance
    hours, capacities = stretch.duration_s / 3600, stretch.throughput_ah / scales.capacity_ah
    wear = capacities + hours / _HOURS_PER_CAPACITY
    ageing = (
        _AGEING_PER_ROOT_CAPACITY**2 * wear + min(_AGEING_PER_HOUR_OF_GAP * stretch.gap_s / 3600, 0.1) ** 2
    )
    # A wide error budget slows the fit down, just when the cell is changing most.
    ageing_seen = ageing * (1 + unexplained(scales) ** 2)
    for index in range(u.COUNT):
        decay[index] = 1.0
    for index in (u.LITHIUM, u.NEG_CAPACITY, u.POS_CAPACITY):
        variance[index] = ageing_seen * scales.capacity_ah**2
    variance[u.NEG_LITHIUM] = stretch.charge_variance + variance[u.LITHIUM] / 4
    variance[u.RESISTANCE] = stretch.resistance_variance + ageing * (3.5 * scales.resistance_ohm) ** 2
    variance[u.ZERO] = stretch.zero_variance + ageing * (2 * scales.swing_um) ** 2
    variance[u.NEG_KINETICS] = ageing * 5**2
    # Swelling can triple over a life, and a gain that lags behind shows as a misfit.
    variance[u.GAIN] = variance[u.THERMAL_GAIN] = ageing * scales.expansion_error_scale**2

    _wander(knot, u.BIAS, 1, hours / _BIAS_MEMORY_H, 1.0)
    _wander(knot, u.NEG_DIFFUSION, u.VOLTAGE_ERROR - u.NEG_DIFFUSION, wear / _FILE_MEMORY_CAPACITIES, 1.0)
    _wander(knot, u.DRIFT, 1, hours / _DRIFT_MEMORY_H, u.DRIFT_SD_SWINGS_PER_H * scales.swing_um)
    _wander(knot, u.THERMOCOUPLE_ERROR, 1, hours / _BIAS_MEMORY_H, u.THERMOCOUPLE_SD_K)
    _wander(knot, u.AMBIENT_ERROR, 1, hours / _AMBIENT_MEMORY_H, u.AMBIENT_SD_K)
    if not knot.temperature_missing:
        decay[u.AMBIENT_ERROR], variance[u.AMBIENT_ERROR] = 0.0, _TRACE
    _wander(knot, u.VOLTAGE_ERROR, 3, capacities * _ERRORS_PER_CAPACITY + hours / _ERROR_MEMORY_H, 1.0)
    _wander(knot, u.VOLTAGE_CURVE, 2 * u.CURVE_POINTS, wear / _CURVE_MEMORY_CAPACITIES, 1.0)
    _fade_memories(cell, scales, knot)


@kernel
def _fade_memories(cell: Record, scales: Record, knot: Record) -> None:
    stretch, decay, variance = knot.stretch, knot.decay, knot.variance
    temperature_k, unseen_a = knot.load.temperature_k, max(stretch.unseen_current_a, _TRACE)
    for index, side in ((u.NEG_MEMORY, knot.load.neg), (u.POS_MEMORY, knot.load.pos)):
        rate_per_s = side.diffusion_per_s
        decay[index] = math.exp(-cell.particle.rates[0] * rate_per_s * stretch.duration_s)
        steady_ah = unseen_a / (3600 * 15 * rate_per_s)
        variance[index] = min(steady_ah, _MOST_MEMORY * scales.capacity_ah) ** 2
    salt_speed = arrhenius(cell, cell.electrolyte.diffusion_j_per_mol, temperature_k)
    decay[u.SALT_MEMORY] = math.exp(-cell.electrolyte.rates_per_s[0] * salt_speed * stretch.duration_s)
    variance[u.SALT_MEMORY] = (unseen_a * scales.resistance_ohm / 4) ** 2
    lag = cell.lag
    decay[u.LAG_MEMORY] = math.exp(
        -stretch.throughput_ah / lag.building_ah - stretch.duration_s / lag.fading_s
    )
    unseen, mechanics = 1.0 if stretch.unseen_current_a else 0.0, cell.mechanics
    variance[u.LAG_MEMORY] = (0.7 * lag.limit_v * unseen + _TRACE**1.5) ** 2
    decay[u.CREEP_MEMORY] = math.exp(-stretch.duration_s / mechanics.creep_s)
    variance[u.CREEP_MEMORY] = (0.4 * mechanics.creep_fraction * scales.swing_um * unseen + _TRACE) ** 2
    for index, constant, capacity_ah in (
        (u.NEG_BRANCH, cell.neg.hysteresis_decay, cell.neg.capacity_ah),
        (u.POS_BRANCH, cell.pos.hysteresis_decay, cell.pos.capacity_ah),
        (u.EXPANSION_BRANCH, mechanics.hysteresis_decay, cell.neg.capacity_ah),
    ):
        decay[index] = branch_decay(constant, stretch.throughput_ah, capacity_ah)
        variance[index] = (_BRANCH_SD * unseen + _TRACE) ** 2


@kernel
def _wander(knot: Record, first: int, count: int, memories: float, sd: float) -> None:
    """A Gauss-Markov process: it forgets its value, and keeps its variance."""
    decay = math.exp(-memories)
    for index in range(first, first + count):
        knot.decay[index] = decay
        knot.variance[index] = sd**2 * (1 - decay**2)


@kernel
def couplings(knot: Record) -> tuple[tuple[int, int, float], tuple[int, int, float]]:
    """Which unknown changes another over the stretch: the one changed, the cause, and the factor."""
    stretch = knot.stretch
    return (u.NEG_LITHIUM, u.BIAS, -stretch.bias_ah), (u.ZERO, u.DRIFT, stretch.duration_s / 3600)


@kernel
def carry(knot: Record, unknowns: Array) -> None:
    """Take the unknowns from the start of the knot's stretch to its end."""
    for changed, cause, factor in couplings(knot):
        unknowns[changed] += factor * unknowns[cause]
    for index in range(u.COUNT):
        unknowns[index] *= knot.decay[index]
    unknowns[u.NEG_LITHIUM] += knot.stretch.charge_ah
    unknowns[u.ZERO] += knot.stretch.zero_shift_um

"""What the voltmeter and the gauge should read for given unknowns, and how that changes with each.

    The model's variables    held = Σ size × factor × z, by the table of unknowns
    Each reading             y = the model's + gᵀ ε
    Its line                 y(z) ≈ y(z₀) + slopesᵀ (z − z₀)

z holds the unknowns, and z₀ is the point where the line is drawn. ε holds the model's own errors, in
deviations, and g their sizes: the error budget.
"""

import math

from estimator.compiled import Array, Record, dot, kernel, layout
from estimator.model import terms as t
from estimator.model.effects import show
from estimator.model.particle import open_circuit_v
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive import yardsticks as usual
from estimator.observers.adaptive.scales import hypot, inexactness, outside, unexplained, unfitted_branch
from estimator.observers.adaptive.shape import add_shape, between

# The model at one value of the unknowns. `factors` has the slope of each move.
EVALUATED = layout(
    shown=t.SHOWN, ahead=t.SHOWN, held=(t.VARIABLE_COUNT,), factors=(len(u.MOVES),), outside=()
)

_UNMEASURED_K = 1.5  # with no thermocouple, the thermal expansion rests on the heat model
_ROUGH = 0.4  # the error of the lag and the creep: a fit to pulses is far off under a steady load
_STEEPEST_STAGE_V = 0.7  # for each unit of stoichiometry
_MOST_BEND_V = 0.1
# For each unit of `outside`. A branch of the hysteresis that the calibration never saw counts as one.
_OUTSIDE_V, _OUTSIDE_SWINGS = 0.01, 0.03
_UNFITTED_BRANCH_V = 0.003
_EASY_GAIN = 0.15
_MISPLACED_POLARISATION = 0.45  # of what the calibration left open in the overpotential
LASTING_PART = 0.9  # of that error, which is the same at every charge and temperature
_UNEVEN = 0.4
_SPREAD_PER_C_RATE, _MOST_SPREAD = (
    0.05,
    0.3,
)  # of the graphite's stoichiometry, the first for each unit of misfit


@kernel
def log_kinetics(unknown: float) -> tuple[float, float]:
    """The logarithm of `neg_kinetics`, and its slope by the unknown.

    Age does not speed an anode up, and believing so would hide plating, so above 1 it yields less and less.
    """
    if unknown <= 0:
        return max(unknown, -t.MOST_LOG_FACTOR), 1.0
    return _EASY_GAIN * math.asinh(unknown / _EASY_GAIN), 1 / hypot(1.0, unknown / _EASY_GAIN)


@kernel
def fill_held(scales: Record, state: Record, unknowns: Array, at: Record) -> None:
    x = t.possible(unknowns[u.NEG_LITHIUM] / unknowns[u.NEG_CAPACITY])
    held, at.outside = at.held, outside(scales, state)
    sizes = (
        1.0,
        min(usual.DIFFUSION_ERROR * unexplained(scales), 1.0),
        scales.staging_ah * inexactness(scales) * x * (1 - x),
        at.outside,
        2 * at.outside * scales.resistance_ohm,
    )
    for variable in range(t.VARIABLE_COUNT):
        held[variable] = 0.0
    for move in range(len(u.MOVES)):
        unknown, factor = u.MOVES[move, 0], u.MOVES[move, 2] * sizes[u.MOVES[move, 3]]
        value, slope = (
            log_kinetics(unknowns[unknown]) if unknown == u.NEG_KINETICS else (unknowns[unknown], 1.0)
        )
        held[u.MOVES[move, 1]] += factor * value
        at.factors[move] = factor * slope


@kernel
def evaluate(cell: Record, scales: Record, state: Record, unknowns: Array, at: Record) -> None:
    fill_held(scales, state, unknowns, at)
    at.shown.has_slopes = True
    show(cell, state, at.held[:], at.shown)


@kernel
def slopes_of(at: Record, term: int, slopes: Array) -> None:
    """Of one of the model's terms, by each unknown."""
    for unknown in range(u.COUNT):
        slopes[unknown] = 0.0
    for move in range(len(u.MOVES)):
        slopes[u.MOVES[move, 0]] += at.factors[move] * at.shown.slopes[term, u.MOVES[move, 1]]


@kernel
def _misplaced_v(cell: Record, scales: Record, shown: Record) -> float:
    """A deviation of the polarisation that a calibration may have given the positive or the leads.

    It is what the anode's potential would gain, were that really the anode's.
    """
    if not scales.known.anode_overpotential:
        return 0.0
    terms = shown.terms
    resting_v = terms[t.RESTING_V + t.POS] - terms[t.RESTING_V + t.NEG]
    for side in range(2):
        resting_v += t.inserted(side, open_circuit_v(cell, side, terms[t.SURFACE + side]))
        resting_v -= t.inserted(side, open_circuit_v(cell, side, terms[t.AVERAGE + side]))
    own_v, whole_v = terms[t.ANODE_V] - terms[t.RESTING_V + t.NEG], terms[t.VOLTAGE_V] - resting_v
    size_v = scales.known.anode_overpotential * hypot(own_v, _MISPLACED_POLARISATION * whole_v)
    return math.copysign(size_v, -whole_v)


@kernel
def anode_slopes(cell: Record, scales: Record, at: Record, slopes: Array) -> None:
    slopes_of(at, t.ANODE_V, slopes)
    slopes[u.ANODE_SHARE] = LASTING_PART * _misplaced_v(cell, scales, at.shown)


@kernel
def staging_error_v(shown: Record) -> float:
    """The model's one particle takes each step of the graphite curve at once, where real ones take turns."""
    slope = abs(shown.by_place[t.ANODE_V, t.SURFACE + t.NEG])
    stage_v = min(slope, _STEEPEST_STAGE_V)
    return hypot(stage_v * shown.terms[t.SEPARATOR_V], slope * usual.STOICHIOMETRY_ERROR)


@kernel
def _bend_v(cell: Record, state: Record, at: Record, reach: float) -> float:
    """What the slope misses of the anode's potential, this far from its surface."""
    before_ah = at.held[t.SURFACE_AH + t.NEG]
    at.held[t.SURFACE_AH + t.NEG] += reach * at.held[t.CAPACITY_AH + t.NEG]
    show(cell, state, at.held[:], at.ahead)
    at.held[t.SURFACE_AH + t.NEG] = before_ah
    straight_v = at.shown.terms[t.ANODE_V] + at.shown.by_place[t.ANODE_V, t.SURFACE + t.NEG] * reach
    return min(abs(at.ahead.terms[t.ANODE_V] - straight_v), _MOST_BEND_V)


@kernel
def overpotential_error(scales: Record, knot: Record) -> float:
    """As a fraction. With no thermocouple, the rates rest on the heat model."""
    return usual.OVERPOTENTIAL_ERROR * hypot(scales.voltage_misfit, 2 * knot.temperature_missing)


@kernel
def draw_lines(
    cell: Record, scales: Record, knot: Record, point: Array, at: Record, voltage: Record, expansion: Record
) -> None:
    evaluate(cell, scales, knot.state, point, at)
    _voltage_slopes(cell, scales, knot, at, voltage)
    _complete(voltage, at.shown.terms[t.VOLTAGE_V], point, scales.voltage_misfit)
    if knot.at_onset:
        anode_slopes(cell, scales, at, voltage.slopes)
        voltage.intercept = at.shown.terms[t.ANODE_V] - dot(voltage.slopes, point)
        voltage.intercept += voltage.slopes[u.ANODE_SHARE] * point[u.ANODE_SHARE]
    _expansion_slopes(cell, scales, knot, at, expansion)
    shape_um = add_shape(scales, knot.state, at, expansion)
    _complete(expansion, at.shown.terms[t.EXPANSION_UM] + shape_um, point, scales.expansion_misfit)


@kernel
def _voltage_slopes(cell: Record, scales: Record, knot: Record, at: Record, line: Record) -> None:
    shown, terms, slopes, misfit = at.shown, at.shown.terms, line.slopes, scales.voltage_misfit
    slopes_of(at, t.VOLTAGE_V, slopes)
    line.resting, y = terms[t.RESTING_V + t.POS] - terms[t.RESTING_V + t.NEG], terms[t.SURFACE + t.POS]
    slopes[u.VOLTAGE_TILT] = scales.known.tilt_v * inexactness(scales) * (y - 0.5)
    slopes[u.LAG_ERROR] = _ROUGH * knot.state.lag.voltage_v
    steep_v = shown.by_place[t.VOLTAGE_V, t.SURFACE + t.POS] * usual.STOICHIOMETRY_ERROR
    passing_v = math.sqrt(usual.VOLTAGE_ERROR_V**2 + staging_error_v(shown) ** 2 + steep_v**2)
    # A surface that is about to fill or empty may have done so already, where the slope cannot show it.
    lead = scales.known.surface_lead * (terms[t.SURFACE + t.NEG] - terms[t.AVERAGE + t.NEG])
    bent_v, branch = _bend_v(cell, knot.state, at, lead) if lead else 0.0, unfitted_branch(scales, knot.state)
    # Far past the cell's limits, the model has run an electrode empty too soon.
    past_v = max(cell.limits_v[0] - terms[t.VOLTAGE_V], terms[t.VOLTAGE_V] - cell.limits_v[1], _MOST_BEND_V)
    bent_v += (past_v - _MOST_BEND_V) / 2
    slopes[u.VOLTAGE_ERROR] = hypot(misfit * passing_v, hypot(bent_v, _UNFITTED_BRANCH_V * branch))
    new_v = terms[t.VOLTAGE_V] - line.resting - at.held[t.RESISTANCE_OHM] * knot.state.current_a
    new_v -= at.held[t.SALT_V] + at.held[t.LAG_V]
    slopes[u.OVERPOTENTIAL_ERROR] = overpotential_error(scales, knot) * new_v
    # The slope of a plateau is mostly its history, and must not be read as its lithium.
    curve_v = hypot(misfit * usual.VOLTAGE_ERROR_V, usual.GOOD_RESIDUAL_V * scales.known.plateau)
    _set_curve(slopes, u.VOLTAGE_CURVE, y, hypot(curve_v, at.outside * _OUTSIDE_V))


@kernel
def _expansion_slopes(cell: Record, scales: Record, knot: Record, at: Record, line: Record) -> None:
    """A gauge that is set aside still has its zero and gain followed, but moves nothing else."""
    shown, slopes, misfit, state = at.shown, line.slopes, scales.expansion_misfit, knot.state
    slopes_of(at, t.EXPANSION_UM, slopes)
    line.resting, line.ignored_in_cost = shown.terms[t.SWELLING_UM], scales.gauge_aside
    inexact = scales.known.expansion_gap * state.hysteresis.branch[2]
    slopes[u.EXPANSION_GAP] = scales.swing_um * inexact
    slopes[u.EXPANSION_SHIFT] = scales.capacity_ah * slopes[u.NEG_LITHIUM] / at.held[t.GAIN] * inexact
    slopes[u.CREEP_ERROR] = _ROUGH * state.swelling.creep_um
    slopes[u.UNEVEN_SWELLING] = _uneven_um(cell, scales, state, at)
    swings = hypot(misfit * usual.SWING_ERROR, _OUTSIDE_SWINGS * unfitted_branch(scales, state))
    thermal_um = _UNMEASURED_K * cell.swelling.thermal_um_per_k * knot.temperature_missing
    slopes[u.EXPANSION_ERROR] = hypot(swings * scales.swing_um, thermal_um)
    curve_swings = hypot(misfit * usual.SWING_ERROR, at.outside * _OUTSIDE_SWINGS)
    _set_curve(slopes, u.EXPANSION_CURVE, shown.terms[t.AVERAGE + t.NEG], curve_swings * scales.swing_um)


@kernel
def _uneven_um(cell: Record, scales: Record, state: Record, at: Record) -> float:
    """By how much the graphite would be thicker, were its lithium spread about the average."""
    if state.smearing.unevenness <= 0:
        return 0.0
    c_rate = state.smearing.unevenness * cell.smearing.current_a / scales.capacity_ah
    x, spread = (
        at.shown.terms[t.AVERAGE + t.NEG],
        min(_SPREAD_PER_C_RATE * c_rate * scales.expansion_misfit, _MOST_SPREAD),
    )
    bend = -2 * t.curve_at(cell, t.STRAIN + t.NEG, x, 1)[0]
    for reach in (-spread, spread):
        bend += t.curve_at(cell, t.STRAIN + t.NEG, x + reach, 1)[0]
    return _UNEVEN * at.held[t.CAPACITY_AH + t.NEG] * bend / 4


@kernel
def _set_curve(slopes: Array, first: int, stoichiometry: float, size: float) -> None:
    index, part = between(stoichiometry, u.CURVE_POINTS)
    slopes[first + index], slopes[first + index + 1] = size * (1 - part), size * part


@kernel
def _complete(line: Record, modelled: float, unknowns: Array, misfit: float) -> None:
    hidden = error = variance = 0.0
    for unknown in range(u.COUNT):
        hidden += line.slopes[unknown] * unknowns[unknown] * u.IS_ADDED[unknown]
        error += line.slopes[unknown] * unknowns[unknown] * u.IS_MISFIT[unknown]
        variance += line.slopes[unknown] ** 2 * u.IS_MISFIT[unknown]
    line.modelled, line.physical, line.value = modelled, modelled + hidden, modelled + hidden + error
    line.intercept, line.error_sd = line.value - dot(line.slopes, unknowns), math.sqrt(variance) / misfit

"""What the effects share: the variables that they read, the terms that they add to, and the curves.

Every effect works on four things. `cell` holds the constants, and `state` all that follows from the recent
current and temperature. `held` is a vector of the variables: the cell's lithium and health, and corrections
to its state. `shown` receives each term with its slopes by the variables, so that an observer can try another
`held` without stepping the state again.
"""

import math
from typing import NamedTuple

from scipy.constants import gas_constant

from estimator.cells.parameters import FARADAY_C_PER_MOL, STOICHIOMETRY_GRID
from estimator.compiled import Record, kernel, layout

THERMAL_VOLTS_PER_K: float = gas_constant / FARADAY_C_PER_MOL
NEG, POS = 0, 1
MOST_LOG_FACTOR = 3.0  # on a rate, so that a wild guess still gives finite numbers
VARIABLES: list[str] = []
TERMS: list[str] = []
CURVES: list[str] = []


def _declare(names: list[str], name: str, *, sided: bool = False) -> int:
    """Its place. Add NEG or POS to that of one which each electrode has."""
    names += [f"neg_{name}", f"pos_{name}"] if sided else [name]
    return len(names) - 1 - sided


LITHIUM_AH = _declare(VARIABLES, "lithium_ah", sided=True)
CAPACITY_AH = _declare(VARIABLES, "capacity_ah", sided=True)
LOG_KINETICS = _declare(VARIABLES, "log_kinetics", sided=True)  # of a factor on the exchange current
PLATED_AH = _declare(VARIABLES, "plated_ah")
RESISTANCE_OHM = _declare(VARIABLES, "extra_resistance_ohm")
ZERO_UM = _declare(VARIABLES, "expansion_zero_um")
GAIN = _declare(VARIABLES, "expansion_gain")
THERMAL_GAIN = _declare(VARIABLES, "thermal_gain")
WARMING_K = _declare(VARIABLES, "warming_k")  # of the electrodes, with every gradient taken to be steady
CASE_WARMING_K = _declare(VARIABLES, "case_warming_k")  # of what expands
LOG_GRADIENT = _declare(VARIABLES, "log_gradient", sided=True)  # of a factor on the surface's lead
# Each of these is added to a state, and fades as that does.
SURFACE_AH = _declare(VARIABLES, "surface_ah", sided=True)
BRANCH = _declare(VARIABLES, "branch", sided=True)
EXPANSION_BRANCH = _declare(VARIABLES, "expansion_branch")
SALT_V = _declare(VARIABLES, "salt_v")
LAG_V = _declare(VARIABLES, "lag_v")
CREEP_UM = _declare(VARIABLES, "creep_um")
VARIABLE_COUNT = len(VARIABLES)

# The places at which curves are read. Each is a stoichiometry.
AVERAGE = _declare(TERMS, "average", sided=True)
SURFACE = _declare(TERMS, "surface", sided=True)
PLACES = len(TERMS)
RESTING_V = _declare(TERMS, "resting_v", sided=True)
REACTION_V = _declare(TERMS, "reaction_v", sided=True)
SERIES_V = _declare(TERMS, "series_v")
SEPARATOR_V = _declare(TERMS, "separator_v")  # by how much the anode's separator edge lies below its average
SWELLING_UM = _declare(TERMS, "swelling_um")
THERMAL_UM = _declare(TERMS, "thermal_um")
# What instruments read.
VOLTAGE_V = _declare(TERMS, "voltage_v")
EXPANSION_UM = _declare(TERMS, "expansion_um")
ANODE_V = _declare(TERMS, "anode_potential_v")

POTENTIAL = _declare(CURVES, "potential_v", sided=True)
HYSTERESIS = _declare(CURVES, "hysteresis_v", sided=True)
ENTROPIC = _declare(CURVES, "entropic_v_per_k", sided=True)
SMEARING = _declare(CURVES, "smearing_v")
DIFFUSION = _declare(CURVES, "diffusion_integral", sided=True)
# Each of these is in µm of the whole stack, for each Ah of its electrode's capacity.
STRAIN = _declare(CURVES, "strain", sided=True)
STRAIN_HYSTERESIS = _declare(CURVES, "strain_hysteresis")
STRAIN_SMEARING = _declare(CURVES, "strain_smearing")

_MOST_LOOKUPS = 40
SHOWN = layout(
    terms=(len(TERMS),),
    has_slopes=(),  # without, they are left as junk, which saves a third of the time
    slopes=(len(TERMS), VARIABLE_COUNT),
    by_place=(len(TERMS), PLACES),  # slopes that `effects` has yet to carry over to the variables
    # The term, curve, stoichiometry and weight of each lookup, which give the slopes by a curve's values.
    lookups=(_MOST_LOOKUPS, 4),
    lookup_count=(),
    temperature_k=(),
    exchange_a=(),  # of the negative electrode
)

_LAST = len(STOICHIOMETRY_GRID) - 1
# A slope is a secant over this many points of the grid each way, which rounds a tabulated curve's corners.
POTENTIAL_SPAN, STRAIN_SPAN = 6, 20


class Step(NamedTuple):
    """The current changes linearly over it."""

    duration_s: float
    start_a: float
    end_a: float
    charge_ah: float
    mean_k: float


@kernel
def inserted(side: int, charge: float) -> float:
    """What a charge or a current puts into an electrode."""
    return charge if side == NEG else -charge


@kernel
def possible(x: float) -> float:
    """The nearest stoichiometry that an electrode can have."""
    return min(max(x, 0.0), 1.0)


@kernel
def arrhenius(activation_j_per_mol: float, from_k: float, to_k: float) -> tuple[float, float]:
    """The factor on a rate, and the slope of its logarithm by the temperature."""
    kelvin = activation_j_per_mol / gas_constant
    return math.exp(kelvin * (1 / from_k - 1 / to_k)), kelvin / to_k**2


@kernel
def relaxed(value: float, rate_per_s: float, step_s: float, start_input: float, end_input: float) -> float:
    """Solves d(value)/dt = input − rate × value exactly, for an input that changes linearly."""
    exponent = rate_per_s * step_s
    if exponent < 1e-7:
        return value * (1 - exponent) + step_s * (start_input + end_input) / 2
    decayed = 1.0 if exponent > 30 else -math.expm1(-exponent)
    driven = start_input * decayed + (end_input - start_input) * (1 - decayed / exponent)
    return value * (1 - decayed) + driven / rate_per_s


@kernel
def curve_at(cell: Record, curve: int, x: float, span: int) -> tuple[float, float]:
    """The value and the slope. Past its ends, a curve goes on straight."""
    values, position = cell.curves, x * _LAST
    index = int(min(position, _LAST - 1.0)) if position > 0 else 0
    low, high = max(index - span + 1, 0), min(index + span, _LAST)
    value = values[curve, index] + (position - index) * (values[curve, index + 1] - values[curve, index])
    return value, (values[curve, high] - values[curve, low]) * _LAST / (high - low)


@kernel
def note_lookup(shown: Record, term: int, curve: int, x: float, weight: float) -> None:
    lookups, row = shown.lookups, int(shown.lookup_count)
    lookups[row, 0], lookups[row, 1], lookups[row, 2], lookups[row, 3] = term, curve, x, weight
    shown.lookup_count += 1


@kernel
def add_curve(cell: Record, shown: Record, term: int, curve: int, place: int, weight: float) -> float:
    """Add a curve, held at its ends, to a term. Returns its value, which is the slope by the weight."""
    x = possible(shown.terms[place])
    value, slope = curve_at(cell, curve, x, STRAIN_SPAN if term == SWELLING_UM else POTENTIAL_SPAN)
    shown.terms[term] += weight * value
    shown.by_place[term, place] += weight * slope if x == shown.terms[place] else 0.0
    note_lookup(shown, term, curve, x, weight)
    return value

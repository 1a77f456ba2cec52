"""Sums the effects, for the simulator, the observers and calibration alike.

    Voltage              (U₊ + η₊) − (U₋ + η₋) + series
    Anode's potential    U₋ + η₋ − the drop to the separator, where lithium plates first
    Expansion            zero + gain × swelling + thermal gain × thermal expansion

U is an electrode's resting potential and η its reaction's overpotential. An effect that the cell file lacks
adds zeros.
"""

from functools import lru_cache

import numpy as np
from scipy.constants import zero_Celsius

from estimator.cells.parameters import STOICHIOMETRY_GRID, Cell
from estimator.compiled import Array, Box, Record, entry, kernel, layout, new_record
from estimator.model import (
    electrolyte,
    heat,
    hysteresis,
    kinetics,
    lag,
    particle,
    plating,
    resistance,
    smearing,
    swelling,
)
from estimator.model import terms as t

ZERO_CELSIUS_K: float = zero_Celsius

_EFFECTS = {
    effect.__name__.rpartition(".")[2]: effect
    for effect in (
        particle,
        electrolyte,
        kinetics,
        resistance,
        hysteresis,
        smearing,
        lag,
        swelling,
        plating,
        heat,
    )
}
CONSTANTS = layout(
    **{name: effect.CONSTANTS for name, effect in _EFFECTS.items()},
    curves=(len(t.CURVES), len(STOICHIOMETRY_GRID)),
    reference_k=(),
    limits_v=(2,),
)
STATE = layout(
    **{name: effect.STATE for name, effect in _EFFECTS.items() if hasattr(effect, "STATE")},
    current_a=(),
    temperature_k=(),
    faded=(t.VARIABLE_COUNT,),  # a correction to a state shrinks by exp(−the growth of this)
)
# A reading, a term in it, and that term's sign.
SUMS = np.array(
    [
        *((t.VOLTAGE_V, term + t.POS, 1) for term in (t.RESTING_V, t.REACTION_V)),
        *((t.VOLTAGE_V, term + t.NEG, -1) for term in (t.RESTING_V, t.REACTION_V)),
        (t.VOLTAGE_V, t.SERIES_V, 1),
        *((t.ANODE_V, term + t.NEG, 1) for term in (t.RESTING_V, t.REACTION_V)),
        (t.ANODE_V, t.SEPARATOR_V, -1),
        (t.EXPANSION_UM, t.SWELLING_UM, 1),
        (t.EXPANSION_UM, t.THERMAL_UM, 1),
    ]
)
_MOST_WARMING_K = 50.0


def new_constants(cell: Cell) -> Record:
    constants = new_record(CONSTANTS)
    constants.reference_k = cell.reference_temperature_k
    constants.limits_v = cell.min_voltage_v, cell.max_voltage_v
    for effect in _EFFECTS.values():
        effect.fill(constants, cell)
    return constants


constants_of = lru_cache(maxsize=64)(new_constants)


def resting_state(cell: Record, ambient_c: float) -> Record:
    state = new_record(STATE)
    state.heat.ambient_k = state.temperature_k = ambient_c + ZERO_CELSIUS_K
    state.heat.capacity_j_per_k = cell.heat.capacity_j_per_k
    state.heat.cooling_w_per_k = cell.heat.cooling_w_per_k
    return state


@kernel
def advance(
    cell: Record, state: Record, held: Array, step_s: float, start_a: float, end_a: float, measured_k: float
) -> float:
    """Step the state while the current goes from `start_a` to `end_a`, and return the charge in Ah.

    `held` is as before the step. With NaN for `measured_k`, the heat model gives the temperature.
    """
    end_k, charge_ah = heat.step(cell, state, step_s, measured_k), (start_a + end_a) / 2 * step_s / 3600
    by = t.Step(step_s, start_a, end_a, charge_ah, (state.temperature_k + end_k) / 2)
    particle.step(cell, state, held, by)
    electrolyte.step(cell, state, held, by)
    hysteresis.step(cell, state, held, by)
    smearing.step(cell, state, held, by)
    lag.step(cell, state, held, by)
    swelling.step(cell, state, held, by)
    state.current_a, state.temperature_k = end_a, end_k
    return charge_ah


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    """Every term, and if `has_slopes`, the slopes of the places and of the readings by each variable."""
    terms, slopes, by_place = shown.terms, shown.slopes, shown.by_place
    for term in range(len(terms)):
        terms[term] = 0.0
        for variable in range(t.VARIABLE_COUNT if shown.has_slopes else 0):
            slopes[term, variable] = 0.0
        for place in range(t.PLACES if shown.has_slopes else 0):
            by_place[term, place] = 0.0
    shown.lookup_count = 0.0
    shown.temperature_k = state.temperature_k + min(max(held[t.WARMING_K], -_MOST_WARMING_K), _MOST_WARMING_K)
    particle.place(cell, state, held, shown)
    particle.show(cell, state, held, shown)
    electrolyte.show(cell, state, held, shown)
    kinetics.show(cell, state, held, shown)
    resistance.show(cell, state, held, shown)
    hysteresis.show(cell, state, held, shown)
    smearing.show(cell, state, held, shown)
    lag.show(cell, state, held, shown)
    swelling.show(cell, state, held, shown)
    plating.show(cell, state, held, shown)
    heat.show(cell, state, held, shown)
    _sum_up(held, shown)


@kernel
def settle(cell: Record, state: Record, held: Array, shown: Record, step_s: float) -> None:
    """End a simulated cell's step: find how much it plates, what it shows and the heat that it makes."""
    if cell.plating.is_on:
        plating.deposit(cell, state, held, step_s)
    show(cell, state, held, shown)
    if cell.plating.is_on:
        before_a = state.plating.current_a
        state.plating.current_a = plating.balanced_a(cell, state, held, shown, step_s)
        if state.plating.current_a != before_a:
            show(cell, state, held, shown)
    state.heat.heat_w = heat.made_w(cell, state, shown)


@kernel
def _sum_up(held: Array, shown: Record) -> None:
    terms, slopes, by_place = shown.terms, shown.slopes, shown.by_place
    terms[t.EXPANSION_UM], slopes[t.EXPANSION_UM, t.ZERO_UM] = held[t.ZERO_UM], 1.0
    for row in range(len(SUMS)):
        reading, term, weight = SUMS[row, 0], SUMS[row, 1], float(SUMS[row, 2])
        if reading == t.EXPANSION_UM:
            gain = t.GAIN if term == t.SWELLING_UM else t.THERMAL_GAIN
            weight, slopes[reading, gain] = held[gain], terms[term]
        terms[reading] += weight * terms[term]
        if not shown.has_slopes:
            continue
        for variable in range(t.VARIABLE_COUNT):
            slopes[reading, variable] += weight * slopes[term, variable]
        for place in range(t.PLACES):
            by_place[reading, place] += weight * by_place[term, place]
    for reading in (t.VOLTAGE_V, t.EXPANSION_UM, t.ANODE_V):
        for place in range(t.PLACES if shown.has_slopes else 0):
            per_place = by_place[reading, place]
            for variable in range(t.VARIABLE_COUNT if per_place else 0):
                slopes[reading, variable] += per_place * slopes[place, variable]


@kernel
def hidden_states(shown: Record) -> tuple[float, float, float, float, float]:
    """Negative surface and average, positive surface and average, and the anode's potential."""
    terms = shown.terms
    x_surface, x = t.possible(terms[t.SURFACE + t.NEG]), t.possible(terms[t.AVERAGE + t.NEG])
    return (
        x_surface,
        x,
        t.possible(terms[t.SURFACE + t.POS]),
        t.possible(terms[t.AVERAGE + t.POS]),
        terms[t.ANODE_V],
    )


@entry
def advance_boxed(
    cell: Box, state: Box, held: Array, step_s: float, start_a: float, end_a: float, measured_k: float
) -> float:
    return advance(cell[0], state[0], held, step_s, start_a, end_a, measured_k)

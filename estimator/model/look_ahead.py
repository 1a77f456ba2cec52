"""The largest charging current that the cell can take from where it is now.

It is the largest steady I, from 0 to a given most, that meets three bounds at the horizon H:

    anode(I) ≥ its least potential
    V(I) ≤ the model's voltage now + the most that it may rise
    heat(I) ≤ C (hottest − T) / max(H, τ) + cooling × (T − ambient)

V is the voltage, T the present temperature, C the heat capacity and τ the thermal horizon.
"""

import math

from estimator.compiled import Array, Box, entry, layout
from estimator.model import heat
from estimator.model import terms as t
from estimator.model.balance import pass_charge
from estimator.model.effects import advance, show

SCRATCH = layout(shown=t.SHOWN, held=(t.VARIABLE_COUNT,))

# The horizon in s, the least anode potential, the most that the voltage may rise, and the most kelvin.
Bounds = tuple[float, float, float, float]

# Heat is slow, so the temperature closes on its bound over this long. A shorter time would chase noise.
_THERMAL_HORIZON_S = 60.0
_CLOSE_ENOUGH_V = 1e-4
_MOST_TRIALS = 30


@entry
def largest_current_a(
    cell_box: Box, now: Box, held: Array, scratch_box: Box, ahead: Box, bounds: Bounds, most_a: float
) -> float:
    """Leaves the state at the horizon, under about that current, in `ahead`."""
    cell, state, shown, later = cell_box[0], ahead[0], scratch_box[0].shown, scratch_box[0].held[:]
    horizon_s, least_anode_v, most_rise_v, hottest_k = bounds
    show(cell, now[0], held, shown)
    highest_v, own = shown.terms[t.VOLTAGE_V] + most_rise_v, now[0].heat
    most_k_per_s = (hottest_k - now[0].temperature_k) / max(_THERMAL_HORIZON_S, horizon_s)
    most_w = own.cooling_w_per_k * own.rise_k + own.capacity_j_per_k * most_k_per_s
    # The Illinois method, after a trial of each end. Its lower end is always a current that was found safe.
    low_a, low_v, high_a, high_v, moved = 0.0, 0.0, most_a, 0.0, 0
    for trial in range(_MOST_TRIALS):
        trial_a = (most_a, 0.0)[trial] if trial < 2 else (low_a * high_v - high_a * low_v) / (high_v - low_v)
        ahead[0] = now[0]
        state.plating.current_a = 0.0  # it asks for a current that makes no metal
        for variable in range(t.VARIABLE_COUNT):
            later[variable] = held[variable]
        pass_charge(later, advance(cell, state, later, horizon_s, trial_a, trial_a, math.nan))
        show(cell, state, later, shown)
        spare_v = (most_w - heat.made_w(cell, state, shown)) / held[t.CAPACITY_AH + t.NEG]
        slack_v = min(shown.terms[t.ANODE_V] - least_anode_v, highest_v - shown.terms[t.VOLTAGE_V], spare_v)
        if slack_v >= 0:
            low_a, low_v, high_v, moved = trial_a, slack_v, high_v / (2 if moved < 0 else 1), -(trial > 1)
        else:
            high_a, high_v, low_v, moved = trial_a, slack_v, low_v / (2 if moved > 0 else 1), trial > 1
        if low_a == high_a or 0 <= slack_v < _CLOSE_ENOUGH_V:
            break
    return low_a

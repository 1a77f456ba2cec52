"""The largest charging current that the cell can take from where it is now.

It is the largest steady I, from 0 to a given most, that meets three bounds at the horizon H:

    anode(I) ≥ its least potential
    V(I) ≤ the model's voltage now + the most that it may rise
    heat(I) ≤ C (hottest − T) / max(H, τ) + cooling × (T − ambient)

V is the voltage, T the present temperature, C the heat capacity and τ the thermal horizon.
"""

import math

from estimator.model import outputs
from estimator.model.balance import pass_charge
from estimator.model.compiled import Box, Record, kernel, layout
from estimator.model.dynamics import advance, warm
from estimator.model.records import INVENTORY, LOAD

SCRATCH = layout(load=LOAD, held=INVENTORY)

# The horizon in s, the least anode potential, the most that the voltage may rise, the highest temperature
# in K, and by how much the electrodes are warmer than the dynamics say.
Bounds = tuple[float, float, float, float, float]

# Heat is slow, so the temperature closes on its bound over this long. A shorter time would chase noise.
_THERMAL_HORIZON_S = 60.0
_CLOSE_ENOUGH_V = 1e-4
_MOST_TRIALS = 30


@kernel
def largest_current_a(
    cell_box: Box,
    now_box: Box,
    held_box: Box,
    scratch_box: Box,
    ahead_box: Box,
    bounds: Bounds,
    most_a: float,
) -> float:
    """Leaves the dynamics at the horizon, under about that current, in `ahead_box`."""
    cell, held, scratch = cell_box[0], held_box[0], scratch_box[0]
    high_a, high_v = most_a, _slack_v(cell, now_box, held, scratch, ahead_box, bounds, most_a)
    if high_v >= 0:
        return most_a
    low_a, low_v = 0.0, _slack_v(cell, now_box, held, scratch, ahead_box, bounds, 0.0)
    if not low_v > 0:
        return 0.0
    # The Illinois method. Its lower end is always a current that was tried and found safe.
    moved = 0
    for _ in range(_MOST_TRIALS):
        trial_a = (low_a * high_v - high_a * low_v) / (high_v - low_v)
        slack_v = _slack_v(cell, now_box, held, scratch, ahead_box, bounds, trial_a)
        if slack_v >= 0:
            low_a, low_v, high_v, moved = trial_a, slack_v, high_v / (2 if moved < 0 else 1), -1
            if slack_v < _CLOSE_ENOUGH_V:
                break
        else:
            high_a, high_v, low_v, moved = trial_a, slack_v, low_v / (2 if moved > 0 else 1), 1
    return low_a


@kernel
def _slack_v(
    cell: Record,
    now_box: Box,
    now_held: Record,
    scratch: Record,
    ahead_box: Box,
    bounds: Bounds,
    current_a: float,
) -> float:
    """How far inside its nearest bound the cell would be at the horizon."""
    ahead_box[0] = now_box[0]
    ahead, (horizon_s, least_anode_v, most_rise_v, hottest_k, temperature_error_k) = ahead_box[0], bounds
    scratch.load, scratch.held = ahead.load, now_held
    load, held = scratch.load, scratch.held
    warm(cell, load, temperature_error_k)
    highest_v = outputs.voltage_v(cell, load, held) + most_rise_v
    most_w = (
        cell.heat_capacity_j_per_k
        * (hottest_k - ahead.load.temperature_k)
        / max(_THERMAL_HORIZON_S, horizon_s)
    )
    most_w += cell.cooling_w_per_k * ahead.rise_k

    pass_charge(held, advance(cell, ahead, held, horizon_s, current_a, current_a, math.nan))
    scratch.load = ahead.load
    warm(cell, load, temperature_error_k)
    anode_v = outputs.anode_potential_v(cell, load, held)
    return min(
        anode_v - least_anode_v,
        highest_v - outputs.voltage_v(cell, load, held),
        (most_w - outputs.heat_w(cell, load, held)) / cell.neg.capacity_ah,
    )

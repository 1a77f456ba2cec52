"""What must be learned afresh when the run breaks, as additions to the knot that is being gathered.

    A gap of t hours    the charge's variance gains (min(k, r t) C)²
    A lost state        it gains (k C)², and under load the resistance's gains (e / I)²
    A moved gauge       the zero shifts by the jump, and its variance gains (10 × swing)²

C is the capacity, k the deviation of a charge that may be anything, and r a C-rate. e is the voltage's error
and I the current. The swing is the range of the cell's thickness.
"""

import math

from estimator.model.compiled import Record

_ANY_CHARGE = 0.6  # as a deviation, in capacities
_GAP_C_RATE = 1.5
_GIVEN_ZERO_SD_UM = 3.0


def unseen_current(stretch: Record, scales: Record, current_a: float) -> None:
    stretch.unseen_current_a = 0.7 * math.hypot(scales.capacity_ah, current_a)


def gap(stretch: Record, scales: Record, gap_s: float) -> None:
    stretch.duration_s += gap_s
    stretch.gap_s += gap_s
    stretch.charge_variance += (min(_ANY_CHARGE, _GAP_C_RATE * gap_s / 3600) * scales.capacity_ah) ** 2


def lost_state(stretch: Record, scales: Record, error_v: float, current_a: float) -> None:
    stretch.charge_variance += (_ANY_CHARGE * scales.capacity_ah) ** 2
    if abs(current_a) > 0.2 * scales.capacity_ah:  # the cause may be a lead or a contact
        stretch.resistance_variance += (error_v / current_a) ** 2


def moved_zero(stretch: Record, scales: Record, by_um: float) -> None:
    stretch.zero_shift_um += by_um
    stretch.zero_variance += (10 * scales.swing_um) ** 2


def given_zero(stretch: Record, zero_um: float) -> None:
    stretch.zero_shift_um, stretch.zero_variance = zero_um, _GIVEN_ZERO_SD_UM**2

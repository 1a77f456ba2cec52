"""What must be learned afresh when the run breaks, as additions to the knot that is being gathered.

    A start             each state of the model may hold what a current of about 1C leaves
    A gap of t hours    the charge's variance gains (k min(1, 2 t) C)², and the cell may have aged
    A lost state        it gains (k C)², and under load the resistance's gains (e / I)²
    A moved gauge       the zero shifts by the jump, and its variance gains (10 × swing)²

C is the capacity, and k the deviation of a charge that may be anything. e is the voltage's error
and I the current. The swing is the range of the cell's thickness.
"""

import math

from estimator.compiled import Record
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.smoothing.knots import WALKS
from estimator.observers.adaptive.yardsticks import RESTING_C_RATE

# An unwatched cell may have been cycling, and its ageing then all goes one way.
_AGEING_PER_HOUR_OF_GAP = 1e-4
_UNSEEN = 0.65  # the deviation of what may lie anywhere from −1 to 1, in capacities or as a C-rate
_MOST_UNSEEN = 0.1  # of the capacity, in a surface's lead or in ageing
_SALT_SHARE = 0.25  # of the resistance
_GIVEN_ZERO_SD_UM = 3.0
ANY_ZERO_SWINGS = 10


def start(knot: Record, cell: Record, scales: Record, state: Record) -> None:
    unseen_a = unseen_gradients(knot, scales, state)
    for unknown, sd in (
        *((branch, _UNSEEN) for branch in (u.NEG_BRANCH, u.POS_BRANCH, u.EXPANSION_BRANCH)),
        (u.SALT, unseen_a * scales.resistance_ohm * _SALT_SHARE),
        (u.LAG, _UNSEEN * cell.lag.limit_v),
        (u.CREEP, _UNSEEN / 2 * cell.swelling.creep_fraction * scales.swing_um),
    ):
        knot.step.noise[unknown] += sd**2
    knot.restarted = True


def unseen_gradients(knot: Record, scales: Record, state: Record) -> float:
    """Returns the deviation of the current that may have left them."""
    unseen_a = _UNSEEN * math.hypot(scales.capacity_ah, state.current_a)
    leads_ah = (unseen_a / (3600 * 15 * state.particle.rate_per_s)).clip(0, _MOST_UNSEEN * scales.capacity_ah)
    knot.step.noise[[u.NEG_SURFACE, u.POS_SURFACE]] += leads_ah**2
    return unseen_a


def gap(knot: Record, scales: Record, gap_s: float) -> None:
    knot.step.noise += (WALKS * scales.units * min(_AGEING_PER_HOUR_OF_GAP * gap_s / 3600, _MOST_UNSEEN)) ** 2
    knot.step.noise[u.NEG_LITHIUM] += (_UNSEEN * min(1, 2 * gap_s / 3600) * scales.capacity_ah) ** 2


def lost_state(knot: Record, scales: Record, error_v: float, current_a: float) -> None:
    knot.step.noise[u.NEG_LITHIUM] += (_UNSEEN * scales.capacity_ah) ** 2
    if abs(current_a) > RESTING_C_RATE * scales.capacity_ah:  # the cause may be a lead or a contact
        knot.step.noise[u.RESISTANCE] += (error_v / current_a) ** 2


def moved_zero(knot: Record, scales: Record, by_um: float, *, given: bool = False) -> None:
    knot.step.shift[u.ZERO] += by_um
    knot.step.noise[u.ZERO] += (_GIVEN_ZERO_SD_UM if given else ANY_ZERO_SWINGS * scales.swing_um) ** 2
    knot.zero_moved = True

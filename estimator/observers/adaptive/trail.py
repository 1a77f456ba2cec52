"""The recent past, as marks about 20 s apart, for the checks that look for a shape in time.

    Corrections    C = Σ k e,  its variance = Σ k S,  k = S / (S + R)
    Growth         C + the zero's drift − what the model's passing error has faded by

e is the error of a forecast of the thickness, S its variance and R the gauge's noise. So C sums what the
filter had to add to its own forecasts. Where the model holds, those corrections are independent, and C over
any window can be judged by its deviation. Growth widens the error budget, so the variance is kept for a
misfit of 1.
"""

import math

from estimator.compiled import Record, kernel, layout
from estimator.observers.adaptive.yardsticks import RESTING_C_RATE, SETTLING_S

MARKS, READINGS = 256, 32
TIME, GROWN, CORRECTED, VARIANCE, MISFIT, RISK, TRAVEL, SWELLING, READING, VOLTAGE, KELVIN = COLUMNS = range(
    11
)
# The window that holds the most evidence of something. Its size is in µm or V, and is 0 if there is none.
_WINDOW = layout(since_s=(), size=(), sds=())
TRAIL = layout(
    # `risk_ah` is the charge that could have plated, and `travel_um` how far the model's swelling has moved.
    now=layout(time_s=(), grown_um=(), corrected_um=(), variance=(), misfit=(), risk_ah=(), travel_um=()),
    voltages=(2,),  # the sum and the count, since the last mark
    marks=(MARKS, len(COLUMNS)),
    count=(),
    marked_ah=(),
    growing_since=(),  # these two are counts of marks
    resting_since=(),
    risk_since_s=(),
    followed_s=(),  # when the gauge was first seen to follow the cell, and when its scale was known
    scaled_s=(),
    readings=(READINGS, 3),  # the time, the growth and the reading, at each of the gauge's latest
    reading_count=(),
    plating=_WINDOW,
    swelling=_WINDOW,
    plateau=_WINDOW,
    least_um=(),  # the least growth that would now be taken for metal
)

_MARK_S, _MARK_CAPACITIES = SETTLING_S / 3, 0.004
_RECENT_MARKS = 45  # a quarter of an hour
_FOLLOWED_SWINGS = 0.03


def begin(trail: Record) -> None:
    trail.least_um, trail.followed_s, trail.scaled_s = math.nan, math.inf, math.inf


@kernel
def note_reading(trail: Record, reading_um: float, error_um: float) -> None:
    """Before it is used."""
    row = int(trail.reading_count) % READINGS
    for column, value in enumerate((trail.now.time_s, trail.now.grown_um + error_um, reading_um)):
        trail.readings[row, column] = value
    trail.reading_count += 1


@kernel
def add_growth(trail: Record, by_um: float) -> None:
    trail.now.grown_um += by_um
    trail.now.corrected_um += by_um


@kernel
def note_correction(trail: Record, gauge: Record) -> float:
    """Returns it."""
    gain = gauge.variance / (gauge.variance + gauge.noise)
    correction_um = gain * (gauge.measured - gauge.forecast)
    add_growth(trail, correction_um)
    trail.now.variance += gain * gauge.variance / trail.now.misfit**2
    return correction_um


@kernel
def recent_growth_um(trail: Record) -> float:
    lag = int(min(trail.count - trail.growing_since, _RECENT_MARKS))
    return trail.now.grown_um - trail.marks[int(trail.count - lag) % MARKS, GROWN] if lag else 0.0


def forget_growth(trail: Record) -> None:
    """After a break in the thickness, which no window may span."""
    trail.growing_since, trail.reading_count = trail.count, 0
    note_reading(trail, math.nan, 0.0)


@kernel
def mark(
    trail: Record, scales: Record, state: Record, voltage_v: float, gauge: Record, throughput_ah: float
) -> bool:
    """Take in a sample and the gauge's line, and say whether they have made a mark."""
    now, marks, row, capacity_ah = trail.now, trail.marks, int(trail.count) % MARKS, scales.capacity_ah
    if abs(state.current_a) > RESTING_C_RATE / 5 * capacity_ah or math.isnan(voltage_v):
        trail.resting_since = trail.count + 1
    else:
        trail.voltages[0], trail.voltages[1] = trail.voltages[0] + voltage_v, trail.voltages[1] + 1
    is_soon = trail.count and now.time_s < marks[row - 1, TIME] + _MARK_S
    if is_soon and throughput_ah < trail.marked_ah + _MARK_CAPACITIES * capacity_ah:
        return False
    now.travel_um += abs(gauge.resting - marks[row - 1, SWELLING]) if trail.count else 0.0
    if throughput_ah > capacity_ah / 2:
        trail.scaled_s = min(trail.scaled_s, now.time_s)
    has_followed = now.travel_um > max(_FOLLOWED_SWINGS * scales.swing_um, 2 * abs(now.corrected_um))
    trail.followed_s = min(trail.followed_s, now.time_s if has_followed else trail.scaled_s)
    sums = now.time_s, now.grown_um, now.corrected_um, now.variance, now.misfit, now.risk_ah, now.travel_um
    levels = gauge.resting, gauge.forecast, trail.voltages[0] / trail.voltages[1], state.temperature_k
    for column, value in enumerate((*sums, *levels)):
        marks[row, column] = value
    trail.count, trail.marked_ah = trail.count + 1, throughput_ah
    return True

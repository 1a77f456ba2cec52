"""The recent past, kept for the checks that look for a shape in time: growth, and a plateau in the voltage.

    Corrections    C = Σ k e,  its variance = Σ k S,  k = S / (S + R)
    Growth         C + the zero's drift − what the model's passing error has faded by
    A plateau      shows as V(t) − 2 V(t − w) + V(t − 2 w) < 0, at rest after a charge

e is the error of a forecast of the thickness, S its variance and R the gauge's noise. So C sums what the
filter had to add to its own forecasts. Where the model holds, those corrections are independent, and C over
any window can be judged by its deviation. Growth widens the error budget, so that deviation is scaled back to
the budget at the window's start. V is the voltage, and w the length of a window.
"""

import math

import numpy as np

from estimator.compiled import Record, kernel, layout
from estimator.observers.adaptive.yardsticks import RESTING_C_RATE, SETTLING_S

MARKS, READINGS = 256, 32
_MARK = layout(
    time_s=(), grown_um=(), corrected_um=(), variance=(), misfit=(), risk_ah=(), voltage_v=(), kelvin=()
)
# The window that holds the most evidence of something. Its size is in µm or V, and is 0 if there is none.
WINDOW = layout(since_s=(), size=(), sds=())
TRAIL = layout(
    now=_MARK,  # with sums of the voltage and its readings, which a mark turns into a mean
    voltages=(),
    marks=(MARKS, len(_MARK)),
    count=(),
    growing_since=(),  # these two are counts of marks
    resting_since=(),
    risk_since_s=(),
    marked_ah=(),
    readings=(READINGS, 3),  # the time, the growth and the reading, at each of the gauge's latest
    reading_count=(),
    plating=WINDOW,
    swelling=WINDOW,
    plateau=WINDOW,
    least_um=(),  # the least growth that would now be taken for metal
)
_TIME, _GROWN, _CORRECTED, _VARIANCE, _MISFIT, _RISK, _VOLTAGE, _KELVIN = range(len(_MARK))

_MARK_S, _MARK_CAPACITIES = SETTLING_S / 3, 0.004
_LAGS = np.unique(np.geomspace(2, MARKS - 1, 24).astype(np.int64))
_USUAL_LAG = 20  # about as long as a deposit takes to show

PLATING_SDS, SWELLING_SDS = 3.2, 4.0
LEAST_METAL = 0.005  # of the capacity
_LEAST_RESIDUALS = 7.0  # of the calibration, as a real gauge's errors have long tails
LEAST_SWELLING = 0.1  # of the swing
_PLATEAU_SDS = 5.0
_MOST_OF = 0.85
_LEAST_SWELLING_S = 5 * SETTLING_S
_LEAST_QUICKENING_V, MOST_PLATEAU_V = 0.004, 0.15
_MOST_ENTROPIC_V_PER_K = 5e-4


@kernel
def note_reading(trail: Record, reading_um: float, error_um: float) -> None:
    """Before it is used."""
    row = int(trail.reading_count) % READINGS
    trail.readings[row, 0], trail.readings[row, 1] = trail.now.time_s, trail.now.grown_um + error_um
    trail.readings[row, 2] = reading_um
    trail.reading_count += 1


@kernel
def add_growth(trail: Record, by_um: float) -> None:
    trail.now.grown_um += by_um
    trail.now.corrected_um += by_um


@kernel
def note_correction(trail: Record, gauge: Record) -> float:
    """Returns the growth."""
    gain = gauge.variance / (gauge.variance + gauge.noise)
    add_growth(trail, gain * (gauge.measured - gauge.forecast))
    trail.now.variance += gain * gauge.variance / trail.now.misfit**2
    return gain * (gauge.measured - gauge.forecast)


def forget_growth(trail: Record) -> None:
    """After a break in the thickness, which no window may span."""
    trail.growing_since, trail.reading_count = trail.count, 0
    note_reading(trail, math.nan, 0.0)
    trail.plating.size = trail.swelling.size = 0.0


@kernel
def mark(trail: Record, state: Record, voltage_v: float, capacity_ah: float, throughput_ah: float) -> bool:
    """Take in a sample, and say whether it has made a mark."""
    now, marks, row = trail.now, trail.marks, int(trail.count) % MARKS
    if abs(state.current_a) > RESTING_C_RATE / 5 * capacity_ah or math.isnan(voltage_v):
        trail.resting_since = trail.count + 1
    else:
        now.voltage_v, trail.voltages = now.voltage_v + voltage_v, trail.voltages + 1
    is_soon = trail.count and now.time_s < marks[row - 1, _TIME] + _MARK_S
    if is_soon and throughput_ah < trail.marked_ah + _MARK_CAPACITIES * capacity_ah:
        return False
    marks[row, _TIME], marks[row, _GROWN], marks[row, _VARIANCE] = now.time_s, now.grown_um, now.variance
    marks[row, _RISK], marks[row, _KELVIN], marks[row, _CORRECTED] = (
        now.risk_ah,
        state.temperature_k,
        now.corrected_um,
    )
    marks[row, _MISFIT], marks[row, _VOLTAGE] = now.misfit, now.voltage_v / trail.voltages
    trail.count, trail.marked_ah = trail.count + 1, throughput_ah
    return True


@kernel
def find_growth(trail: Record, scales: Record, metal_um_per_ah: float, swing_um: float) -> None:
    """`metal_um_per_ah` is what lithium adds by plating, in place of entering the graphite."""
    marks, last = trail.marks, int(trail.count - 1) % MARKS
    trail.plating.sds = 0.0
    residual_um = 1e6 * scales.known.expansion_m * swing_um / scales.swing_um
    least_um = max(LEAST_METAL * scales.capacity_ah * metal_um_per_ah, _LEAST_RESIDUALS * residual_um)
    trail.least_um, steepest = math.nan, 0.0
    is_at_risk = marks[last, _RISK] > marks[last - 1, _RISK]
    for lag in _LAGS:
        if lag >= trail.count - trail.growing_since:
            break
        first, since_s = last - lag, marks[last - lag, _TIME]
        grown_um = marks[last, _GROWN] - marks[first, _GROWN]
        sd_um = marks[first, _MISFIT] * math.sqrt(marks[last, _VARIANCE] - marks[first, _VARIANCE])
        if not sd_um:
            continue
        if lag <= _USUAL_LAG:
            trail.least_um = max(least_um, PLATING_SDS * sd_um)
        corrected_um = marks[last, _CORRECTED] - marks[first, _CORRECTED]
        sds = corrected_um / sd_um
        most_um = metal_um_per_ah * (marks[last, _RISK] - marks[first, _RISK])
        is_at_risk &= marks[first + 1, _TIME] >= trail.risk_since_s
        if is_at_risk and least_um < grown_um < 2 * most_um and sds > max(PLATING_SDS, trail.plating.sds):
            trail.plating.size, trail.plating.sds = grown_um, sds
            # A window that starts long before the growth can be as significant, so it is shortened.
            first = last
            while marks[last, _GROWN] - marks[first, _GROWN] < _MOST_OF * grown_um:
                first -= 1
            trail.plating.since_s = marks[first, _TIME]
        is_lasting = marks[last, _TIME] - since_s >= _LEAST_SWELLING_S
        late_um = marks[last, _CORRECTED] - marks[last - lag // 2, _CORRECTED]
        is_steady = min(late_um, corrected_um - late_um) > corrected_um / 5
        is_large = min(corrected_um, 2 * grown_um) > LEAST_SWELLING * swing_um
        steepness = corrected_um / math.sqrt(marks[last, _TIME] - since_s)
        if is_lasting and is_steady and is_large and sds > SWELLING_SDS and steepness > steepest:
            # The model's errors go to and fro, so a return from a dip is no growth.
            before_um = -math.inf
            for earlier in range(lag, int(min(trail.count - trail.growing_since, MARKS))):
                before_um = max(before_um, marks[last - earlier, _CORRECTED])
            if marks[last, _CORRECTED] - before_um > _MOST_OF * LEAST_SWELLING * swing_um:
                # The fit has hidden some of it from the one sum, and the other counts some twice.
                trail.swelling.since_s, trail.swelling.size = since_s, (corrected_um + grown_um) / 2
                steepest = steepness


@kernel
def find_plateau(trail: Record, noise_v2: float) -> None:
    """A relaxing voltage falls ever more slowly. One that quickens has come to the end of a plateau."""
    marks, last = trail.marks, int(trail.count - 1) % MARKS
    sd_v = math.sqrt(6 * noise_v2 / max(trail.voltages, 1.0))
    for lag in _LAGS:
        if 2 * lag >= min(trail.count - trail.resting_since, MARKS):
            break
        middle, first = last - lag, last - 2 * lag
        late_s, early_s = (
            marks[last, _TIME] - marks[middle, _TIME],
            marks[middle, _TIME] - marks[first, _TIME],
        )
        early_v = max(marks[first, _VOLTAGE] - marks[middle, _VOLTAGE], 0.0)
        quickening_v = marks[middle, _VOLTAGE] - marks[last, _VOLTAGE] - early_v * max(late_s / early_s, 1.0)
        heat_v = _MOST_ENTROPIC_V_PER_K * abs(marks[last, _KELVIN] - marks[middle, _KELVIN])
        least_v = max(_LEAST_QUICKENING_V + heat_v, _PLATEAU_SDS * sd_v, trail.plateau.size)
        if least_v < quickening_v < MOST_PLATEAU_V:
            trail.plateau.since_s, trail.plateau.size = marks[middle, _TIME], quickening_v

"""Checks on the whole fit: whether the model follows each sensor, and if not, the likely cause.

    Voltage's agreement    Σ clip(Δy sign Δŷ, ±|Δŷ|) / Σ |Δŷ|
    Gauge's gain           Σ Δy sign Δŷ / Σ |Δŷ|

Δy is a reading's change from one recent knot to the next, less any thermal expansion. Δŷ is the change that
the charge and the current should have caused. Neither has a prior to hold it near 1.
"""

import math

import numpy as np

from estimator.compiled import Array, Box, Record, boxed, entry
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.checks.evidence import Finding
from estimator.observers.adaptive.smoothing.history import RECENT_KNOTS, History
from estimator.observers.messages import Health

_LEAST_EVIDENCE_V = 0.08
_LEAST_EVIDENCE_SWINGS = 0.12
_SOME = 0.1  # of that
# A measured cell of the right type shows a misfit of 2 to 6.
_MOST_MISFITS = 14.0 * np.array([1, 2])  # of voltage and of expansion
_MOST_TIMES_RESIDUAL = 4.0
_MOST_JUMPS = 3  # a gauge with the wrong scale seems to jump all the time
_LEAST_LOSS = -0.15
_GAINS = (0.25, 2.5)
_REVERSED = -_GAINS[0]

WRONG_CELL = Finding(
    "wrong_voltage",
    "no ageing explains the voltage: the cell file is likely for another cell, or the current is not in A",
)
WRONG_SWELLING = Finding(
    "wrong_gauge", "the expansion does not follow this cell's curves: check the fixture, and the cell file"
)
_REVERSED_CURRENT = (
    "the voltage moves against the current, whose sign is likely reversed or missing: positive must charge"
)
_REVERSED_GAUGE = "the cell gets thinner where it should swell, so the gauge's sign is likely reversed"
_IDLE_GAUGE = "the gauge hardly moves with the cell: check that it touches the cell, and its unit"
_LOUD_GAUGE = "the gauge moves far more than this cell swells: check the cell file, and its unit"


def follows_the_current(history: History, scales: Record, knots: int) -> bool:
    """Whether the voltage has been seen to, in so many of the latest knots."""
    return _agreements(boxed(scales), history.knots[-knots:], history.lines[-knots:], _SOME)[0] > -_REVERSED


def misfits(
    history: History, scales: Record, health: Health, lost_knots: int
) -> tuple[Finding | None, Finding | None]:
    """Of the voltage, and of the thickness. None where the model fits."""
    knots, lines = history.knots[-RECENT_KNOTS:], history.lines[-RECENT_KNOTS:]
    most = np.maximum(
        _MOST_MISFITS, _MOST_TIMES_RESIDUAL * (1 + 2 * scales.known.plateau) * scales.least_misfits
    )
    voltage_excess, expansion_excess = (scales.voltage_misfit, scales.expansion_misfit) / most
    expansion_excess /= max(1.0, history.path[-1, u.GAIN])
    impossible = _impossible(health, 1 - history.settled[[*u.AMOUNTS]] / scales.new_ah / 2)
    # A cell that is larger than its file, and swells in another way too, is another cell.
    impossible |= bool(scales.gauge_aside and (health.lli or 0) < _LEAST_LOSS / 2)
    # It takes less evidence to explain a misfit than to raise an alarm.
    jumpy = np.count_nonzero(knots["zero_moved"]) > _MOST_JUMPS
    caution = _SOME if impossible or jumpy or max(voltage_excess, expansion_excess) > 1 else 1.0
    agreement, gain = _agreements(boxed(scales), knots, lines, caution)
    if lost_knots:  # the good readings before a lost state would outweigh those since
        since = _agreements(boxed(scales), knots[-lost_knots:], lines[-lost_knots:], caution)[0]
        agreement = np.fmin(agreement, since)
    voltage = gauge = None
    if agreement < _REVERSED:
        voltage = Finding("wrong_voltage", _REVERSED_CURRENT)
    elif impossible or voltage_excess > 1:
        voltage = WRONG_CELL
    if gain > _GAINS[1] * max(1.0, history.settled[u.GAIN]):
        gauge = Finding("wrong_gauge", _LOUD_GAUGE)
    elif gain < _GAINS[0]:
        gauge = Finding("wrong_gauge", _REVERSED_GAUGE if gain < _REVERSED else _IDLE_GAUGE)
    elif expansion_excess > 1 / (1 + scales.gauge_aside):
        gauge = WRONG_SWELLING
    return voltage, gauge


@entry
def _agreements(scales_box: Box, knots: Box, lines: Box, caution: float) -> tuple[float, float]:
    """The voltage's agreement and the gauge's gain. Each is NaN until it shows."""
    scales, agreed_v, travel_v, agreed_um, travel_um = scales_box[0], 0.0, 0.0, 0.0, 0.0
    for index in range(1, len(knots)):
        knot, voltage, before, gauge = knots[index], lines[index, 0], lines[index - 1, 1], lines[index, 1]
        v_per_ah = min(max(voltage.slopes[u.NEG_LITHIUM], 0.0), 2 / scales.capacity_ah)
        change_a = knot.state.current_a - knots[index - 1].state.current_a
        expected_v = v_per_ah * knot.charge_ah + scales.resistance_ohm * change_a
        seen_v = voltage.measured - lines[index - 1, 0].measured
        if not (knot.restarted or knot.at_onset or knots[index - 1].at_onset or math.isnan(seen_v)):
            agreed_v += min(max(seen_v * np.sign(expected_v), -abs(expected_v)), abs(expected_v))
            travel_v += abs(expected_v)
        seen_um = (
            gauge.measured - before.measured - gauge.slopes[u.THERMAL_GAIN] + before.slopes[u.THERMAL_GAIN]
        )
        if not (knot.restarted or knot.zero_moved or knot.swelling or math.isnan(seen_um)):
            agreed_um += seen_um * np.sign(gauge.resting - before.resting)
            travel_um += abs(gauge.resting - before.resting)
    return (
        agreed_v / travel_v if travel_v > caution * _LEAST_EVIDENCE_V else math.nan,
        agreed_um / travel_um if travel_um > caution * _LEAST_EVIDENCE_SWINGS * scales.swing_um else math.nan,
    )


def _impossible(health: Health, most_losses: Array) -> bool:
    """No cell grows much, or loses half of what it had before the oldest knot."""
    losses = np.array([health.lli, health.lam_neg, health.lam_pos], float)
    sds = np.array([health.lli_sd, health.lam_neg_sd, health.lam_pos_sd], float)
    return bool(np.any((losses + sds < _LEAST_LOSS) | (losses - sds > most_losses)))

"""Says when the model does not fit, and the likely cause.

    Voltage's agreement    Σ clip(Δy sign Δŷ, ±|Δŷ|) / Σ |Δŷ|
    Gauge's gain           Σ Δy sign Δŷ / Σ |Δŷ|

Δy is a reading's change from one recent knot to the next, less any thermal expansion. Δŷ is the change that
the charge and the current should have caused.
"""

import math
from collections.abc import Callable

import numpy as np

from estimator.model.compiled import Box, Record, boxed, kernel
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.smoothing.history import History
from estimator.observers.messages import Event, Health

_RECENT_KNOTS = 96
_GOOD_FITS_TO_CLEAR = 12
_LEAST_EVIDENCE_V = 0.08
_LEAST_EVIDENCE_SWINGS = 0.12
# A measured cell of the right type shows a misfit of 2 to 6.
_MOST_MISFITS = (14.0, 25.0)  # of voltage and of expansion
_MOST_TIMES_CALIBRATED = (4.0, 10.0)  # the second for LFP, whose voltage depends far more on its history
_MOST_JUMPS = 3  # a gauge with the wrong scale seems to jump all the time
_LEAST_LOSS, _FOREIGN_LOSS = -0.15, -0.07
_MOST_LOSSES = (0.5, 0.85)  # at a cold start, and in a cell that was followed there
_GAINS = (0.25, 2.5)
_FITS_TO_TRUST_THE_GAUGE = 48
_RECOVERED = 0.6  # of the most misfit

_REVERSED_CURRENT = (
    "the voltage moves against the current, whose sign is likely reversed: positive must charge"
)
_REVERSED_GAUGE = "the cell gets thinner where it should swell, so the gauge's sign is likely reversed"
_IDLE_GAUGE = "the gauge hardly moves with the cell: check that it touches the cell, and its unit"
_LOUD_GAUGE = "the gauge moves far more than this cell swells: check the cell file, and its unit"
_WRONG_CELL = (
    "no ageing explains the voltage: the cell file is likely for another cell, or the current is not in A"
)
_WRONG_SWELLING = "the expansion does not follow this cell's curves: check the fixture, and the cell file"


class Diagnosis:
    """Names each cause once, and clears only after a run of good fits."""

    def __init__(self, report: Callable[[Event], None], *, built_in: bool) -> None:
        self._report = report
        self._advice = "; run swellbench calibrate to make a file for your cell" if built_in else ""
        self._causes: set[str] = set()
        self._good_fits = self._good_gauge_fits = 0
        self._patience = _FITS_TO_TRUST_THE_GAUGE
        self.mismatched = self.gauge_mismatched = False

    def review(self, cause: str | None, gauge_cause: str | None, scales: Record) -> None:
        """Takes the gauge back in, once it fits again."""
        self._good_fits = 0 if cause else self._good_fits + 1
        if cause and cause not in self._causes:
            self._causes.add(cause)
            self._report(Event("error", "mismatch", cause + (self._advice if cause == _WRONG_CELL else "")))
        elif self._causes and self._good_fits >= _GOOD_FITS_TO_CLEAR:
            self._causes.clear()
            if not gauge_cause and not self.gauge_mismatched:
                scales.gauge_aside = False
            self._report(Event("info", "mismatch_cleared", "the model fits again"))
        self.mismatched = bool(self._causes)
        if scales.gauge_aside and not self.mismatched:
            self._review_gauge(gauge_cause, scales)

    def _review_gauge(self, cause: str | None, scales: Record) -> None:
        self._good_gauge_fits = 0 if cause else self._good_gauge_fits + 1
        if not self.gauge_mismatched:
            self.gauge_mismatched, self._good_gauge_fits = True, 0
            message = f"{cause or _WRONG_SWELLING}. The gauge is set aside, and the voltage is used alone"
            self._report(Event("warning", "gauge_mismatch", message))
        elif self._good_gauge_fits >= self._patience:
            self.gauge_mismatched = scales.gauge_aside = False
            self._patience *= 2  # so that a gauge on the edge does not come and go all day
            self._report(Event("info", "gauge_mismatch_cleared", "the thickness fits again, and is used"))


def likely_causes(history: History, scales: Record, health: Health) -> tuple[str | None, str | None]:
    """Of a misfit in the voltage, and of one in the thickness. None where the model fits."""
    knots, lines = history.knots[-_RECENT_KNOTS:], history.lines[-_RECENT_KNOTS:]
    most = np.maximum(
        _MOST_MISFITS, _MOST_TIMES_CALIBRATED[int(scales.flat_positive)] * scales.least_error_scales
    )
    voltage_excess, expansion_excess = (scales.voltage_error_scale, scales.expansion_error_scale) / most
    impossible = _impossible(health, _MOST_LOSSES[not history.is_whole])
    # A cell that is larger than its file, and swells in another way too, is another cell.
    impossible |= bool(scales.gauge_aside and not scales.calibrated and (health.lli or 0) < _FOREIGN_LOSS)
    # It takes less evidence to explain a misfit than to raise an alarm.
    jumpy = np.count_nonzero(knots["stretch"]["zero_variance"]) > _MOST_JUMPS
    caution = 0.1 if impossible or jumpy or max(voltage_excess, expansion_excess) > 1 else 1.0
    cause = gauge_cause = None
    if _voltage_agreement(boxed(scales), knots, lines, caution) < -0.3:
        cause = _REVERSED_CURRENT
    elif impossible or voltage_excess > 1:
        cause = _WRONG_CELL
    gain = _gauge_gain(boxed(scales), knots, lines, caution)
    if gain > _GAINS[1] * max(1.0, history.settled_gain):
        gauge_cause = _LOUD_GAUGE
    elif gain < _GAINS[0]:
        gauge_cause = _REVERSED_GAUGE if gain < -0.3 else _IDLE_GAUGE
    elif expansion_excess > (_RECOVERED if scales.gauge_aside else 1):
        gauge_cause = _WRONG_SWELLING
    return cause, gauge_cause


@kernel
def _voltage_agreement(scales: Box, knots: Box, lines: Box, caution: float) -> float:
    """From 1, when the voltage follows the current, to −1 when it opposes it. NaN until that shows."""
    agreed_v = travel_v = 0.0
    for index in range(1, len(knots)):
        before, knot = knots[index - 1], knots[index]
        v_per_ah = min(max(lines[index, 0].slopes[u.NEG_LITHIUM], 0.0), 2 / scales[0].capacity_ah)
        change_a, seen_v = (
            knot.load.current_a - before.load.current_a,
            knot.voltage.value - before.voltage.value,
        )
        expected_v = v_per_ah * knot.stretch.charge_ah + scales[0].resistance_ohm * change_a
        if not (knot.stretch.gap_s or math.isnan(seen_v)):
            agreed_v += min(max(seen_v * np.sign(expected_v), -abs(expected_v)), abs(expected_v))
            travel_v += abs(expected_v)
    return math.nan if travel_v < caution * _LEAST_EVIDENCE_V else agreed_v / travel_v


@kernel
def _gauge_gain(scales: Box, knots: Box, lines: Box, caution: float) -> float:
    """The gauge's movement over the model's, with no prior to hold it near 1. NaN until that shows."""
    agreed_um = travel_um = 0.0
    for index in range(1, len(knots)):
        before, line, stretch = lines[index - 1, 1], lines[index, 1], knots[index].stretch
        thermal_um = line.slopes[u.THERMAL_GAIN] - before.slopes[u.THERMAL_GAIN]
        seen_um = knots[index].expansion.value - knots[index - 1].expansion.value - thermal_um
        if not (stretch.gap_s or stretch.zero_variance or math.isnan(seen_um)):
            agreed_um += seen_um * np.sign(line.resting - before.resting)
            travel_um += abs(line.resting - before.resting)
    least_um = caution * _LEAST_EVIDENCE_SWINGS * scales[0].swing_um
    return math.nan if travel_um <= least_um else agreed_um / travel_um


def _impossible(health: Health, most: float) -> bool:
    losses = (
        (health.lli, health.lli_sd),
        (health.lam_neg, health.lam_neg_sd),
        (health.lam_pos, health.lam_pos_sd),
    )
    return any(not _LEAST_LOSS - sd < loss < most + sd for loss, sd in losses if loss and sd)

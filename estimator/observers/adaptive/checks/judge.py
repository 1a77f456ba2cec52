"""The one place that decides between the checks' rival explanations, and tells the user."""

from collections.abc import Callable
from typing import Any, get_args

from estimator.cells.document import builtin_names
from estimator.cells.parameters import Cell
from estimator.compiled import Record
from estimator.observers.adaptive.checks.evidence import Finding, Reported, Seen
from estimator.observers.adaptive.checks.jumps import GaugeCheck, VoltageCheck
from estimator.observers.adaptive.checks.misfit import WRONG_CELL, WRONG_SWELLING
from estimator.observers.adaptive.checks.plating import PlatingCheck
from estimator.observers.adaptive.checks.swap import SwapCheck
from estimator.observers.adaptive.checks.swelling import SwellingCheck
from estimator.observers.adaptive.smoothing.history import RECENT_KNOTS
from estimator.observers.messages import Event

_GOOD_FITS_TO_CLEAR = 12
_REPORTED = get_args(Reported)


class Judge:
    """It names each lasting cause once, and clears it only after a run of good fits."""

    def __init__(self, cell: Cell, report: Callable[[Event], None]) -> None:
        self._report = report
        self._voltage, self._gauge, self._swap = VoltageCheck(), GaugeCheck(cell), SwapCheck()
        self._plating, self._swelling = PlatingCheck(cell), SwellingCheck(cell)
        is_builtin = cell.name in builtin_names()
        self._advice = "; run swellbench calibrate to make a file for your cell" * is_builtin
        self._causes: set[str] = set()
        self._good_fits = self._good_gauge_fits = 0
        self._patience = RECENT_KNOTS // 2
        self.mismatched = self.gauge_mismatched = False

    def of_sample(self, seen: Seen, *, probe_doubted: bool) -> list[Finding]:
        """What the observer is to act on."""
        tracker, voltage, gauge = seen.tracker, self._voltage.look(seen), self._gauge.look(seen)
        if self.mismatched:
            tracker.was_converged = False
        # A thermocouple that has come off seems to move the gauge.
        sure_gauge = None if self.gauge_mismatched or probe_doubted else gauge
        trusts_gauge = tracker.gauged and not (self.mismatched or seen.scales.gauge_aside or probe_doubted)
        has_jumped = bool(gauge and gauge.cause == "gauge_moved")
        # Metal explains what a voltage does after a hard charge, unless the gauge has jumped as well.
        metal = None if has_jumped else self._plating.look(seen, voltage, trusts_gauge=trusts_gauge)
        if metal and self.mismatched and metal.cause != "metal_gone":
            metal = None
        voltage = None if metal else voltage
        swap = self._swap.look(seen, voltage, sure_gauge) if tracker.was_converged else None
        swelling = (
            None if metal else self._swelling.look(seen, trusts_gauge=trusts_gauge, has_jumped=has_jumped)
        )
        if gauge and self.gauge_mismatched and gauge.cause == "reading_set_aside":
            gauge = None
        findings = [swap] if swap else list(filter(None, (voltage, gauge, metal, swelling)))
        for finding in findings:
            # A model that does not fit sees jumps all the time.
            is_expected = (self.mismatched and finding is not swelling) or (
                finding is gauge and self.gauge_mismatched
            )
            if finding.cause == "plating_seen":
                is_expected, tracker.metal.is_reported = tracker.metal.is_reported, True
                tracker.metal.sightings += not is_expected
            if finding.cause in _REPORTED and not is_expected:
                level: Any = "info" if finding.cause.endswith(("_over", "_unconfirmed")) else "warning"
                self._report(Event(level, finding.cause, finding.message))
        return findings

    def of_fit(self, voltage: Finding | None, gauge: Finding | None, scales: Record) -> None:
        """A misfit of the voltage explains one of the thickness. It takes the gauge back in, once it fits."""
        self._good_fits = 0 if voltage else self._good_fits + 1
        if voltage and voltage.message not in self._causes:
            self._causes.add(voltage.message)
            self._report(Event("error", "mismatch", voltage.message + self._advice * (voltage == WRONG_CELL)))
        # Bad data that is leaving the history spoils the thickness's fit for longer than the voltage's.
        elif self._causes and self._good_fits >= _GOOD_FITS_TO_CLEAR * (3 if gauge else 1):
            self._causes.clear()
            if not gauge and not self.gauge_mismatched:
                scales.gauge_aside = False
            self._report(Event("info", "mismatch_cleared", "the model fits again"))
        self.mismatched = bool(self._causes)
        if scales.gauge_aside and not self.mismatched:
            self._of_gauge_aside(gauge, scales)

    def _of_gauge_aside(self, gauge: Finding | None, scales: Record) -> None:
        self._good_gauge_fits = 0 if gauge else self._good_gauge_fits + 1
        if not self.gauge_mismatched:
            self.gauge_mismatched, self._good_gauge_fits = True, 0
            message = (gauge or WRONG_SWELLING).message
            message += ". The gauge is set aside, and the voltage is used alone"
            self._report(Event("warning", "gauge_mismatch", message))
        elif self._good_gauge_fits >= self._patience:
            self.gauge_mismatched = scales.gauge_aside = False
            self._patience *= 2  # so that a gauge on the edge does not come and go all day
            self._report(Event("info", "gauge_mismatch_cleared", "the thickness fits again, and is used"))

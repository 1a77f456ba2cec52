"""The adaptive observer: a tracker on every sample, under a fit to the history at every knot."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from estimator.cells.document import builtin_names
from estimator.cells.parameters import Array, Cell
from estimator.model.compiled import Box, bound, boxed, new_record
from estimator.model.records import ZERO_CELSIUS_K
from estimator.observers.adaptive.checks.diagnosis import Diagnosis, likely_causes
from estimator.observers.adaptive.checks.extrapolation import Extrapolation
from estimator.observers.adaptive.checks.innovations import JUMPED, OUTLIER, USED, accept_ungated
from estimator.observers.adaptive.checks.swap import LIFTED_UM, UNEXPLAINED_V, SwapWatch
from estimator.observers.adaptive.checks.thermocouple import Probe
from estimator.observers.adaptive.routine import CONVERGED_SD, DIVERGED_SD, ROUTINE, follow
from estimator.observers.adaptive.scales import scales_of
from estimator.observers.adaptive.smoothing import process_noise
from estimator.observers.adaptive.smoothing.history import History
from estimator.observers.adaptive.smoothing.knot_schedule import Schedule
from estimator.observers.adaptive.smoothing.priors import priors
from estimator.observers.adaptive.states import SCRATCH, Six, anode_error_v, read_states, widened
from estimator.observers.adaptive.tracker import Tracked, close_knot, go_on_from, new_tracker, track
from estimator.observers.adaptive.unknowns import temperature_error_k
from estimator.observers.adaptive.window import new_window, read_health
from estimator.observers.base import Observer, check_first_guesses
from estimator.observers.messages import QUALITIES, Estimate, Event, Health, Quality

_HEALTH_EVERY_S = 60.0
_KNOWN_CHARGE = 0.1  # what is left of its deviation, where a log shows when the current changed
# A voltage that stays this long where the model cannot put it is believed, and the state is not.
_LOST_AFTER_S = 60.0
_LOST_AFTER_READINGS = 4
_FITS_WITHOUT_THE_GAUGE = 3  # the error budget takes a few to settle


class AdaptiveObserver(Observer):
    """Learns the cell's health and the gauge's zero as it goes, and says how sure it is.

    It needs neither `soc` nor `expansion_zero_um`. If given, they are first guesses, good to 0.05 and 3 µm.
    `current_error_a` is one deviation of the current's offset; by default 0.3 % of the range in use.
    With `checks_probe`, a thermocouple that seems to have come off the cell is set aside.
    """

    name = "adaptive"

    def __init__(
        self,
        cell: Cell,
        *,
        soc: float | None = None,
        expansion_zero_um: float | None = None,
        ambient_c: float = 25.0,
        gap_s: float = 180.0,
        current_error_a: float | None = None,
        checks_probe: bool = False,
    ) -> None:
        super().__init__(cell, ambient_c=ambient_c, gap_s=gap_s)
        check_first_guesses(cell, soc, expansion_zero_um)
        if current_error_a is not None and not 0 <= current_error_a < math.inf:
            raise ValueError(f"current_error_a must be finite and not negative, not {current_error_a}")
        self._current_error_a = current_error_a
        self._probe = Probe(cell, self._report) if checks_probe else None
        self._first_guesses = soc, expansion_zero_um
        self._reset(*self._first_guesses)

    def _reset(self, soc: float | None = None, expansion_zero_um: float | None = None) -> None:
        """Knowing nothing of it but its file."""
        cell = self._cell
        self._scales = scales = scales_of(cell, self._current_error_a)
        self._swap = SwapWatch(float(scales.capacity_ah))
        self._history = History(self._constants, scales, priors(cell, scales, soc))
        self._tracker, self._window = new_tracker(scales), new_window(cell)
        self._schedule = Schedule(float(scales.capacity_ah), flat_positive=cell.has_flat_positive)
        self._diagnosis = Diagnosis(
            self._report, built_in=cell.name in builtin_names() and not scales.calibrated
        )
        self._extrapolation = Extrapolation(self._report)
        go_on_from(self._tracker, self._history.belief, self._history.spread)
        self._stretch = self._tracker.gathered.stretch
        boxes = [boxed(record) for record in (self._constants, scales, self._dynamics, self._tracker)]
        self._track = bound(track, *boxes)
        boxes += boxed(self._window), boxed(new_record(SCRATCH)), boxed(self._held)
        self._boxes = boxes
        self._read_states: Callable[[], tuple[Six, Six, float]] = bound(read_states, *boxes)
        self._routine = new_record(ROUTINE)
        self._follow_routine = bound(follow, *boxes, boxed(self._schedule.record), boxed(self._routine))
        self._gauged = expansion_zero_um is not None
        if expansion_zero_um is not None:
            process_noise.given_zero(self._stretch, expansion_zero_um)
        self._restarting = self._converged = self._after_gap = self._was_known = self._leapt = False
        self._outliers, self._agreed_s, self._started_s = 0, 0.0, 0.0
        self._health, self._health_s = Health(), -math.inf
        self._latest = Estimate("degraded")

    def _health_in_um(self) -> Health:
        return self._health

    def _begin_again(self) -> None:
        super()._begin_again()
        self._reset(*self._first_guesses)

    def _find_state(self, gap_s: float, voltage_v: float) -> None:
        if not math.isnan(gap_s):
            process_noise.gap(self._stretch, self._scales, gap_s)
        self._restarting, self._after_gap = True, not math.isnan(gap_s)
        if self._probe:
            self._probe.start_again()

    def _restart(self, gap_s: float, current_a: float, voltage_v: float, measured_k: float) -> None:
        super()._restart(
            gap_s, current_a, voltage_v, measured_k + (self._probe.offset_k if self._probe else 0.0)
        )
        self._believed_k(0.0, measured_k)  # the next reading is judged against this one

    def _believed_k(self, step_s: float, measured_k: float) -> float:
        if not self._probe or math.isnan(measured_k):
            return measured_k
        self._probe.read(step_s, measured_k, self._dynamics)
        believed_k = measured_k + self._probe.offset_k
        self.doubted_probe_c = believed_k - ZERO_CELSIUS_K if self._probe.doubted else None
        feared_k = believed_k + self._probe.unfelt_k
        self.feared_c = feared_k - ZERO_CELSIUS_K if self._probe.doubted or self._probe.unfelt_k else None
        return believed_k

    def _update(
        self,
        step_s: float,
        charge_ah: float,
        voltage_v: float,
        expansion_um: float,
        temperature_missing: bool,
    ) -> Estimate:
        # A reading is judged only where there is something to judge it against.
        judged_v = math.nan if self._restarting else voltage_v
        judged_um = math.nan if self._restarting or not self._gauged else expansion_um
        charge_doubt = _KNOWN_CHARGE if self._charge_is_known else 1.0
        tracked = self._track(step_s, charge_ah, judged_v, judged_um, temperature_missing, charge_doubt)
        if self._probe:
            self._check_probe(self._probe, step_s, charge_ah, voltage_v, expansion_um)
        return self._decide(tracked, charge_ah, voltage_v, expansion_um, temperature_missing)

    def _follow(self, readings: Array, results: Array, qualities: Array) -> tuple[int, Estimate | None]:
        if self._probe or self._restarting or self._after_gap or self._outliers:
            return 0, None
        routine = self._routine
        boxed(routine)[0] = (
            self._health_s + _HEALTH_EVERY_S,
            self._gauged,
            self._converged,
            0,
            self._swap.capacities,
            0,
        )
        done, tracked = self._follow_routine(readings, results, qualities)
        if done:
            self._swap.capacities, self._converged = float(routine.capacities), bool(routine.converged)
            self._was_known = (
                self._was_known or bool(routine.was_converged)
            ) and not self._diagnosis.mismatched
            self._agreed_s = float(readings[done, 0])
            if self._diagnosis.mismatched or self._diagnosis.gauge_mismatched:
                qualities[:done] = QUALITIES.index(self._quality(False))
        taken = readings[1 : done + 2]
        self._screen.pass_over(taken)
        latest = taken[-1].tolist()
        self._latest_s, self._model_current_a, self._voltage_v = latest[:3]
        self._model_time_s, self._charge_is_known = self._latest_s, False
        if done < len(readings) - 1:
            return done, self._decide(
                tracked, float(routine.charge_ah), latest[2], latest[4], math.isnan(latest[3])
            )
        values: list[Any] = [
            None if math.isnan(value) else value for value in results[done - 1, :14].tolist()
        ]
        self._latest = Estimate(QUALITIES[int(qualities[done - 1])], *values)
        return done, None

    def _decide(
        self,
        tracked: Tracked,
        charge_ah: float,
        voltage_v: float,
        expansion_um: float,
        temperature_missing: bool,
    ) -> Estimate:
        """What a sample that has been tracked calls for: a new start, a new zero, a fit, or nothing."""
        time_s, gauged, first = self._latest_s, self._gauged, not self._history
        (model_v, model_um), verdicts, progress = tracked
        self._swap.charge_passed(charge_ah)
        if self._after_gap and self._was_known:
            self._swap.voltage_moved(voltage_v - model_v, self._model_current_a, unwatched=True)
        self._after_gap = False
        self._check_voltage(verdicts[0], voltage_v, model_v)
        new_zero = self._check_gauge_reading(verdicts[1], expansion_um, model_um)
        if self._restarting or self._schedule.knot_due(time_s, self._model_current_a, progress) or new_zero:
            if sign := self._swap.sign(float(self._scales.voltage_error_scale)):
                message = f"{sign}, so this may be another cell: its state and health are found anew"
                self._report(Event("warning", "cell_swapped", message))
                self._reset()
                self._find_state(math.nan, voltage_v)
                return self._update(0.0, 0.0, voltage_v, expansion_um, temperature_missing)
            if self._restarting:
                self._start_again(voltage_v)
            else:
                self._refit()
        elif time_s >= self._health_s + _HEALTH_EVERY_S:
            self._refresh_health()

        values, deviations, doubt = self._read_states()
        self._converged = doubt < (DIVERGED_SD if self._converged else CONVERGED_SD)
        self._was_known = (self._was_known or self._converged) and not self._diagnosis.mismatched
        missing = temperature_missing or math.isnan(voltage_v + expansion_um) or OUTLIER in verdicts
        forecasts = None if first else model_v, model_um if gauged and not first else None
        self._latest = Estimate(
            self._quality(missing, converged=self._converged), *values, *forecasts, *deviations
        )
        return self._latest

    def _stale(self, age_s: float) -> Estimate:
        estimate = widened(self._latest, self._scales, self._model_current_a, age_s)
        return replace(estimate, quality=self._quality(True))

    def _believed(self) -> tuple[Box, float]:
        *_, tracker, _, scratch, _ = self._boxes
        return scratch["held"], temperature_error_k(tracker["belief"]["means"][0])

    def _anode_error_v(self, dynamics: Box) -> tuple[float, float]:
        cell, scales, _, *others = self._boxes
        return anode_error_v(self._tracker), read_states(cell, scales, dynamics, *others)[1][-1]

    def _without_state(self) -> Estimate:
        return Estimate(self._quality(True))

    def _check_probe(
        self, probe: Probe, step_s: float, charge_ah: float, voltage_v: float, expansion_um: float
    ) -> None:
        model = self._tracker, self._scales, self._converged and not self._diagnosis.mismatched
        probe.thermometers.read_gauge(step_s, charge_ah, expansion_um, *model)
        probe.thermometers.read_voltage(voltage_v, probe.offset_k, *model)

    def _check_voltage(self, verdict: int, voltage_v: float, model_v: float) -> None:
        if verdict == USED:
            self._outliers, self._agreed_s = 0, self._latest_s
        if verdict != OUTLIER:
            return
        if not self._outliers:  # a model that goes wrong does so little by little
            self._leapt = abs(voltage_v - model_v) > UNEXPLAINED_V
        self._outliers += 1
        patience_s = min(_LOST_AFTER_S, self._agreed_s - self._started_s)
        if self._outliers < _LOST_AFTER_READINGS or self._latest_s - self._agreed_s < patience_s:
            self._screen.set_aside("voltage_v", voltage_v, f"{model_v:.3f} was expected")
            return
        self._warn(
            "state_lost", f"the voltage stays at {voltage_v:.3f} V, not {model_v:.3f} V: starting again"
        )
        if self._was_known and self._leapt:
            self._swap.voltage_moved(voltage_v - model_v, self._model_current_a, unwatched=False)
        process_noise.lost_state(self._stretch, self._scales, voltage_v - model_v, self._model_current_a)
        self._restarting = True

    def _check_gauge_reading(self, verdict: int, expansion_um: float, model_um: float) -> bool:
        """Returns whether the zero has to be found, at the gauge's first reading or after a jump."""
        in_use = not self._diagnosis.gauge_mismatched
        measurand, per_um = self._cell.measurand, self._cell.reading_per_um
        if verdict == OUTLIER and in_use:
            self._screen.set_aside(
                measurand.field, per_um * expansion_um, f"{per_um * model_um:.1f} was expected"
            )
        if verdict == JUMPED and in_use:
            jump = f"{per_um * (expansion_um - model_um):+.0f} {measurand.unit}"
            self._warn("gauge_moved", f"the gauge jumped by {jump}: its zero is moved")
            if self._was_known and abs(expansion_um - model_um) > LIFTED_UM and self.doubted_probe_c is None:
                self._swap.gauge_moved(float(self._scales.voltage_error_scale))
        if verdict != JUMPED and (self._gauged or math.isnan(expansion_um)):
            return False
        self._gauged = True
        process_noise.moved_zero(self._stretch, self._scales, expansion_um - model_um)
        accept_ungated(self._tracker.expansion, self._tracker.sample.expansion, expansion_um)
        self._tracker.residual_count = 0.0
        return True

    def _warn(self, code: str, message: str) -> None:
        if not self._diagnosis.mismatched:  # a model that does not fit sees such things all the time
            self._report(Event("warning", code, message))

    def _start_again(self, voltage_v: float) -> None:
        process_noise.unseen_current(self._stretch, self._scales, self._model_current_a)
        accept_ungated(self._tracker.voltage, self._tracker.sample.voltage, voltage_v)
        self._restarting, self._outliers = False, 0
        self._started_s = self._agreed_s = self._latest_s
        self._schedule.restart(self._latest_s, self._model_current_a)
        self._refit()

    def _refit(self) -> None:
        history, mismatched = self._history, self._diagnosis.mismatched
        close_knot(boxed(self._constants), boxed(self._scales), boxed(self._tracker))
        history.add(self._tracker.gathered, trusted=not mismatched)
        self._fit(widely=self._schedule.search_due(len(history), mismatched or history.in_doubt))
        causes = likely_causes(history, self._scales, self._health)
        if any(causes) and self._gauged and not self._scales.gauge_aside:
            # A bad gauge can spoil the voltage's fit too, so any misfit is tried without it first.
            self._scales.gauge_aside = True
            for _ in range(_FITS_WITHOUT_THE_GAUGE):
                self._fit(widely=True)
            causes = likely_causes(history, self._scales, self._health)
        self._diagnosis.review(*causes, self._scales)
        self._extrapolation.review(history.knots, self._scales)

    def _fit(self, *, widely: bool) -> None:
        self._history.refit(widely=widely)
        go_on_from(self._tracker, self._history.belief, self._history.spread)
        self._refresh_health()
        if self._probe:
            self._probe.thermometers.forget_the_line()

    def _refresh_health(self) -> None:
        belief = self._tracker.belief
        covariance = belief.covariance + self._history.spread
        self._health = read_health(
            self._cell, self._scales, self._window, belief.means, covariance, gauged=self._gauged
        )
        self._health_s = self._latest_s

    def _quality(self, reading_missing: bool, *, converged: bool = False) -> Quality:
        if self._diagnosis.mismatched:
            return "mismatch"
        if reading_missing or self._diagnosis.gauge_mismatched:
            return "degraded"
        return "ok" if converged else "converging"

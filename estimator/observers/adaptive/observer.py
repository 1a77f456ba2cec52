"""The adaptive observer: a tracker on every sample, under a fit to the history at every knot."""

import math
from dataclasses import replace

import numpy as np

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Box, boxed
from estimator.filtering import gate
from estimator.model.effects import ZERO_CELSIUS_K
from estimator.observers.adaptive import episodes
from estimator.observers.adaptive.checks.evidence import Finding, Seen
from estimator.observers.adaptive.checks.extrapolation import Extrapolation
from estimator.observers.adaptive.checks.judge import Judge
from estimator.observers.adaptive.checks.misfit import follows_the_current, misfits
from estimator.observers.adaptive.checks.thermocouple import Probe
from estimator.observers.adaptive.cooling import learn_cooling
from estimator.observers.adaptive.forecast import Forecast
from estimator.observers.adaptive.health import read_health
from estimator.observers.adaptive.routine import NOT_TAKEN, finish, follow, look_at
from estimator.observers.adaptive.scales import scales_of
from estimator.observers.adaptive.shape import learn_shape
from estimator.observers.adaptive.smoothing import disturbances
from estimator.observers.adaptive.smoothing.history import RECENT_KNOTS, History
from estimator.observers.adaptive.smoothing.priors import priors
from estimator.observers.adaptive.smoothing.schedule import Schedule
from estimator.observers.adaptive.states import ANODE_SD, anode_error_v, widened
from estimator.observers.adaptive.tracker import begin_knot, close_knot, go_on_from, new_tracker
from estimator.observers.adaptive.trail import forget_growth
from estimator.observers.adaptive.yardsticks import SETTLING_S
from estimator.observers.base import Observer, check_first_guesses
from estimator.observers.messages import (
    NUMBERS,
    QUALITIES,
    USUAL_GAP_S,
    Estimate,
    Event,
    Health,
    Quality,
    known,
)

_KNOWN_CHARGE = 0.1  # what is left of its deviation, where a log shows when the current changed
_WARNING_S = SETTLING_S / 2  # in which the cell can still deny a doubt of its thermocouple
_MARGIN_PER_SIGHTING_V, _MOST_SIGHTINGS = 0.01, 3  # more would stall a charge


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
        gap_s: float = USUAL_GAP_S,
        current_error_a: float | None = None,
        checks_probe: bool = False,
    ) -> None:
        super().__init__(cell, ambient_c=ambient_c, gap_s=gap_s)
        check_first_guesses(cell, soc, expansion_zero_um)
        if current_error_a is not None and not 0 <= current_error_a < math.inf:
            raise ValueError(f"current_error_a must be finite and not negative, not {current_error_a}")
        self._current_error_a = current_error_a
        self._probe = Probe(cell, self._report) if checks_probe else None
        self._first_guesses, self._recalled = (soc, expansion_zero_um), Health()
        self._readings, self._results = np.zeros((2, 5)), np.full((1, len(NUMBERS) + 1), np.nan)
        self._reset(*self._first_guesses)

    def _reset(self, soc: float | None = None, expansion_zero_um: float | None = None) -> None:
        """Knowing nothing of it but its file."""
        cell = self._cell
        self._scales = scales = scales_of(cell, self._current_error_a)
        self._history = History(self._constants, scales, priors(cell, scales, soc, self._recalled))
        self._tracker = tracker = new_tracker(scales, self._state)
        self._boxes = boxed(self._constants), boxed(scales), boxed(self._state), self._held, boxed(tracker)
        self._schedule = Schedule(tracker.schedule, float(scales.capacity_ah), cell.known_errors.plateau)
        self._judge, self._extrapolation = Judge(cell, self._report), Extrapolation(self._report)
        go_on_from(tracker, self._history.belief, self._history.spread)
        if expansion_zero_um is not None:
            disturbances.moved_zero(tracker.gathered, scales, expansion_zero_um, given=True)
            tracker.gauged = True
        self._state.plating.current_a, self._is_fit_due = 0.0, False
        self._knots, self._unwatched_s = 0, math.nan
        """The gap before the next sample, which is then a start. It is 0 at the first."""
        self._health, self._latest = Health(), Estimate("degraded")

    def forecast(self) -> Forecast:
        """Of the cell as it is believed to be. Before the first sample, that is a new one of its kind."""
        scales, tracker = boxed(self._scales).copy()[0], boxed(self._tracker).copy()[0]
        if not self._history:
            tracker.belief = priors(self._cell, scales, None, Health())[0].belief
            scales.voltage_misfit = scales.least_misfits[0]
        return Forecast(self._cell, scales, tracker, self._state.heat, self._caution()[0])

    def _health_in_um(self) -> Health:
        return self._health

    def _recall(self, health: Health) -> None:
        self._first_guesses, self._recalled = (None, None), health
        self._reset()

    def _begin_again(self) -> None:
        super()._begin_again()
        self._reset(*self._first_guesses)

    def _find_state(self, gap_s: float, voltage_v: float) -> None:
        self._unwatched_s = 0.0 if math.isnan(gap_s) else gap_s
        if self._probe:
            self._probe.start_again(self._unwatched_s)

    def _restart(self, gap_s: float, current_a: float, voltage_v: float, measured_k: float) -> None:
        offset_k = self._probe.offset_k if self._probe else 0.0
        super()._restart(gap_s, current_a, voltage_v, measured_k + offset_k)
        self._believed_k(0.0, measured_k)  # the next reading is judged against this one

    def _believed_k(self, step_s: float, measured_k: float) -> float:
        if not (probe := self._probe):
            return measured_k
        # The model's heat is still that of the previous current.
        added_w = self._scales.resistance_ohm * max(self._model_current_a**2 - self._state.current_a**2, 0.0)
        probe.read(step_s, measured_k, float(self._state.heat.heat_w + added_w))
        believed_k = measured_k + probe.offset_k
        if not math.isnan(measured_k):
            self.doubted_probe_c = believed_k - ZERO_CELSIUS_K if probe.doubted else None
            self.feared_c = self.doubted_probe_c if probe.doubted_s >= _WARNING_S else None
        return believed_k

    def _update(
        self,
        step_s: float,
        charge_ah: float,
        voltage_v: float,
        expansion_um: float,
        temperature_missing: bool,
    ) -> Estimate:
        is_start = not math.isnan(self._unwatched_s)
        doubt = _KNOWN_CHARGE if self._charge_is_known else 1.0
        taken = (self._unwatched_s, 0.0, 0.0) if is_start else (step_s, charge_ah, doubt)
        temperature_c = math.nan if temperature_missing else 0.0
        self._readings[1] = self._latest_s, self._model_current_a, voltage_v, temperature_c, expansion_um
        self._tracker.has_gauge = self._has_gauge
        done = follow(*self._boxes, self._readings, self._results, taken)
        if self._probe:
            model = self._tracker, self._scales, self._tracker.converged and not self._judge.mismatched
            self._probe.thermometers.read_gauge(step_s, charge_ah, expansion_um, *model)
            self._probe.thermometers.read_voltage(voltage_v, self._probe.offset_k, *model)
        if done:
            return self._estimate(self._results[0])
        return self._decide(voltage_v, expansion_um, temperature_missing)

    def _follow(self, readings: Array, results: Array) -> tuple[int, Estimate | None]:
        if self._probe:
            return 0, None
        done = follow(*self._boxes, readings, results, NOT_TAKEN)
        if quality := self._lasting_quality():
            results[:done, -1] = QUALITIES.index(quality)
        taken = readings[1 : done + 2]
        self._screen.pass_over(taken)
        latest = taken[-1].tolist()
        self._latest_s, self._model_current_a, self._voltage_v, temperature_c, expansion_um = latest
        self._model_time_s, self._charge_is_known = self._latest_s, False
        if done < len(readings) - 1:
            return done, self._decide(self._voltage_v, expansion_um, math.isnan(temperature_c))
        self._estimate(results[done - 1])
        return done, None

    def _decide(self, voltage_v: float, expansion_um: float, temperature_missing: bool) -> Estimate:
        """What a sample that has been tracked calls for: a new start, a new zero, a fit, or nothing."""
        tracker, scales, gap_s = self._tracker, self._scales, self._unwatched_s
        seen = Seen(self._latest_s, voltage_v, expansion_um, tracker, scales, gap_s > 0)
        findings = self._judge.of_sample(seen, probe_doubted=self.doubted_probe_c is not None)
        causes, self._unwatched_s = [finding.cause for finding in findings], math.nan
        if "cell_swapped" in causes:
            self._recall(Health())
            self._find_state(math.nan, voltage_v)
            return self._update(0.0, 0.0, voltage_v, expansion_um, temperature_missing)
        for finding in findings:
            self._act_on(finding, seen)
        if not (tracker.gauged or math.isnan(expansion_um)):
            self._find_zero(expansion_um)
        if not self._history:
            tracker.forecasts = math.nan
        if gap_s >= 0:
            disturbances.gap(tracker.gathered, scales, gap_s)
            self._start_again(voltage_v)
        if tracker.is_knot:
            self._refit()
        elif self._latest_s >= tracker.health_due_s:
            self._refresh_health()
        is_missing = temperature_missing or math.isnan(voltage_v + (expansion_um if self._has_gauge else 0))
        is_doubted = {"reading_set_aside", "state_lost"} & {*causes}
        finish(*self._boxes, self._results[0], not (is_missing or is_doubted))
        return self._estimate(self._results[0])

    def _act_on(self, finding: Finding, seen: Seen) -> None:
        if finding.cause == "reading_set_aside":
            is_voltage = finding.field == "voltage_v"
            value = seen.voltage_v if is_voltage else self._cell.reading_per_um * seen.expansion_um
            self._screen.set_aside(finding.field, value, finding.message)
        elif finding.cause == "gauge_moved":
            self._find_zero(seen.expansion_um)
        elif finding.cause == "state_lost":
            error_v = seen.voltage_v - self._tracker.voltage.forecast
            disturbances.lost_state(self._tracker.gathered, self._scales, error_v, self._model_current_a)
            self._start_again(seen.voltage_v)
            self._tracker.lost_knots += not self._tracker.lost_knots
        elif finding.cause == "gauge_drifted":
            episodes.follow_drift(self._tracker, finding.size_um)
            gate.accept(self._tracker.expansion_gate, self._tracker.expansion, seen.expansion_um)
        else:
            self._act_on_growth(finding)

    def _act_on_growth(self, finding: Finding) -> None:
        model, history, tracker = (self._constants, self._scales, self._state), self._history, self._tracker
        if finding.cause == "plating_seen" and finding.field == "voltage_v":
            episodes.saw_plateau(self._constants, history, tracker)
        elif finding.cause == "plating_seen":
            episodes.begin_metal(*model, history, tracker)
        elif finding.cause == "metal_suspected":
            episodes.leave_out_voltage(history, tracker, tracker.metal.hardest_s)
        elif finding.cause == "plating_unconfirmed":
            episodes.take_back_metal(self._state, history, tracker)
        elif finding.cause == "metal_gone":
            episodes.end_metal(*model, tracker)
        elif finding.cause == "unexplained_swelling":
            episodes.begin_swelling(history, tracker, finding.since_s, finding.size_um)
        else:
            episodes.end_swelling(tracker)
        tracker.is_knot = self._is_fit_due = True

    def _find_zero(self, expansion_um: float) -> None:
        tracker = self._tracker
        disturbances.moved_zero(tracker.gathered, self._scales, expansion_um - tracker.expansion.forecast)
        gate.accept(tracker.expansion_gate, tracker.expansion, expansion_um)
        tracker.gauged, tracker.is_knot, tracker.residual_count = True, True, 0.0
        forget_growth(tracker.trail)

    def _start_again(self, voltage_v: float) -> None:
        tracker = self._tracker
        disturbances.start(tracker.gathered, self._constants, self._scales, self._state)
        gate.accept(tracker.voltage_gate, tracker.voltage, voltage_v)
        tracker.agreed_s, tracker.is_knot = self._latest_s, True
        forget_growth(tracker.trail)
        tracker.trail.resting_since = tracker.trail.count
        self._schedule.restart(self._latest_s, self._model_current_a)

    def _refit(self) -> None:
        history, scales, mismatched = self._history, self._scales, self._judge.mismatched
        history.add(*close_knot(self._tracker), trusted=not mismatched)
        self._knots += 1
        if lost_knots := int(self._tracker.lost_knots):
            is_found = follows_the_current(history, scales, lost_knots)
            self._tracker.lost_knots = 0 if is_found else lost_knots + 1
        # The heat is poorly known at first, so the oldest knots are left out.
        is_due = self._knots % (RECENT_KNOTS // 2) == 0 and len(history) > RECENT_KNOTS and not mismatched
        if is_due and learn_cooling(history.knots[RECENT_KNOTS // 2 :], self._state.heat) and self._probe:
            heat = self._state.heat
            takes, loses = f"{heat.capacity_j_per_k:.3g} J/K", f"{heat.cooling_w_per_k:.2g} W/K"
            self._report(Event("info", "cooling_learnt", f"here the cell takes {takes} and loses {loses}"))
        # In shallow cycles the state may be wrong, and a learnt shape would keep it so.
        if is_due and not (history.is_whole or scales.shallow_error):
            learn_shape(scales, history.knots[:-1], history.lines[:-1, 1], history.path[:-1])
            self._is_fit_due = True
        is_unsure = mismatched or history.in_doubt
        widely = self._schedule.search_due(len(history), is_unsure)
        is_due, self._is_fit_due = self._is_fit_due or self._tracker.is_bent, False
        if not (widely or history.is_fit_due(is_unsure or is_due)):
            begin_knot(self._tracker)
            return
        self._fit(widely=widely)
        findings = misfits(history, scales, self._health, lost_knots)
        if any(findings) and self._tracker.gauged and not scales.gauge_aside:
            # A bad gauge can spoil the voltage's fit too, so any misfit is tried without it first.
            scales.gauge_aside = True
            for _ in range(2):  # the error budget takes more than one to settle
                self._fit(widely=True)
            findings = misfits(history, scales, self._health, lost_knots)
        self._judge.of_fit(*findings, scales)
        self._extrapolation.review(history.knots, scales)

    def _fit(self, *, widely: bool) -> None:
        self._history.refit(widely=widely)
        go_on_from(self._tracker, self._history.belief, self._history.spread)
        self._refresh_health()
        if self._probe:
            self._probe.thermometers.forget_the_line()

    def _refresh_health(self) -> None:
        self._health = read_health(self._cell, self._scales, self._tracker)
        self._tracker.health_due_s = self._latest_s + SETTLING_S

    def _estimate(self, result: Array) -> Estimate:
        numbers = known(result.tolist())
        self._latest = Estimate(self._lasting_quality() or QUALITIES[int(numbers[-1])], *numbers[:-1])
        return self._latest

    def _lasting_quality(self) -> Quality | None:
        return "mismatch" if self._judge.mismatched else "degraded" if self._judge.gauge_mismatched else None

    def _stale(self, age_s: float) -> Estimate:
        estimate = widened(self._latest, self._scales, self._model_current_a, age_s)
        return replace(estimate, quality=self._lasting_quality() or "degraded")

    def _without_state(self) -> Estimate:
        return Estimate(self._lasting_quality() or "degraded")

    def _caution(self) -> tuple[float, float]:
        metal = self._tracker.metal
        extra_v = _MARGIN_PER_SIGHTING_V * min(float(metal.sightings), _MOST_SIGHTINGS)
        return extra_v, float(metal.seen_a) / 2 if metal.is_followed else math.inf

    def _anode_error_v(self, state: Box) -> tuple[float, float]:
        look_at(*self._boxes[:2], state, self._boxes[-1], self._results[0])
        return anode_error_v(self._tracker) + self._tracker.misplaced_v, self._results[0, ANODE_SD]

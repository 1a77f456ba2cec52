"""What every observer shares: screening, the passage of time, gaps and the model's own steps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Box, boxed, new_record
from estimator.measurands import MEASURANDS, THICKNESS
from estimator.model.balance import held_at, pass_charge
from estimator.model.effects import ZERO_CELSIUS_K, advance_boxed, constants_of, resting_state
from estimator.model.interval import pieces_of
from estimator.model.look_ahead import SCRATCH, largest_current_a
from estimator.observers.messages import IN_GAUGE_UNIT, USUAL_GAP_S, Estimate, Event, Health, Sample
from estimator.observers.screening import COLDEST_C, HOTTEST_C, Screen
from estimator.observers.snapshot import snapshot_of, unpickled

_MOST_UNREAD_EVENTS = 1000
_MOST_HALVINGS = 5
SAFETY_SDS = 1.28  # a normal error stays below this nine times in ten


class Observer(ABC):
    """Estimates the inside of a cell, one sample at a time.

    `ambient_c` stands in until a temperature is read. An interval longer than `gap_s` is a gap: no charge
    is counted across it, and the state is found again.
    """

    name: ClassVar[str]
    _made_with: Callable[[], "Observer"]

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        observer = super().__new__(cls)
        observer._made_with = partial(cls, *arguments, **options)
        return observer

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds all that it has learned, and opens only in the same version of swellbench."""
        return unpickled, (self._made_with, snapshot_of(self), self._events)

    def __init__(self, cell: Cell, *, ambient_c: float = 25.0, gap_s: float = USUAL_GAP_S) -> None:
        if not COLDEST_C <= ambient_c <= HOTTEST_C:
            raise ValueError(f"ambient_c must lie between {COLDEST_C} and {HOTTEST_C}, not {ambient_c}")
        if not gap_s > 0:
            raise ValueError(f"gap_s must be positive, not {gap_s}")
        self._cell, self._constants = cell, constants_of(cell)
        self._state, self._held = resting_state(self._constants, ambient_c), held_at(cell, 0.5)
        """What the cell is believed to hold, which diffusion and creep depend on. A subclass keeps it so."""
        model = boxed(self._constants), boxed(self._state), self._held
        self._advance, self._ahead = partial(advance_boxed, *model), boxed(self._state).copy()
        self._look_ahead = partial(largest_current_a, *model, boxed(new_record(SCRATCH)), self._ahead)
        self._gap_s = gap_s
        self._events: list[Event] = []
        self._screen = Screen(cell, self._report)
        self._swells, self._has_gauge, self._has_met_another_gauge = cell.swells, False, False
        if not cell.swells:
            message = f"{cell.name} has no expansion data, so voltage alone is used; calibrate can add them"
            self._report(Event("warning", "no_expansion_data", message))
        self.doubted_probe_c: float | None = None
        """How warm the cell is taken to be, while its thermocouple is not believed."""
        self.feared_c: float | None = None
        """The same, once that doubt has lasted long enough to trip on."""
        self._latest_s, self._gap_marked = -math.inf, False
        self._bridged_s, self._bridged_mean_a, self._charge_is_known = 0.0, math.nan, False
        self._model_time_s = self._model_current_a = self._voltage_v = math.nan

    def step(self, sample: Sample) -> Estimate:
        """Take in the next sample. Time must not go back; any reading may be missing."""
        time_s = float(sample.time_s)
        if not (math.isfinite(time_s) and time_s >= self._latest_s):
            raise ValueError(f"time_s must be finite and never go back: got {time_s} after {self._latest_s}")
        if not (sample.force_n is sample.pressure_pa is None and self._cell.measurand is THICKNESS):
            self._check_gauge(sample)
        self._latest_s, self._has_gauge = time_s, self._has_gauge or sample.has_gauge
        current_a, voltage_v, temperature_c, expansion_um = self._screen.readings(sample)
        expansion_um = expansion_um if self._swells else math.nan
        if self._screen.first_was_wild:
            self._begin_again()
        step_s = time_s - self._model_time_s
        bridged = step_s - self._bridged_s <= self._gap_s and not self._gap_marked
        if math.isnan(current_a) or (math.isnan(voltage_v) and not bridged):
            # The model waits here. The next usable sample bridges the interval, or finds it a gap.
            return self._stale(step_s) if bridged else self._without_state()

        measured_k = temperature_c + ZERO_CELSIUS_K
        previous_a = self._model_current_a
        self._model_time_s, self._model_current_a, self._voltage_v = time_s, current_a, voltage_v
        self._charge_is_known = abs(step_s - self._bridged_s) < 1e-3 and not math.isnan(self._bridged_mean_a)
        if not bridged:
            self._restart(step_s, current_a, voltage_v, measured_k)
            step_s = charge_ah = 0.0
        elif self._bridged_s and step_s:
            charge_ah = self._advance_in_pieces(step_s, previous_a, self._believed_k(step_s, measured_k))
        else:
            charge_ah = self._advance(step_s, previous_a, current_a, self._believed_k(step_s, measured_k))
        self._bridged_s, self._bridged_mean_a = 0.0, math.nan
        unmeasured = math.isnan(measured_k) or self.doubted_probe_c is not None
        return self._in_gauge_unit(self._update(step_s, charge_ah, voltage_v, expansion_um, unmeasured))

    def expect_gauge(self) -> None:
        """Take a sample with no reading of the gauge as `degraded`, even before the gauge's first."""
        self._has_gauge = True

    def mark_gap(self) -> None:
        """Take the time until the next sample as a gap, however short it is."""
        self._gap_marked = True

    def bridge(self, duration_s: float, mean_current_a: float | None = None) -> None:
        """Take the `duration_s` before the next sample as no gap, however long it is.

        This is for a log whose rows are far apart. With no mean, the current may have changed at any moment.
        """
        if not (0 < duration_s < math.inf and math.isfinite(mean_current_a or 0)):
            raise ValueError("duration_s must be positive, and both it and the current must be finite")
        # After a sample whose current could not be used, this is only a part of the next step.
        self._bridged_mean_a = math.nan if mean_current_a is None or self._bridged_s else mean_current_a
        self._bridged_s += duration_s

    def charge_limit_a(
        self,
        most_a: float,
        *,
        anode_margin_v: float,
        horizon_s: float = 2.0,
        max_voltage_v: float | None = None,
        max_temperature_c: float = math.inf,
    ) -> float | None:
        """The largest current, up to `most_a`, that the cell can take for the next `horizon_s`.

        It keeps the anode above its margin with 90 % confidence, and is more careful once plating has been
        seen. The voltage's bound defaults to the cell's. None if the sample lacked its current or voltage.
        """
        if not (0 <= most_a < math.inf and 0 <= horizon_s < math.inf and math.isfinite(anode_margin_v)):
            raise ValueError("most_a and horizon_s must not be negative, and the margin must be finite")
        if self._model_time_s != self._latest_s or math.isnan(self._voltage_v):
            return None
        rise_v = (max_voltage_v or self._cell.max_voltage_v) - self._voltage_v
        others = float(rise_v), max_temperature_c + ZERO_CELSIUS_K
        # The deviation grows with the current, so it is taken at the current that would ignore it.
        # If that leaves very little, a smaller current with its own smaller deviation may leave more.
        extra_v, most_now_a = self._caution()
        cap_a, best_a, anode_margin_v = min(float(most_a), most_now_a), 0.0, anode_margin_v + extra_v
        for _ in range(_MOST_HALVINGS):
            bold_a = self._look_ahead((float(horizon_s), float(anode_margin_v), *others), cap_a)
            error_v, sd_v = self._anode_error_v(self._ahead)
            # The error was seen at the present current, so it may only ever lower the next.
            least_anode_v = anode_margin_v + max(-error_v, 0.0) + SAFETY_SDS * sd_v
            best_a = max(best_a, self._look_ahead((float(horizon_s), least_anode_v, *others), bold_a))
            if best_a >= (cap_a := bold_a / 2):
                break
        return best_a

    @property
    def health(self) -> Health:
        """The cell's health as of the latest sample."""
        health, measurand, per_um = self._health_in_um(), self._cell.measurand, self._cell.reading_per_um
        if measurand is THICKNESS or health.expansion_zero_um is None:
            return health
        name, sd_um = measurand.field_of("zero"), health.expansion_zero_um_sd
        zeros = {name: per_um * health.expansion_zero_um, f"{name}_sd": sd_um and per_um * sd_um}
        return replace(health, expansion_zero_um=None, expansion_zero_um_sd=None, **zeros)

    @property
    def readings_set_aside(self) -> int:
        return self._screen.total

    def take_events(self) -> list[Event]:
        """The events since the last call."""
        events, self._events = self._events, []
        return events

    def _report(self, event: Event) -> None:
        self._events.append(event)
        del self._events[:-_MOST_UNREAD_EVENTS]

    def _check_gauge(self, sample: Sample) -> None:
        """A sample may hold several kinds of reading, so long as one is the cell file's."""
        cell = self._cell
        given = [
            measurand for measurand in MEASURANDS.values() if getattr(sample, measurand.field) is not None
        ]
        if not given or cell.measurand in given:
            return
        if refusal := cell.refusal_of(given[0]):
            raise ValueError(refusal)
        if cell.swells and not self._has_met_another_gauge:
            self._has_met_another_gauge = True
            message = f"{cell.name} has no fixture's stiffness, so the {given[0].name} is not used"
            self._report(Event("warning", "no_expansion_data", f"{message}; calibrate finds it"))

    def _in_gauge_unit(self, estimate: Estimate) -> Estimate:
        cell = self._cell
        if cell.measurand is THICKNESS:
            return estimate
        readings: dict[str, Any] = {}
        for what in IN_GAUGE_UNIT:
            if (value_um := getattr(estimate, THICKNESS.field_of(what))) is not None:
                readings[THICKNESS.field_of(what)] = None
                readings[cell.measurand.field_of(what)] = cell.reading_per_um * value_um
        return replace(estimate, **readings)

    def _begin_again(self) -> None:
        """As if the next sample were the first."""
        self._model_time_s = math.nan

    def _advance_in_pieces(self, step_s: float, start_a: float, end_k: float) -> float:
        held, end_a, start_k = self._held, self._model_current_a, self._state.temperature_k
        mean_a = self._bridged_mean_a if self._charge_is_known else (start_a + end_a) / 2
        before, charge_ah, elapsed_s = held.copy(), 0.0, 0.0
        for piece_s, current_a in pieces_of(step_s, start_a, end_a, mean_a):
            elapsed_s += piece_s
            kelvin = start_k + (end_k - start_k) * elapsed_s / step_s
            pass_charge(held, passed_ah := self._advance(piece_s, current_a, current_a, kelvin))
            charge_ah += passed_ah
        self._advance(0.0, end_a, end_a, end_k)
        held[:] = before  # the subclass passes the charge
        return charge_ah

    def _restart(self, gap_s: float, current_a: float, voltage_v: float, measured_k: float) -> None:
        self._gap_marked = False
        if not math.isnan(gap_s):
            self._state.heat.heat_w = 0.0
            self._advance(gap_s, 0.0, 0.0, measured_k)
            message = f"no usable data for {gap_s:.0f} s: no charge is counted, and the state is found again"
            self._report(Event("warning", "gap", message))
        self._advance(0.0, current_a, current_a, measured_k)
        self._find_state(gap_s, voltage_v)

    @abstractmethod
    def _health_in_um(self) -> Health:
        """With the gauge's zero as an expansion, whatever the gauge measures."""

    @abstractmethod
    def _find_state(self, gap_s: float, voltage_v: float) -> None:
        """Start, or start again after a gap. `gap_s` is NaN at the first sample."""

    @abstractmethod
    def _update(
        self,
        step_s: float,
        charge_ah: float,
        voltage_v: float,
        expansion_um: float,
        temperature_missing: bool,
    ) -> Estimate:
        """Correct the state, once the model has been stepped. A missing reading is NaN."""

    @abstractmethod
    def _stale(self, age_s: float) -> Estimate:
        """The estimate for a sample with no current, `age_s` after the last one that had it."""

    def _follow(self, readings: Array, results: Array) -> tuple[int, Estimate | None]:
        """A quicker way than `step` through plain rows, if there is one. The first is the latest sample.

        Returns how many rows of `results` it has filled, and the estimate of one more if it took that too.
        """
        return 0, None

    def _recall(self, health: Health) -> None:
        """One that learns no health has no use for it."""
        return

    def _believed_k(self, step_s: float, measured_k: float) -> float:
        return measured_k

    def _anode_error_v(self, state: Box) -> tuple[float, float]:
        """By how much the anode is believed to lie above the model's, and the deviation of that."""
        return 0.0, 0.0

    def _caution(self) -> tuple[float, float]:
        """What seen plating adds to the anode's margin, and the most current that it allows now."""
        return 0.0, math.inf

    def _without_state(self) -> Estimate:
        return Estimate("degraded")


def check_first_guesses(cell: Cell, soc: float | None, expansion_zero_um: float | None) -> None:
    if expansion_zero_um is not None and cell.measurand is not THICKNESS:
        raise ValueError(f"{cell.name} is for {cell.measurand.name}, so it takes no expansion_zero_um")
    if soc is not None and not 0 <= soc <= 1:
        raise ValueError(f"soc must lie between 0 and 1, not {soc}")
    if expansion_zero_um is not None and not math.isfinite(expansion_zero_um):
        raise ValueError(f"expansion_zero_um must be finite, not {expansion_zero_um}")

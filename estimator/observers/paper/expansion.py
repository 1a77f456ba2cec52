"""The paper's voltage-and-expansion observer, and its voltage-only baseline.

    SOC       (n − n₀) / C
    Misfit    the running mean of (voltage's error / a)² + (expansion's error / b)², a mismatch above 1

n is the negative's lithium, which `correction` steps. n₀ is its value at SOC 0 and C the capacity, both of
the new cell. a and b are the errors that count as gross. It is a mismatch too if the voltage keeps moving the
positive's lithium against the current.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from estimator.cells.parameters import Cell
from estimator.compiled import boxed, new_record
from estimator.model.balance import (
    BISECTIONS,
    NEG_CAPACITY_AH,
    POS_AH,
    POS_CAPACITY_AH,
    held_at,
    match_voltages,
    new_window_ah,
)
from estimator.model.terms import EXPANSION_UM, SHOWN
from estimator.observers.base import Observer, check_first_guesses
from estimator.observers.messages import USUAL_GAP_S, Estimate, Event, Health, Quality
from estimator.observers.paper.backstepping import injection
from estimator.observers.paper.correction import CORRECTOR, Corrected, correct

_CONVERGING_S = 300.0  # what the paper allows
# These observers bend their states to fit, so only a gross error shows in their predictions.
_MISMATCH_V = 0.05
_MISMATCH_UM = 15.0
_MISFIT_MEMORY_S = 300.0
_WORST_MISFIT = 9.0  # keeps a single wild reading from counting as a mismatch
# Bending hides a wrong sign altogether, so each such share of the capacity votes on the direction.
_VOTE_CAPACITIES, _VOTES_AGAINST, _VOTES_TO_CLEAR = 0.02, 3, 50

_TARED = (
    "no gauge zero was given, so it is taken from the model of a new cell: any error in the starting state, "
    "and any lithium lost, stays in the negative electrode's estimate"
)
_MISMATCH = "the model does not fit: check the cell, the gauge's zero, and the sign of current and expansion"


@dataclass(frozen=True)
class Gains:
    """The paper's γ_v, λ, γ_e and k⁻, for concentrations in mol/m³ and lengths in m."""

    voltage_inversion: float = 1e8
    backstepping: float = -20.0
    expansion_inversion: float = 1e22
    neg_feedback_per_s: float = 0.01

    def __post_init__(self) -> None:
        if not -50 <= self.backstepping < 0.25:
            raise ValueError(f"backstepping must be at least -50 and below 0.25, not {self.backstepping}")
        for name in ("voltage_inversion", "expansion_inversion", "neg_feedback_per_s"):
            if not 0 <= getattr(self, name) < 1e40:
                raise ValueError(f"{name} must be at least 0 and below 1e40, not {getattr(self, name)}")


class ExpansionObserver(Observer):
    """Voltage corrects the positive electrode and expansion the negative.

    With no `soc` it starts from the first voltage. `expansion_zero_um` is what the gauge would read with
    no strain in either electrode, at the reference temperature; without it the gauge is tared.
    """

    name = "expansion"
    _uses_expansion: ClassVar[bool] = True

    def __init__(
        self,
        cell: Cell,
        *,
        soc: float | None = None,
        expansion_zero_um: float | None = None,
        gains: Gains | None = None,
        ambient_c: float = 25.0,
        gap_s: float = USUAL_GAP_S,
    ) -> None:
        super().__init__(cell, ambient_c=ambient_c, gap_s=gap_s)
        check_first_guesses(cell, soc, expansion_zero_um)
        self._soc_given, self._zero_um = soc is not None, expansion_zero_um
        self._own = new_record(CORRECTOR)
        self._held[:] = held_at(cell, soc or 0.0)
        self._set_gains(gains or Gains())
        self._correct: Callable[..., Corrected] = partial(
            correct, boxed(self._constants), boxed(self._state), self._held, boxed(self._own)
        )
        self._empty_ah, self._capacity_ah = new_window_ah(cell)
        self._running_s = self._misfit = 0.0
        self._mismatched = False
        self._counted_ah = self._moved_ah = 0.0
        self._votes_against = self._votes_owed = 0
        self._latest = Estimate("degraded")

    def _health_in_um(self) -> Health:
        """Only the gauge's zero: this observer takes the cell to be new."""
        return Health(expansion_zero_um=self._zero_um)

    def _set_gains(self, gains: Gains) -> None:
        cell, own, held = self._cell, self._own, self._held
        pos_ah_per_concentration = held[POS_CAPACITY_AH] / cell.pos.max_concentration_mol_per_m3
        neg_ah_per_concentration = held[NEG_CAPACITY_AH] / cell.neg.max_concentration_mol_per_m3
        neg_surface_per_area = (
            3 * cell.neg.active_fraction * cell.neg.thickness_m / cell.neg.particle_radius_m
        )
        displacement_m_per_um = 1e-6 / (cell.expansion_layers * neg_surface_per_area)
        own.injection = injection(gains.backstepping)
        own.voltage_gain = gains.voltage_inversion * pos_ah_per_concentration**2
        own.expansion_gain = (
            gains.expansion_inversion * (neg_ah_per_concentration * displacement_m_per_um) ** 2
        )
        own.neg_feedback_per_s = gains.neg_feedback_per_s

    def _find_state(self, gap_s: float, voltage_v: float) -> None:
        if not (self._soc_given and math.isnan(gap_s)):
            model = boxed(self._constants), boxed(self._state), self._held[None]
            match_voltages(*model, np.array([voltage_v]), boxed(new_record(SHOWN)), BISECTIONS)
        self._own.injected_modes_ah[:] = 0.0
        self._own.pos_surface_lead_ah = self._own.neg_average_lead_ah = self._running_s = 0.0

    def _update(
        self,
        step_s: float,
        charge_ah: float,
        voltage_v: float,
        expansion_um: float,
        temperature_missing: bool,
    ) -> Estimate:
        zero_um = self._zero_um
        swelling_um = expansion_um - zero_um if self._uses_expansion and zero_um is not None else math.nan
        pos_ah = float(self._held[POS_AH])
        model_v, model_um, neg_lithium_ah, states = self._correct(step_s, charge_ah, voltage_v, swelling_um)
        if zero_um is None and not math.isnan(expansion_um):
            self._tare(expansion_um)
        self._running_s += step_s
        self._track_direction(charge_ah, pos_ah - float(self._held[POS_AH]))
        self._track_misfit(step_s, voltage_v - model_v, swelling_um - model_um)
        no_expansion = self._uses_expansion and self._has_gauge and math.isnan(expansion_um)
        missing = temperature_missing or math.isnan(voltage_v) or no_expansion
        soc = (neg_lithium_ah - self._empty_ah) / self._capacity_ah
        reading_um = None if zero_um is None else model_um + zero_um
        self._latest = Estimate(self._quality(missing), soc, *states, model_v, reading_um)
        return self._latest

    def _stale(self, age_s: float) -> Estimate:
        return replace(
            self._latest,
            quality=self._quality(True),
            anode_potential_v=None,
            voltage_model_v=None,
            expansion_model_um=None,
        )

    def _tare(self, expansion_um: float) -> None:
        self._zero_um = expansion_um - float(self._own.shown.terms[EXPANSION_UM])
        if self._uses_expansion:
            self._report(Event("warning", "gauge_tared", _TARED))

    def _track_direction(self, charge_ah: float, moved_ah: float) -> None:
        self._counted_ah, self._moved_ah = self._counted_ah + charge_ah, self._moved_ah + moved_ah
        if abs(self._counted_ah) >= _VOTE_CAPACITIES * self._capacity_ah:
            self._votes_against = self._votes_against + 1 if self._counted_ah * self._moved_ah < 0 else 0
            is_against = self._votes_against >= _VOTES_AGAINST and self._running_s >= _CONVERGING_S
            self._votes_owed = _VOTES_TO_CLEAR if is_against else max(self._votes_owed - 1, 0)
            self._counted_ah = self._moved_ah = 0.0

    def _track_misfit(self, step_s: float, error_v: float, error_um: float) -> None:
        if self._running_s < _CONVERGING_S:
            return
        errors = (error_v / _MISMATCH_V, error_um / _MISMATCH_UM)
        misfit = min(sum(error**2 for error in errors if not math.isnan(error)), _WORST_MISFIT)
        self._misfit += min(step_s / _MISFIT_MEMORY_S, 0.1) * (misfit - self._misfit)
        mismatched = self._misfit > (0.5 if self._mismatched else 1) or self._votes_owed > 0
        if mismatched and not self._mismatched:
            self._report(Event("error", "mismatch", _MISMATCH))
        self._mismatched = mismatched

    def _quality(self, reading_missing: bool) -> Quality:
        if self._mismatched:
            return "mismatch"
        if reading_missing:
            return "degraded"
        backwards_ah = -self._moved_ah * math.copysign(1, self._counted_ah)
        is_unsure = self._votes_against or backwards_ah > _VOTE_CAPACITIES * self._capacity_ah
        return "converging" if is_unsure or self._running_s < _CONVERGING_S else "ok"


class VoltageObserver(ExpansionObserver):
    """Voltage corrects the positive electrode, and the negative holds the rest of a new cell's lithium."""

    name = "voltage"
    _uses_expansion = False

"""Runs the believed cell through a charge that has not happened, with the observer's own deviations.

    At a given SOC    n = n₀(z) + SOC × C(z)

n is the negative's lithium, and `health` gives n₀ and the capacity C as lines through the unknowns z. Only
what lasts is kept of the belief, as the charge starts from rest on some later day.
"""

import math
from copy import copy
from dataclasses import astuple
from typing import Self

import numpy as np

from estimator.cells.errors import FittedRange, KnownErrors
from estimator.cells.parameters import Cell
from estimator.compiled import Array, Box, Record, boxed, entry
from estimator.model import heat
from estimator.model import terms as t
from estimator.model.effects import ZERO_CELSIUS_K, advance, constants_of, resting_state
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.health import ends_ah, read_health
from estimator.observers.adaptive.readings import fill_held
from estimator.observers.adaptive.states import ANODE, ANODE_SD, read_states
from estimator.observers.adaptive.yardsticks import GOOD_RESIDUAL_V
from estimator.observers.messages import NUMBERS

ANODE_V, ANODE_SD_V, VOLTAGE_V, TEMPERATURE_C = COLUMNS = range(4)

_PASSING = [u.PLATED, u.AMBIENT_ERROR, u.VOLTAGE_ERROR, u.OVERPOTENTIAL_ERROR]
_PASSING += [place for place, row in enumerate(u.TABLE) if row.fades]
_HEALTH = [u.NEG_LITHIUM, *u.AMOUNTS, u.RESISTANCE, u.NEG_KINETICS]


class Forecast:
    """Made by `AdaptiveObserver.forecast`, which it leaves as it was."""

    def __init__(
        self, cell: Cell, scales: Record, tracker: Record, fixture: Record, caution_v: float
    ) -> None:
        self.cell = cell
        self.caution_v = caution_v
        """What seen plating adds to the anode's margin."""
        self._constants = boxed(constants_of(cell))
        self._fixture = fixture.capacity_j_per_k, fixture.cooling_w_per_k
        self._scales, self._tracker = boxed(scales).copy(), boxed(tracker).copy()
        own = self._tracker[0]
        own.belief.means[_PASSING], own.sample.temperature_missing = 0.0, False
        own.belief.covariance, own.spread = own.belief.covariance + own.spread, 0.0
        self._make_known(_PASSING)
        read_health(cell, self._scales[0], own)
        self._empty_ah, self.capacity_ah = ends_ah(own.window, own.belief.means)
        # A charge is counted from its start, so the lithium stays as uncertain as the empty end is.
        tie = np.eye(u.COUNT)
        tie[u.NEG_LITHIUM] = own.window.empty.slopes
        own.belief.covariance = tie @ own.belief.covariance @ tie.T
        self.voltage_sd_v = float(scales.voltage_misfit) * GOOD_RESIDUAL_V

    def at_rest(self, ambient_c: float) -> Box:
        """The model's state, in the fixture that the observer has learnt."""
        state = resting_state(self._constants[0], ambient_c)
        state.heat.capacity_j_per_k, state.heat.cooling_w_per_k = self._fixture
        return boxed(state)

    def charge(self, start: Box, socs: Array, current_a: float) -> tuple[Array, Box]:
        """A row of COLUMNS for each SOC, of which the first is the start's, and the state at the last."""
        rows, state = np.empty((len(socs), len(COLUMNS))), start.copy()
        lithium_ah = self._empty_ah + socs * self.capacity_ah
        model = self._constants, self._scales, state, self._tracker
        _charge(*model, lithium_ah, float(current_a), np.empty(len(NUMBERS)), rows)
        return rows, state

    def surer(
        self, known: KnownErrors | None = None, fitted: FittedRange | None = None, *, of_health: bool = False
    ) -> Self:
        """With the deviations that a better cell file would leave, or a health that is known."""
        other = copy(self)
        other._scales, other._tracker = self._scales.copy(), self._tracker.copy()
        scales = other._scales[0]
        scales.known = astuple(known or self.cell.known_errors)
        scales.fitted = astuple(fitted or self.cell.fitted_range)
        if of_health:
            scales.shallow_error = 0.0
            other._make_known(_HEALTH)
        return other

    def _make_known(self, unknowns: list[int]) -> None:
        covariance = self._tracker[0].belief.covariance
        covariance[unknowns] = covariance[:, unknowns] = 0.0


@entry
def _charge(
    cell_box: Box,
    scales_box: Box,
    state_box: Box,
    tracker_box: Box,
    lithium_ah: Array,
    current_a: float,
    result: Array,
    rows: Array,
) -> None:
    cell, scales, state, tracker = cell_box[0], scales_box[0], state_box[0], tracker_box[0]
    means, at = tracker.belief.means[:], tracker.at
    means[u.NEG_LITHIUM] = lithium_ah[0]
    fill_held(scales, state, means, at)
    for row in range(len(rows)):
        step_s = 3600 * (lithium_ah[row] - means[u.NEG_LITHIUM]) / current_a
        advance(cell, state, at.held[:], step_s, current_a, current_a, math.nan)
        means[u.NEG_LITHIUM] = lithium_ah[row]
        read_states(cell, scales, state, tracker, result)
        state.heat.heat_w = heat.made_w(cell, state, at.shown)
        rows[row, ANODE_V], rows[row, ANODE_SD_V] = result[ANODE], result[ANODE_SD]
        rows[row, VOLTAGE_V] = at.shown.terms[t.VOLTAGE_V]
        rows[row, TEMPERATURE_C] = state.temperature_k - ZERO_CELSIUS_K

"""Notices a thermocouple that has come off its cell, and says how warm the cell then is.

A chamber that changes misleads the heat model, and a bad gauge misleads the thickness. So the probe is
doubted only when the heat model and the cell agree against it, or when it moves faster or stands stiller
than a cell can in any likely fixture.
"""

import math
from collections.abc import Callable

from estimator.cells.parameters import Cell
from estimator.observers.adaptive.checks.fixtures import HOUR, LATELY, MINUTE, SMOOTHED, Fixtures
from estimator.observers.adaptive.checks.thermometers import Thermometers
from estimator.observers.adaptive.yardsticks import SETTLING_S, SURE_SDS
from estimator.observers.messages import Event

_LEAST_DEPARTURE_K = 1.5
_CHAMBER_STEP_K = 25.0
_LEAST_RETURN_K = 1.0
_FALLING_S = 5 * SETTLING_S  # a probe that comes off takes this long to settle
_AGREEING = 0.6  # the share of a departure that confirms it. Less than half of that denies it
_UNSEEN_JUMP_K = 3.5  # the most that a probe can move as it comes off, without seeming too fast


class Probe:
    def __init__(self, cell: Cell, report: Callable[[Event], None]) -> None:
        self._report, self.thermometers, self._fixtures = report, Thermometers(cell), Fixtures(cell)
        self.offset_k = 0.0
        """By how much the cell is taken to be warmer than the probe."""
        self._side = self._farthest_k = 0.0  # the offset's first sign, and how far the probe went that way
        self.doubted_s = 0.0

    @property
    def doubted(self) -> bool:
        return self._side != 0

    def start_again(self, gap_s: float) -> None:
        """After a gap, which does not put a probe back on its cell."""
        self._fixtures.warm(gap_s, 0.0)
        if self.doubted:
            self.thermometers.forget_the_gauge()
        else:
            self.thermometers.start_again()
            self._fixtures.start_again()

    def read(self, step_s: float, probe_k: float, heat_w: float) -> None:
        fixtures = self._fixtures
        fixtures.warm(step_s, heat_w)
        if math.isnan(probe_k):
            return
        fixtures.read(step_s, probe_k, doubted=self.doubted)
        self.thermometers.read_probe(step_s, probe_k, anchored=self.doubted)
        if self.doubted:
            self.doubted_s += step_s
            self._review(probe_k)
        else:
            self._suspect(probe_k)
        if self.doubted:
            # The heat model's word, as far as the cell allows it.
            by_heat_k, (by_cell_k, sd_k) = fixtures.by_heat_k(), self.thermometers.by_the_cell_k()
            by_cell_k += fixtures.by_heat_k(SMOOTHED)
            allowed_k = min(max(by_heat_k, by_cell_k - SURE_SDS * sd_k), by_cell_k + SURE_SDS * sd_k)
            self.offset_k = min(max(allowed_k, min(by_heat_k, 0.0)), max(by_heat_k, 0.0))

    def _suspect(self, probe_k: float) -> None:
        fixtures, by_heat_k = self._fixtures, self._fixtures.by_heat_k()
        if fixtures.has_leapt(_LEAST_DEPARTURE_K, _CHAMBER_STEP_K):
            fixtures.count_from_a_minute_ago()
            self.thermometers.count_from_a_minute_ago()
            self._doubt(fixtures.by_heat_k(MINUTE), probe_k, "its reading has moved faster than a cell can")
        elif abs(by_heat_k) > _LEAST_DEPARTURE_K and any(map(self._cell_agrees, (HOUR, LATELY))):
            cause = f"by its heat, thickness and resistance, the cell is {abs(by_heat_k):.0f} K "
            self._doubt(by_heat_k, probe_k, cause + ("warmer" if by_heat_k > 0 else "colder"))
        elif by_heat_k > _LEAST_DEPARTURE_K and fixtures.looseness == 1 and not self._cell_denies(SURE_SDS):
            fixtures.count_from_the_room(_UNSEEN_JUMP_K)
            self._doubt(by_heat_k, probe_k, "its reading shows none of the current's heat")

    def _cell_agrees(self, since: int) -> bool:
        """With the heat model. The shorter view is free of what was unknown just after the start."""
        by_heat_k = self._fixtures.by_heat_k(since)
        by_cell_k, sd_k = self.thermometers.by_the_cell_k(since)
        sds = 2 * math.sqrt(1 - self._fixtures.looseness)  # the two kinds of evidence add up
        seen_k = min(abs(by_cell_k), 2 * abs(by_heat_k))  # a wild sign does not confirm a small departure
        is_large = abs(by_heat_k) > _LEAST_DEPARTURE_K and seen_k > sds * sd_k
        return is_large and by_cell_k / by_heat_k > _AGREEING

    def _cell_denies(self, sds: float) -> bool:
        settled_k = self._fixtures.by_heat_k() - self._fixtures.by_heat_k(SMOOTHED)
        by_cell_k, sd_k = self.thermometers.by_the_cell_k()
        return abs(settled_k - by_cell_k) > sds * sd_k and by_cell_k / (settled_k or 1) < _AGREEING / 2

    def _review(self, probe_k: float) -> None:
        fixtures, side = self._fixtures, self._side
        self._farthest_k = min(self._farthest_k, side * probe_k)
        returned_k = side * probe_k - self._farthest_k
        is_near = side * fixtures.by_heat_k() < max(_LEAST_RETURN_K, _AGREEING / 2 * returned_k)
        if self.doubted_s < _FALLING_S:
            fixtures.take_as_loose()
        if fixtures.has_leapt(_LEAST_DEPARTURE_K, _CHAMBER_STEP_K):
            return  # the rest of its way would be a new doubt
        if returned_k > _LEAST_RETURN_K and is_near:
            self._believe("it has come back")
        elif self._cell_denies(SURE_SDS + 1):
            self._believe("the cell's thickness and resistance agree with it")
        elif fixtures.is_attached and not self._cell_agrees(HOUR):
            self._believe("it follows the current's heat")

    def _doubt(self, offset_k: float, probe_k: float, cause: str) -> None:
        self._side = math.copysign(1.0, offset_k)
        self._farthest_k = self._side * probe_k
        message = f"the thermocouple may have come off the cell: {cause}. The heat model stands in for it"
        self._report(Event("warning", "thermocouple_doubted", message))

    def _believe(self, cause: str) -> None:
        self._side = self.offset_k = self.doubted_s = 0.0
        self._fixtures.take_as_attached()
        self.thermometers.start_again()
        self._report(Event("info", "thermocouple_believed", f"the thermocouple is believed again: {cause}"))

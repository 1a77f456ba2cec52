"""Notices a thermocouple that has come off its cell, and says how warm the cell then is.

A chamber that changes misleads the heat model, and a bad gauge misleads the thickness. So the probe is
doubted only when the heat model and the cell agree against it, or when it moves faster than a cell can.
"""

import math
from collections.abc import Callable

from estimator.cells.parameters import Cell
from estimator.compiled import Record
from estimator.observers.adaptive.checks.thermometers import HOUR, LATELY, SMOOTHING_S, Thermometers
from estimator.observers.adaptive.yardsticks import SETTLING_S, SURE_SDS
from estimator.observers.messages import Event

_LEAST_DEPARTURE_K = 1.5
_CHAMBER_STEP_K = 25.0
_HEAT_ERROR = 0.5
_LEAST_RETURN_K = 1.0
_STILL_K = 0.25
_AGREEING = 0.6  # the share of a departure that confirms it. Less than half of that denies it
_UNSEEN_JUMP_K = 3.5  # the most that a probe can move as it comes off, without seeming too fast


class Probe:
    def __init__(self, cell: Cell, report: Callable[[Event], None]) -> None:
        self._report, self.thermometers = report, Thermometers(cell)
        self.offset_k = 0.0
        """By how much the cell is taken to be warmer than the probe."""
        self._side = self._farthest_k = 0.0  # the offset's first sign, and how far the probe went that way
        self._smooth_k = self._still_at_k = self._least_rise_k = math.nan
        self.unfelt_k = 0.0
        """Heat that the probe has stood still through, and that the cell does not deny. A better cooling than
        the file's would look the same, so this is too little to doubt the probe on.
        """

    @property
    def doubted(self) -> bool:
        return self._side != 0

    def start_again(self) -> None:
        """After a gap, which does not put a probe back on its cell."""
        if self.doubted:
            self.thermometers.forget_the_gauge()
        else:
            self.thermometers.start_again()

    def take_cooling(self, heat: Record) -> None:
        """The heat model has changed, so what it said before is void."""
        self.thermometers.start_again()
        self._still_at_k = math.nan
        takes, loses = f"{heat.capacity_j_per_k:.3g} J/K", f"{heat.cooling_w_per_k:.2g} W/K"
        self._report(Event("info", "cooling_learnt", f"here the cell takes {takes} and loses {loses}"))

    def read(self, step_s: float, probe_k: float, heat: Record) -> None:
        thermometers = self.thermometers
        thermometers.read_probe(step_s, probe_k, float(heat["probe_rise_k"]), anchored=self.doubted)
        if self.doubted:
            self._review(probe_k)
        else:
            self._suspect(probe_k, heat)
        self.unfelt_k = self._unfelt_k(step_s, probe_k, float(heat["probe_rise_k"]))
        if self.doubted:
            # The heat model's word, as far as the cell allows it.
            by_heat_k, (by_cell_k, sd_k) = thermometers.by_heat_k(), thermometers.by_the_cell_k()
            by_cell_k += thermometers.smoothing_lag_k
            allowed_k = min(max(by_heat_k, by_cell_k - SURE_SDS * sd_k), by_cell_k + SURE_SDS * sd_k)
            self.offset_k = min(max(allowed_k, min(by_heat_k, 0.0)), max(by_heat_k, 0.0))

    def _unfelt_k(self, step_s: float, probe_k: float, rise_k: float) -> float:
        kept = math.exp(-step_s / SMOOTHING_S)
        self._smooth_k = probe_k + kept * (self._smooth_k - probe_k) if self._smooth_k > 0 else probe_k
        if not abs(self._smooth_k - self._still_at_k) < _STILL_K:
            self._still_at_k, self._least_rise_k = self._smooth_k, rise_k
        self._least_rise_k = min(self._least_rise_k, rise_k)
        if self.doubted or (risen_k := rise_k - self._least_rise_k) < _LEAST_DEPARTURE_K:
            return 0.0
        by_heat_k, (by_cell_k, sd_k) = self.thermometers.by_heat_k(), self.thermometers.by_the_cell_k()
        if by_heat_k - by_cell_k > SURE_SDS * sd_k:
            return 0.0
        return min(max(by_heat_k, risen_k), risen_k + _UNSEEN_JUMP_K)

    def _suspect(self, probe_k: float, heat: Record) -> None:
        thermometers = self.thermometers
        sudden_k, by_heat_k = thermometers.sudden_k, thermometers.by_heat_k()
        k_per_w = SETTLING_S / heat.capacity_j_per_k
        chamber_k = -_CHAMBER_STEP_K * math.expm1(-k_per_w * heat.cooling_w_per_k)
        if abs(sudden_k) > max(_LEAST_DEPARTURE_K, chamber_k) + _HEAT_ERROR * k_per_w * abs(heat.heat_w):
            thermometers.count_from_a_minute_ago()
            self._doubt(sudden_k, probe_k, "its reading has moved faster than a cell can")
        elif abs(by_heat_k) > _LEAST_DEPARTURE_K and any(map(self._cell_agrees, (HOUR, LATELY))):
            cause = f"by its heat, thickness and resistance, the cell is {abs(by_heat_k):.0f} K "
            self._doubt(by_heat_k, probe_k, cause + ("warmer" if by_heat_k > 0 else "colder"))

    def _cell_agrees(self, since: int) -> bool:
        """With the heat model. The shorter view is free of what was unknown just after the start."""
        by_heat_k = self.thermometers.by_heat_k(since)
        by_cell_k, sd_k = self.thermometers.by_the_cell_k(since)
        is_large = abs(by_heat_k) > _LEAST_DEPARTURE_K and abs(by_cell_k) > 2 * sd_k
        return is_large and by_cell_k / by_heat_k > _AGREEING

    def _review(self, probe_k: float) -> None:
        thermometers, side = self.thermometers, self._side
        by_heat_k, (by_cell_k, sd_k) = thermometers.by_heat_k(), thermometers.by_the_cell_k()
        self._farthest_k = min(self._farthest_k, side * probe_k)
        returned_k = side * probe_k - self._farthest_k
        settled_k = by_heat_k - thermometers.smoothing_lag_k
        denying = _AGREEING / 2
        if returned_k > _LEAST_RETURN_K and side * by_heat_k < max(_LEAST_RETURN_K, denying * returned_k):
            self._believe("it has come back")
        elif abs(settled_k - by_cell_k) > (SURE_SDS + 1) * sd_k and by_cell_k / (settled_k or 1) < denying:
            self._believe("the cell's thickness and resistance agree with it")

    def _doubt(self, offset_k: float, probe_k: float, cause: str) -> None:
        self._side = math.copysign(1.0, offset_k)
        self._farthest_k = self._side * probe_k
        message = f"the thermocouple may have come off the cell: {cause}. The heat model stands in for it"
        self._report(Event("warning", "thermocouple_doubted", message))

    def _believe(self, cause: str) -> None:
        self._side = self.offset_k = 0.0
        self.thermometers.start_again()
        self._report(Event("info", "thermocouple_believed", f"the thermocouple is believed again: {cause}"))

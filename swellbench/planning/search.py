"""Finds the quickest steps. Each takes the most current that its limits allow, and their ends are moved."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator.compiled import Array, Box
from estimator.observers.adaptive.forecast import ANODE_SD_V, ANODE_V, TEMPERATURE_C, VOLTAGE_V, Forecast
from estimator.observers.base import SAFETY_SDS

LIMITS = "anode", "voltage", "temperature"
SLOWEST_C_RATE = 0.02
_POINTS = 140  # along the charge, at which the limits are checked and a step may end
_MOST_SPLITS = 4  # of the longest steps, which are tried for one step more
_CLOSE_ENOUGH = 1.002


@dataclass(frozen=True)
class Goal:
    ambient_c: float
    from_soc: float
    to_soc: float
    max_current_a: float
    steps: int
    anode_margin_v: float
    max_voltage_v: float | None
    max_temperature_c: float


class Step(NamedTuple):
    current_a: float
    duration_s: float
    limit: str
    """What forbids more current: one of LIMITS, or "current"."""
    socs: Array
    rows: Array
    """The forecast's, one for each SOC."""
    end: Box


def minutes_of(steps: list[Step]) -> float:
    return sum(step.duration_s for step in steps) / 60 if steps else math.inf


class Search:
    """It keeps `sds` deviations clear of the limits. Those are the forecast's own, or else `surer`'s."""

    def __init__(
        self, forecast: Forecast, goal: Goal, sds: float = SAFETY_SDS, surer: Forecast | None = None
    ) -> None:
        self.forecast, self.goal, self._sds, self._surer = forecast, goal, sds, surer
        self.max_voltage_v = goal.max_voltage_v or forecast.cell.max_voltage_v
        self.margin_v = goal.anode_margin_v + forecast.caution_v
        self.slowest_a = min(SLOWEST_C_RATE * forecast.capacity_ah, goal.max_current_a)
        self.socs = np.linspace(goal.from_soc, goal.to_soc, _POINTS + 1)
        self._steps_to = cache(self._steps)

    def quickest(self, like: list[Step] | None = None) -> list[Step]:
        """Empty if the goal cannot be reached. Starting from a plan that is `like` it saves time."""
        ends = tuple(accumulate((len(step.socs) - 1 for step in like), initial=0)) if like else (0, _POINTS)
        while len(ends) <= self.goal.steps:
            spans = sorted(pairwise(ends), key=lambda span: span[0] - span[1])[:_MOST_SPLITS]
            cuts = [first + (last - first) * quarters // 4 for first, last in spans for quarters in (2, 1, 3)]
            ends = min((tuple(sorted({*ends, cut})) for cut in cuts if cut not in ends), key=self._minutes)
        reach = _POINTS // (3 * self.goal.steps)
        while reach:
            before = ends
            for place, move in product(range(1, self.goal.steps), (-reach, reach)):
                moved = (*ends[:place], ends[place] + move, *ends[place + 1 :])
                if ends[place - 1] < moved[place] < ends[place + 1]:
                    ends = min(ends, moved, key=self._minutes)
            if self._minutes(before) <= _CLOSE_ENOUGH * self._minutes(ends):
                reach //= 2
        return self._steps_to(ends)

    def _minutes(self, ends: tuple[int, ...]) -> float:
        # Rounded, so that where a cut gains nothing, the steps come out even.
        return round(minutes_of(self._steps_to(ends)), 6)

    def _steps(self, ends: tuple[int, ...]) -> list[Step]:
        earlier = self._steps_to(ends[:-1]) if len(ends) > 2 else []
        if len(ends) > 2 and not earlier:
            return []
        start = earlier[-1].end if earlier else self.forecast.at_rest(self.goal.ambient_c)
        step = self.hardest(start, self.socs[ends[-2] : ends[-1] + 1])
        return [*earlier, step] if step else []

    def hardest(self, start: Box, socs: Array) -> Step | None:
        """The most current through these SOCs, in three digits, so that what is typed is what was checked."""
        low_a, high_a, limit = self.slowest_a, self.goal.max_current_a, "current"
        current_a, found = high_a, None
        while True:
            rows, end = self.forecast.charge(start, socs, current_a)
            if self._surer:
                rows[:, ANODE_SD_V] = self._surer.charge(start, socs, current_a)[0][:, ANODE_SD_V]
            if (broken := self.broken(rows).any(axis=0)).any():
                high_a, limit = current_a, LIMITS[broken.argmax()]
            else:
                low_a, found = current_a, (rows, end)
            current_a = float(f"{math.sqrt(low_a * high_a):.3g}")
            if not low_a < current_a < high_a:
                break
        charge_ah = (socs[-1] - socs[0]) * self.forecast.capacity_ah
        return Step(low_a, 3600 * charge_ah / low_a, limit, socs, *found) if found else None

    def broken(self, rows: Array) -> NDArray[np.bool_]:
        """For each row, whether it breaks each of LIMITS. A number that is NaN does."""
        kept = (
            rows[:, ANODE_V] - self._sds * rows[:, ANODE_SD_V] >= self.margin_v,
            rows[:, VOLTAGE_V] + self._sds * self.forecast.voltage_sd_v <= self.max_voltage_v,
            rows[:, TEMPERATURE_C] <= self.goal.max_temperature_c,
        )
        return ~np.transpose(kept)

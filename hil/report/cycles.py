"""Splits a channel's history into cycles, each a charge and the discharge after it."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.cells.parameters import Array
from hil.plots.blocks import QUALITIES, Block

_BIN_S = 30.0  # a gauge's noise averages out over this long
# A turn of the current counts once it has undone this much of the capacity, so a braking pulse is none.
_LEAST_TURN = 0.05
_SAME_SOC = 0.02


@dataclass
class Cycle:
    """NaN where a figure cannot be known. It is `closed` if it ends at the SOC where it began."""

    start_s: float
    end_s: float
    charge_ah: float
    discharge_ah: float
    closed: bool
    lowest_anode_v: float
    lowest_anode_v_sd: float
    has_gap: bool
    mismatched: bool
    gauge_moved: bool
    reversible_um: float = math.nan
    irreversible_um: float = math.nan

    @property
    def shape(self) -> str:
        if math.isnan(self.charge_ah + self.discharge_ah):
            return "discharge only" if math.isnan(self.charge_ah) else "charge only"
        return "" if self.closed else "not closed"

    @property
    def efficiency(self) -> float:
        return self.discharge_ah / self.charge_ah if self.closed and not self.has_gap else math.nan


class CycleFinder:
    """Keeps a few numbers for each half minute, so that a year fits in memory."""

    def __init__(self, capacity_ah: float, gap_s: float) -> None:
        self._least_turn_ah, self._gap_s = _LEAST_TURN * capacity_ah, gap_s
        self._bins: list[Block] = []
        self._time_s = self._current_a = math.nan
        self._charge_ah = 0.0
        self._resumed = False

    def add(self, block: Block) -> None:
        known = ~np.isnan(block["current_a"])
        restarts = np.cumsum(block["resumed"] == 1) + self._resumed
        self._resumed = bool(restarts[-1] > (restarts[known][-1] if known.any() else 0))
        if not known.any():
            return
        times_s, currents_a = block["time_s"][known], block["current_a"][known]
        steps_s = np.diff(times_s, prepend=self._time_s)
        gaps = (steps_s > self._gap_s) | (np.diff(restarts[known], prepend=0) > 0)
        means_a = (currents_a + np.append(self._current_a, currents_a[:-1])) / 2
        charge_ah = self._charge_ah + np.nancumsum(np.where(gaps, 0, means_a * steps_s / 3600))
        self._time_s, self._current_a, self._charge_ah = times_s[-1], currents_a[-1], charge_ah[-1]

        starts = np.flatnonzero(np.diff(times_s // _BIN_S, prepend=np.nan))
        thickness_um = block["expansion_um"][known]
        counts = np.add.reduceat(~np.isnan(thickness_um), starts, dtype=float)
        self._bins.append(
            {
                "time_s": times_s[starts],
                "most_ah": np.maximum.reduceat(charge_ah, starts),
                "least_ah": np.minimum.reduceat(charge_ah, starts),
                "soc": np.fmin.reduceat(block["soc"][known], starts),
                "thickness_um": np.add.reduceat(np.nan_to_num(thickness_um), starts)
                / np.where(counts, counts, np.nan),
                "anode_v": np.fmin.reduceat(block["anode_potential_v"][known], starts),
                "anode_sd_v": np.fmax.reduceat(block["anode_potential_v_sd"][known], starts),
                "gap": np.maximum.reduceat(gaps, starts),
                "mismatch": np.maximum.reduceat(
                    block["quality"][known] == QUALITIES.index("mismatch"), starts
                ),
            }
        )

    def cycles(self, gauge_moves_s: list[float]) -> list[Cycle]:
        if not self._bins:
            return []
        bins = {name: np.concatenate([part[name] for part in self._bins]) for name in self._bins[0]}
        times_s, last = bins["time_s"], len(bins["time_s"]) - 1
        turns = _turns(bins["least_ah"], bins["most_ah"], self._least_turn_ah)
        # The cell is thinnest somewhere between two tops, but not across a move of the gauge.
        eras = np.searchsorted(sorted(gauge_moves_s), times_s + _BIN_S)
        cycles, reference_um = [], math.nan
        for index in range(0, len(turns) - 2, 2):
            start, top, end = turns[index : index + 3]
            next_top = turns[index + 3] if index + 3 < len(turns) else last
            span = slice(start, end + 1)
            lowest = start + int(np.argmin(np.nan_to_num(bins["anode_v"][span], nan=np.inf)))
            cycle = Cycle(
                times_s[start],
                times_s[end],
                bins["most_ah"][top] - bins["least_ah"][start] if start < top else math.nan,
                bins["most_ah"][top] - bins["least_ah"][end] if top < end else math.nan,
                start < top < end and abs(bins["soc"][end] - bins["soc"][start]) <= _SAME_SOC,
                bins["anode_v"][lowest],
                bins["anode_sd_v"][lowest],
                has_gap=bool(bins["gap"][start + 1 : end + 1].any()),
                mismatched=bool(bins["mismatch"][span].any()),
                gauge_moved=eras[start] != eras[end],
            )
            cycles.append(cycle)
            if cycle.gauge_moved:
                reference_um = math.nan
            elif top < end:
                after = slice(top, next_top + 1)
                thinnest_um = np.fmin.reduce(bins["thickness_um"][after][eras[after] == eras[end]])
                cycle.reversible_um = np.fmax.reduce(bins["thickness_um"][span]) - thinnest_um
                if cycle.closed and math.isnan(reference_um):
                    reference_um = np.fmin.reduce(bins["thickness_um"][start : top + 1])
                cycle.irreversible_um = thinnest_um - reference_um if cycle.closed else math.nan
        return cycles


def _turns(least_ah: Array, most_ah: Array, least_turn_ah: float) -> list[int]:
    """Bottom, top, bottom and so on. Where the first charge or the last discharge is missing, one repeats."""
    lows, highs = least_ah.tolist(), most_ah.tolist()
    turns: list[int] = []
    bottom = top = direction = 0
    for index, (low, high) in enumerate(zip(lows, highs, strict=True)):
        bottom, top = index if low < lows[bottom] else bottom, index if high > highs[top] else top
        if direction <= 0 and index > bottom and high - lows[bottom] > least_turn_ah:
            turns.append(bottom)
            direction, top = 1, index
        elif direction >= 0 and index > top and highs[top] - low > least_turn_ah:
            turns += [top] if direction else [top, top]
            direction, bottom = -1, index
    return turns + {1: [top, top], -1: [bottom], 0: []}[direction]

"""A few numbers for each half minute: enough to find cycles, and so few that a year fits in memory."""

import math

import numpy as np

from estimator.compiled import Array
from estimator.observers.screening import MOST_C_RATE
from hil.charts.blocks import Block, bridged_s, is_mismatch

BIN_S = 30.0  # a gauge's noise averages out over this long
_MEANS: tuple[str, ...] = "voltage_v", "temperature_c", "soc", "anode_potential_v"
_MEANS += "true_soc", "true_anode_potential_v", "true_plated_ah"


class Bins:
    def __init__(self, capacity_ah: float, gap_s: float, gauge_field: str = "expansion_um") -> None:
        self.capacity_ah, self.gap_s, self._gauge_field = capacity_ah, gap_s, gauge_field
        self._parts: list[Block] = []
        self._time_s = self._current_a = math.nan
        self._charge_ah, self._restarts, self._restarts_counted = 0.0, 0, 0

    def add(self, block: Block) -> None:
        restarts = self._restarts + np.cumsum(block["resumed"] == 1)
        self._restarts = restarts[-1]
        if not (known := np.abs(block["current_a"]) <= MOST_C_RATE * self.capacity_ah).any():
            return
        times_s, currents_a, restarts = block["time_s"][known], block["current_a"][known], restarts[known]
        steps_s = np.diff(times_s, prepend=self._time_s)
        vouched_s, stated_a = bridged_s(block)[known], block["mean_current_a"][known]
        gaps = (steps_s - vouched_s > self.gap_s) | (np.diff(restarts, prepend=self._restarts_counted) > 0)
        means_a = (currents_a + np.append(self._current_a, currents_a[:-1])) / 2
        means_a = np.where(np.abs(stated_a) <= MOST_C_RATE * self.capacity_ah, stated_a, means_a)
        charge_ah = self._charge_ah + np.nancumsum(np.where(gaps, 0, means_a * steps_s / 3600))
        self._time_s, self._current_a, self._charge_ah = times_s[-1], currents_a[-1], charge_ah[-1]
        self._restarts_counted = restarts[-1]

        starts = np.flatnonzero(np.diff(times_s // BIN_S, prepend=np.nan))
        part = {"time_s": times_s[starts]}
        for name, values in (
            ("ah", charge_ah),
            ("v", block["voltage_v"][known]),
            ("soc", block["soc"][known]),
        ):
            part[f"least_{name}"] = np.fmin.reduceat(values, starts)
            part[f"most_{name}"] = np.fmax.reduceat(values, starts)
        anode_v, thickness_um = (
            block["anode_potential_v"][known],
            _despiked(times_s, block[self._gauge_field][known]),
        )
        part["anode_v"] = np.fmin.reduceat(anode_v, starts)
        is_lowest = anode_v == np.repeat(part["anode_v"], np.diff(starts, append=len(anode_v)))
        sds_v = np.where(is_lowest, block["anode_potential_v_sd"][known], np.nan)
        part["anode_sd_v"] = np.fmax.reduceat(sds_v, starts)
        for name, values in (
            ("thickness_um", thickness_um),
            ("excess_um", block[self._gauge_field.replace("_", "_excess_")][known]),
            ("charge_ah", charge_ah),
            ("current_a", currents_a),
            *((name, block[name][known]) for name in _MEANS),
        ):
            counts = np.add.reduceat(~np.isnan(values), starts, dtype=float)
            part[name] = np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts, counts, np.nan)
        for name, field in (
            ("plated", "plated_ah"),
            ("plated_sd", "plated_ah_sd"),
            ("visible", "visible_plating_ah"),
        ):
            part[f"{name}_ah"] = np.fmax.reduceat(block[field][known], starts)
        below_s = np.where((anode_v < 0) & ~gaps, np.nan_to_num(steps_s), 0)
        part["below_0v_s"] = np.add.reduceat(below_s, starts)
        part["below_0v_ah"] = np.add.reduceat(below_s * np.nan_to_num(means_a).clip(0) / 3600, starts)
        part["gap"] = np.maximum.reduceat(gaps, starts)
        part["bridged_s"] = np.maximum.reduceat(vouched_s, starts)
        part["mismatch"] = np.maximum.reduceat(is_mismatch(block)[known], starts)
        self._parts.append(part)

    def columns(self) -> Block:
        names = self._parts[0] if self._parts else ()
        if len(self._parts) > 1:
            self._parts = [{name: np.concatenate([part[name] for part in self._parts]) for name in names}]
        return self._parts[0] if self._parts else {}


def _despiked(times_s: Array, values: Array) -> Array:
    """The running median of five, where they are so close that it flattens no real peak."""
    known, smooth = ~np.isnan(values), values.copy()
    if known.sum() >= 5:
        windows = np.lib.stride_tricks.sliding_window_view(values[known], 5)
        are_close = np.pad(times_s[known][4:] - times_s[known][:-4] <= 10 * BIN_S, 2, "edge")
        smooth[known] = np.where(are_close, np.pad(np.sort(windows)[:, 2], 2, "edge"), values[known])
    return smooth

"""A channel's history in bounded memory. Thinning keeps the lowest and the highest value of each stretch."""

import math
from typing import Any

import numpy as np

from estimator.compiled import Array
from estimator.measurands import MEASURANDS
from hil.charts.blocks import AGEING, FORECASTS, STATES, Block, bridged_s, has_health, is_mismatch
from hil.core.fields import EXCESSES, SAMPLE_FIELDS

_BAND_SDS = 2
_FINEST_S = 2.0**-10
_DECIMALS_BY_UNIT = {"um": 2, "n": 2, "pa": 0, "c": 2, "ohm": 6, "ah": 7, "a": 6}


class Trace:
    """Keeps up to `buckets` stretches in all.

    With `recent_buckets`, it also keeps that many of the last minute, of the last hour, and so on.
    """

    def __init__(self, buckets: int, recent_buckets: int = 0) -> None:
        self._buckets, self._recent_buckets = buckets, recent_buckets
        self._names: list[str] = []
        self._times_s, self._values = np.empty(0), np.empty((0, 0))
        self._most_rows = 2 * buckets

    @property
    def last_s(self) -> float:
        return float(self._times_s[-1]) if len(self._times_s) else -math.inf

    def extend(self, block: Block, gap_s: float) -> None:
        """It replaces what was there from its first time on. A row of NaN breaks the lines at a gap."""
        lines, times_s = _lines(block), block["time_s"]
        self._names = list(lines)
        values: Any = np.array(list(lines.values()), np.float32)
        kept = np.searchsorted(self._times_s, times_s[0])
        steps_s = np.diff(times_s, prepend=self._times_s[kept - 1] if kept else times_s[0])
        gaps = np.flatnonzero(
            (steps_s - bridged_s(block) > gap_s) | ((block["resumed"] == 1) & (steps_s > 0))
        )
        if len(gaps):
            times_s = np.insert(times_s, gaps, times_s[gaps] - steps_s[gaps] / 2)
            values = np.insert(values, gaps, np.nan, axis=1)
        self._append(kept, times_s, values)

    def go_on_with(self, later: "Trace") -> None:
        """Add what the other has after our end."""
        if (new := later._times_s > self.last_s).any():
            self._names = later._names
            self._append(len(self._times_s), later._times_s[new], later._values[:, new])

    def series(self, buckets: int, from_s: float = -math.inf, to_s: float = math.inf) -> dict[str, list[Any]]:
        """For the charts. A line that has no value at all is left out."""
        first, last = np.searchsorted(self._times_s, [from_s, to_s])
        shown = slice(max(first - 1, 0), last + 1)  # so that the lines reach the edges
        times_s, values = self._times_s[shown], self._values[:, shown]
        if len(times_s) > 2 * buckets:
            span_s = min(times_s[-1], to_s) - max(times_s[0], from_s)
            times_s, values = _thinned(times_s, values, _round_up(span_s / buckets))
        series = {"time_s": times_s.round(3).tolist()}
        for name, line in zip(self._names, values, strict=True):
            if not np.isnan(line).all():
                unit = name.removesuffix("_low").removesuffix("_high").rpartition("_")[2]
                series[name] = line.astype(float).round(_DECIMALS_BY_UNIT.get(unit, 4)).tolist()
        return series

    def _append(self, kept: int | np.intp, times_s: Array, values: Array) -> None:
        if kept:
            if len(times_s) > self._buckets:  # far quicker than thinning all that is kept along with it
                times_s, values = _thinned(times_s, values, self._widths_s(self._times_s[0], times_s))
            times_s = np.concatenate([self._times_s[:kept], times_s])
            values = np.hstack([self._values[:, :kept], values])
        if len(times_s) > self._most_rows:
            times_s, values = _thinned(times_s, values, self._widths_s(times_s[0], times_s))
            self._most_rows = len(times_s) + 2 * self._buckets
        self._times_s, self._values = times_s, values

    def _widths_s(self, first_s: float, times_s: Array) -> Any:
        width_s = _round_up((times_s[-1] - first_s) / self._buckets)
        if self._recent_buckets:
            return np.minimum(width_s, _round_up((times_s[-1] - times_s) / self._recent_buckets / 2))
        return width_s


def _lines(block: Block) -> Block:
    lines = {name: block[name] for name in (*SAMPLE_FIELDS, *FORECASTS, *EXCESSES, "reference_anode_v")}
    lines["voltage_residual_v"] = block["voltage_v"] - block["voltage_model_v"]
    for gauge in MEASURANDS.values():
        lines[gauge.field_of("residual")] = block[gauge.field] - block[gauge.field_of("model")]
    believed = has_health(block) & ~is_mismatch(block)
    for name in (*STATES, *AGEING):
        value = np.where(believed, block[name], np.nan) if name in AGEING else block[name]
        reach = _BAND_SDS * block[f"{name}_sd"]
        lines |= {name: value, f"{name}_low": value - reach, f"{name}_high": value + reach}
        lines[f"true_{name}"] = block[f"true_{name}"]
    return lines


def _round_up(width_s: Any) -> Any:
    """To a power of two, so that each stretch lies within one of any coarser thinning."""
    return 2 ** np.ceil(np.log2(np.maximum(width_s, _FINEST_S)))


def _thinned(times_s: Array, values: Array, width_s: Any) -> tuple[Array, Array]:
    """Each stretch keeps its first and last time. Each line has its extremes there, rising or falling."""
    cuts = np.diff(np.floor(times_s / width_s), prepend=np.nan) != 0
    gap_edges = np.diff(np.isnan(values).all(axis=0), prepend=False)
    starts = np.flatnonzero(cuts | gap_edges if gap_edges.sum() <= cuts.sum() // 4 else cuts)
    ends = np.append(starts[1:], len(times_s)) - 1
    first, last, many = values[:, starts], values[:, ends], ends - starts > 1
    low, high = (extreme.reduceat(values, starts, axis=1) for extreme in (np.fmin, np.fmax))
    falling = first > last
    first, last = (
        np.where(many, np.where(falling, high, low), first),
        np.where(many, np.where(falling, low, high), last),
    )
    kept = np.stack([np.ones(len(starts), bool), ends > starts], axis=1)
    return np.stack([times_s[starts], times_s[ends]], axis=1)[kept], np.stack([first, last], axis=2)[:, kept]

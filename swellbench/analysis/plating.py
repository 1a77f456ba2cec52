"""What each cycle shows of plated lithium, and the notices that a report gives of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimator import Event
from hil.charts.blocks import Block
from hil.core.clock import bench_time

_MOST_VISIBLE = 0.05  # of the capacity: a watch that would miss this much is none
_LEAST_WATCHED = 0.8  # of the charge
_ONSET = 0.15  # of the excess at which the metal was seen


@dataclass(frozen=True)
class Plating:
    """NaN where a figure cannot be known."""

    plating: Literal["seen", "not seen", "cannot tell"]
    plated_ah: float
    plated_ah_sd: float
    plating_onset_soc: float
    visible_plating_ah: float
    below_0v_s: float
    below_0v_ah: float


def plating_in(bins: Block, top: int, capacity_ah: float, *, is_unconfirmed: bool) -> Plating:
    """The bins are one cycle's, and its charge ends at `top`."""
    if bins["mismatch"].any() or np.isnan(bins["anode_v"]).all():
        return Plating("cannot tell", *[math.nan] * 6)
    below = bins["below_0v_s"].sum(), bins["below_0v_ah"].sum()
    visible_ah, plated_ah = _visible_ah(bins, top), np.nan_to_num(bins["plated_ah"])
    peak = plated_ah.argmax() if plated_ah.any() else np.nan_to_num(bins["plated_sd_ah"]).argmax()
    if plated_ah.any() and not is_unconfirmed:
        return Plating(
            "seen", plated_ah[peak], bins["plated_sd_ah"][peak], _onset_soc(bins), visible_ah, *below
        )
    if visible_ah < _MOST_VISIBLE * capacity_ah and not is_unconfirmed:
        return Plating(
            "not seen", 0.0, min(bins["plated_sd_ah"][peak], visible_ah), math.nan, visible_ah, *below
        )
    return Plating("cannot tell", math.nan, math.nan, math.nan, visible_ah, *below)


def _visible_ah(bins: Block, top: int) -> float:
    """By the gauge where the anode was lowest, or else by the voltage in the rest after the charge."""
    visible_ah, charged_ah = bins["visible_ah"], np.diff(bins["most_ah"][: top + 1], prepend=np.inf).clip(0)
    is_gauged = ~np.isnan(bins["excess_um"] + visible_ah)
    if not charged_ah.any() or bins["gap"][1 : top + 1].any():
        return math.nan
    if np.average(is_gauged[: top + 1], weights=charged_ah) >= _LEAST_WATCHED:
        lowest = np.nan_to_num(bins["anode_v"], nan=np.inf).argmin()
        if is_gauged[lowest]:
            return float(visible_ah[lowest])
    is_at_top = bins["least_ah"] > bins["most_ah"][top] - _MOST_VISIBLE * charged_ah.sum()
    return float(np.fmin.reduce(visible_ah[is_at_top & ~is_gauged], initial=np.nan))


def _onset_soc(bins: Block) -> float:
    """Where the excess of thickness began, or with only a plateau, where the anode passed 0 V."""
    seen, excess_um = int((bins["plated_ah"] > 0).argmax()), bins["excess_um"]
    if bins["current_a"][seen] > 0 and excess_um[max(seen - 1, 0) : seen + 1].max() > 0:
        before = np.flatnonzero(~(excess_um[:seen] > _ONSET * excess_um[seen]))[-1:]
    else:
        before = np.flatnonzero(bins["anode_v"][:seen] < 0)[:1]
    return float(bins["most_soc"][before[0]]) if len(before) else math.nan


def notices(
    cycles: Sequence[Plating], events: Sequence[tuple[float, Event]], capacity_ah: float
) -> list[str]:
    found = []
    if seen := [(number, cycle) for number, cycle in enumerate(cycles, 1) if cycle.plating == "seen"]:
        number, most = max(seen, key=lambda pair: pair[1].plated_ah)
        where = f"{len(seen)} cycles, first in cycle {seen[0][0]}" if seen[1:] else f"cycle {number}"
        size = f"{100 * most.plated_ah / capacity_ah:.1f} ± {100 * most.plated_ah_sd / capacity_ah:.1f} %"
        peak = f"At its peak{f' in cycle {number}' if seen[1:] else ''}"
        found.append(
            f"Lithium plating was seen in {where}. {peak}, the metal was about {size} of the capacity."
        )
    if swollen := [(time_s, event) for time_s, event in events if event.code == "unexplained_swelling"]:
        again = f" That happened {len(swollen)} times in all." * (len(swollen) > 1)
        found.append(
            f"Unexplained swelling was seen at {bench_time(swollen[0][0])}: {swollen[0][1].message}.{again}"
        )
    return found

"""Splits a channel's history into cycles, each a charge and the discharge after it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimator import Event
from estimator.compiled import Array
from hil.charts.blocks import Block
from swellbench.analysis.bins import BIN_S, Bins
from swellbench.analysis.plating import Plating, plating_in

# A turn of the current counts once it has undone this much of the capacity, so a braking pulse is none.
_LEAST_TURN = 0.05
_SAME_VOLTAGE = 0.03  # of the cycle's range
_SAME_SOC = 0.02
_WHOLE_SOC, _CHECK_UP_RATE = 0.85, 0.6
_CYCLED_V = 0.5  # a log whose voltage moves less shows no capacity


@dataclass
class Cycle:
    """NaN where a figure cannot be known. It is `closed` if its discharge ends as the one before it did."""

    start_s: float
    least_soc: float
    most_soc: float
    charge_ah: float
    discharge_ah: float
    lowest_anode_v: float
    lowest_anode_v_sd: float
    closed: bool
    has_gap: bool
    notes: list[str]
    bins: tuple[int, int, int]
    """Where it starts, where it turns to discharge, and where it ends."""
    metal: Plating
    efficiency: float = math.nan
    reversible_um: float = math.nan
    irreversible_um: float = math.nan
    is_whole: bool = False
    """Its discharge runs from full to empty, and so shows a capacity."""
    check_up: bool = False
    moves_in_discharge: bool = False


def shown_capacity_ah(binned: Bins) -> float:
    """The longest charge or discharge, for a cell that its file does not describe."""
    if (
        not (bins := binned.columns())
        or not np.fmax.reduce(bins["most_v"]) - np.fmin.reduce(bins["least_v"]) > _CYCLED_V
    ):
        return binned.capacity_ah
    least_turn_ah = _LEAST_TURN * min(binned.capacity_ah, np.ptp(bins["most_ah"]))
    turns = _turns(bins["least_ah"], bins["most_ah"], least_turn_ah)
    return float(np.abs(np.diff(bins["most_ah"][turns])).max(initial=0)) or binned.capacity_ah


def cycles_in(binned: Bins, events: Sequence[tuple[float, Event]], capacity_ah: float) -> list[Cycle]:
    if not (bins := binned.columns()):
        return []
    times_s, thickness_um = bins["time_s"], bins["thickness_um"]
    turns = _turns(bins["least_ah"], bins["most_ah"], _LEAST_TURN * capacity_ah)
    # By each bin's end, how many there have been.
    moves, doubts, taken_back = (
        np.searchsorted(sorted(at_s for at_s, event in events if event.code == code), times_s + BIN_S)
        for code in ("gauge_moved", "reading_set_aside", "plating_unconfirmed")
    )
    tops, gauged = [*turns[1::2], len(times_s) - 1], not np.isnan(thickness_um).all()
    cycles, end_v = [], math.nan
    for start, (top, next_top), end in zip(turns[::2], pairwise(tops), turns[2::2], strict=False):
        span, after = slice(start, end + 1), slice(top, next_top + 1)
        start_v, end_v = end_v, np.fmin.reduce(bins["least_v"][top : end + 1])
        range_v = np.fmax.reduce(bins["most_v"][span]) - end_v
        mismatched, has_gap = bins["mismatch"][span].any(), bins["gap"][start + 1 : end + 1].any()
        same_soc = mismatched or not abs(bins["least_soc"][end] - bins["least_soc"][start]) > _SAME_SOC
        closed = bool(top < end and abs(end_v - start_v) <= _SAME_VOLTAGE * range_v and same_soc)
        read_s = [times_s[start], *times_s[span][~np.isnan(thickness_um[span])], times_s[end]]
        unread = np.diff(read_s).max() > binned.gap_s + BIN_S + bins["bridged_s"][span].max()
        moved = moves[start] != moves[end]
        notes = {
            "discharge only" if start == top else "charge only" if top == end else "not closed": not closed,
            "gap: charge uncounted": has_gap,
            "gauge missing": gauged and unread,
            "gauge moved": moved,
            "readings set aside": doubts[start] != doubts[end],
            "model did not fit": mismatched,
        }
        lowest = start + np.nan_to_num(bins["anode_v"][span], nan=np.inf).argmin()
        # The last cycle takes in the rest after it.
        own = {name: column[start : end + 1 if end < turns[-1] else None] for name, column in bins.items()}
        # What is taken back has shrunk by then, so more after that is metal after all.
        since = max(taken_back.searchsorted(taken_back[end]) + 1 - start, 0)
        is_unconfirmed = taken_back[start] != taken_back[end] and not (own["plated_ah"][since:] > 0).any()
        cycle = Cycle(
            times_s[start],
            np.fmin.reduce(bins["least_soc"][span]),
            np.fmax.reduce(bins["most_soc"][span]),
            bins["most_ah"][top] - bins["least_ah"][start] if start < top else math.nan,
            bins["most_ah"][top] - bins["least_ah"][end] if top < end else math.nan,
            bins["anode_v"][lowest],
            bins["anode_sd_v"][lowest],
            closed,
            bool(has_gap),
            [note for note, applies in notes.items() if applies],
            (start, top, end),
            plating_in(own, top - start, capacity_ah, is_unconfirmed=bool(is_unconfirmed)),
        )
        cycles.append(cycle)
        cycle.moves_in_discharge = moves[top] != moves[end]
        if mismatched:
            cycle.lowest_anode_v = cycle.lowest_anode_v_sd = math.nan
        if closed and not has_gap:
            cycle.efficiency = cycle.discharge_ah / cycle.charge_ah
        # The cell is thinnest somewhere before its next top, but not across a move of the gauge.
        thinnest_um = math.nan if unread else np.fmin.reduce(thickness_um[after][moves[after] == moves[end]])
        if top < end and not moved:
            cycle.reversible_um = np.fmax.reduce(thickness_um[span]) - thinnest_um
    return cycles


def mark_kinds(cycles: Sequence[Cycle], bins: Block, window_v: tuple[float, float]) -> None:
    """Which are whole, and which are check-ups. `window_v` is the cell file's."""
    discharged = [cycle for cycle in cycles if cycle.bins[1] < cycle.bins[2]]
    if not discharged:
        return
    figures = []
    for cycle in discharged:
        start, top, end = cycle.bins
        amps = np.nan_to_num(-bins["current_a"][top : end + 1]).clip(0)
        top_v, end_v = (
            np.fmax.reduce(bins["most_v"][start : end + 1]),
            np.fmin.reduce(bins["least_v"][top : end + 1]),
        )
        figures.append((top_v, end_v, np.square(amps).sum() / (amps.sum() or 1)))  # weighted by charge
    usual_top_v, usual_end_v, _ = np.nanmedian(figures, axis=0)
    usual_a, near_v = (
        np.quantile([amps for _, _, amps in figures], 0.5, method="higher"),
        _SAME_VOLTAGE * (window_v[1] - window_v[0]),
    )
    for cycle, (top_v, end_v, amps) in zip(discharged, figures, strict=True):
        at_the_ends = top_v >= window_v[1] - 3 * near_v and end_v <= window_v[0] + near_v
        as_usual = top_v >= usual_top_v - near_v and end_v <= usual_end_v + near_v
        socs = bins["soc"][cycle.bins[1] : cycle.bins[2] + 1]
        is_deep = (
            "model did not fit" in cycle.notes or not np.fmax.reduce(socs) - np.fmin.reduce(socs) < _WHOLE_SOC
        )
        cycle.is_whole = bool(
            not cycle.has_gap and ((at_the_ends and cycle.bins[0] < cycle.bins[1]) or (as_usual and is_deep))
        )
        cycle.check_up = bool(amps < _CHECK_UP_RATE * usual_a and (at_the_ends or is_deep))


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

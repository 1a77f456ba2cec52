"""Picks the last whole, slow pass in each direction out of a coin cell's log."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.logs.half_cells.curves import (
    COMPLETE,
    LEAST_ROWS,
    Array,
    Curves,
    from_0_to_1,
    no_curve,
    turns_of,
)

_MOST_COIN_CELL_AH = 0.5


class _Pass(NamedTuple):
    direction: str
    charge_ah: Array
    """Of every row, from the pass's start."""
    potential_v: Array
    loaded: NDArray[np.bool_]
    current_a: float
    is_steady: bool


def curves_from_log(path: Path, rows: Array) -> Curves:
    """From rows of time, current and potential."""
    if len(rows) < LEAST_ROWS or not rows[1:, 1].any():
        raise no_curve(path, f"fewer than {LEAST_ROWS} of its rows have a current")
    time_s, current_a, potential_v = rows.T
    # A cycler writes a row as a step ends, so each current is the one since the row before.
    step_ah = current_a * np.diff(time_s, prepend=time_s[0]) / 3600
    bounds = [0, *(turn + 1 for turn in turns_of(np.cumsum(step_ah))[1:])]
    passes = [_pass(step_ah[a:b], current_a[a:b], potential_v[a:b]) for a, b in pairwise(bounds)]
    longest_ah = max(one.charge_ah[-1] for one in passes)
    if len(passes) > 2:
        before, last = (one.potential_v[one.loaded] for one in passes[-3::2])
        if (before[-1] - last[-1]) / (before[-1] - before[0] or 1) > 0.01:  # stopped before its cut-off
            passes.pop()
    complete = [
        (number, one)
        for number, one in enumerate(passes)
        if one.is_steady and one.charge_ah[-1] > COMPLETE * longest_ah
    ]
    if not complete:
        raise no_curve(path, "it has no whole charge or discharge at a steady current")
    if longest_ah > _MOST_COIN_CELL_AH:
        raise no_curve(path, f"it moves {longest_ah:.3g} Ah, like a full cell")
    chosen = {}
    for number, one in complete:
        # A rate test's fast passes give way to the slow ones.
        if all(
            one.current_a < (1.5 if one.direction == o.direction else 3) * o.current_a for _, o in complete
        ):
            chosen[one.direction] = number, one
    # The two passes meet at the turn between them, or else where both are full.
    meet_empty = len(chosen) == 2 and chosen["lithiation"][0] == chosen["delithiation"][0] + 1
    lithium_ah = {
        way: (one.charge_ah - one.charge_ah[-1] * ((way == "lithiation") != meet_empty))
        * (1 if way == "lithiation" else -1)
        for way, (_, one) in chosen.items()
    }
    return from_0_to_1(
        [(way, np.c_[lithium_ah[way], one.potential_v][one.loaded]) for way, (_, one) in chosen.items()]
    )


def _pass(step_ah: Array, current_a: Array, potential_v: Array) -> _Pass:
    sign = np.sign(step_ah.sum()) or 1
    step_ah, current_a = sign * step_ah, sign * current_a
    order = np.argsort(current_a)
    moved_ah = np.cumsum(step_ah[order].clip(0))
    typical_a = current_a[order][np.searchsorted(moved_ah, moved_ah[-1] / 2)]
    loaded = current_a >= typical_a - 0.9 * abs(typical_a)
    held = (current_a < 0.9 * typical_a) & (abs(potential_v - potential_v[loaded][-1]) < 0.003)
    loaded &= ~held
    steady_ah = step_ah[abs(current_a - typical_a) < 0.2 * typical_a].sum()
    # The potential tells the direction, whichever sign the cycler gives the current.
    early_v, late_v = np.array_split(np.repeat(potential_v[loaded], 2), 2)
    direction = "lithiation" if late_v.mean() < early_v.mean() else "delithiation"
    is_steady = steady_ah > 0.8 * abs(step_ah[~held]).sum()
    return _Pass(direction, np.cumsum(step_ah), potential_v, loaded, typical_a, is_steady)

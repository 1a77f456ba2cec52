"""An electrode's potential against lithium, from a coin cell's log or from two columns of numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.optimize import isotonic_regression

from drivers.logs.half_cells.curves import LEAST_ROWS, Array, Curves, no_curve
from drivers.logs.half_cells.passes import curves_from_log
from drivers.logs.half_cells.two_columns import curves_from_columns
from drivers.logs.reader import Log, LogError, LogOptions

_MOST_ROWS = 2000
_LEAST_SPAN_V = 0.1  # even LFP covers more, once it leaves its plateau
_HIGHEST_NEGATIVE_V = 2.2  # above titanate, and below any common positive


@dataclass(frozen=True)
class HalfCell:
    """Rows of the share of the measured range that is lithiated, strictly rising, and potential in V.

    Two directions from one file share their range, so one of them may stop short of 0 or 1.
    """

    lithiation: Array | None = None
    delithiation: Array | None = None
    either: Array | None = None
    """A single curve that does not say which way it was measured."""


def read_half_cell(paths: Sequence[Path], electrode: Literal["negative", "positive"]) -> HalfCell:
    """From one file, or one for each direction. A LogError names the file and the cause."""
    names = " and ".join(map(str, paths))
    if not 1 <= len(paths) <= 2:
        raise LogError(f"{names or 'no file'}: give the {electrode} electrode one file, or one each way")
    curves = [(way, _checked(rows, path, electrode)) for path in paths for way, rows in _curves_in(path)]
    if len(curves) == 1:
        return HalfCell(**dict(curves))
    known = [way for way, _ in curves if way != "either"]
    if len(curves) > 2 or len(set(known)) < len(known):
        twice = known[0] if len(curves) == 2 else "same direction's"
        raise LogError(f"{names}: both hold the {twice} curve; give each direction once")
    (first_way, first), (second_way, second) = curves
    x = np.linspace(max(first[0, 0], second[0, 0]), min(first[-1, 0], second[-1, 0]), 101)
    above_v = np.median(np.interp(x, *first.T) - np.interp(x, *second.T))
    if abs(above_v) < 1e-5 and len(known) < 2:
        raise LogError(f"{names}: both hold the same curve; give each direction once")
    if (first_way == "delithiation" or second_way == "lithiation") if known else above_v > 0:
        return HalfCell(second, first)
    return HalfCell(first, second)


def _checked(rows: Array, path: Path, electrode: str) -> Array:
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if len(rows) < LEAST_ROWS:
        raise no_curve(path, f"it has fewer than {LEAST_ROWS} different points")
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).round().astype(int)]
    if np.median(rows[:, 1]) > 20:  # in mV
        rows[:, 1] /= 1000
    potential_v, typical_v = rows[:, 1], np.median(rows[:, 1])
    if not 0 < typical_v < 5.5:
        raise no_curve(path, f"its potential is about {typical_v:.3g} V")
    if np.ptp(potential_v) < _LEAST_SPAN_V:
        raise no_curve(path, "its potential hardly changes")
    falling_v = isotonic_regression(potential_v, increasing=False).x
    if np.std(potential_v - falling_v) > max(0.004, 0.015 * np.ptp(falling_v)):
        raise no_curve(path, "its potential both rises and falls along the capacity")
    seems = "negative" if typical_v < _HIGHEST_NEGATIVE_V else "positive"
    if seems != electrode:
        raise LogError(
            f"{path}: at about {typical_v:.2f} V, this is a {seems} electrode's curve and not a "
            f"{electrode}'s; are the negative and the positive swapped?"
        )
    return rows


def _rows_of(path: Path, options: LogOptions) -> Array:
    with Log(path, options) as log:
        if working := log.working_electrode:  # which is what a three-electrode cell measures against lithium
            return _rows_of(path, replace(options, columns={"voltage_v": str(working.index + 1)}))
        return np.array([(r.time_s, r.current_a, r.voltage_v) for r in log], float).reshape(-1, 3)


def _curves_in(path: Path) -> Curves:
    # The capacity is scaled in the end, so a time or a current may do without its unit.
    for options in (LogOptions(), LogOptions(units={"time_s": "s", "current_a": "uA"})):
        try:
            rows = _rows_of(path, options)
        except LogError as error:
            # The reader's advice names options that do not reach this file.
            why_no_log = re.split("[;\n]", str(error).removeprefix(str(path)))[0].lstrip(":, ")
        else:
            return curves_from_log(path, rows[~np.isnan(rows).any(axis=1)])
    return curves_from_columns(path, why_no_log)

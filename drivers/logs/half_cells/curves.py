"""What the two forms of a half-cell file have in common."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.logs.options import LogError

Array = NDArray[np.float64]
Curves = list[tuple[str, Array]]
"""Rows of lithium content and potential, each under its field's name in `HalfCell`."""

LEAST_ROWS = 10
COMPLETE = 0.6  # of the longest pass, as formation can take a third more than any later one


def no_curve(path: Path, reason: str) -> LogError:
    return LogError(
        f"{path}: no half-cell curve, as {reason}; give a slow coin cell's log, "
        "or two columns: capacity, then potential against lithium"
    )


def turns_of(values: Array) -> list[int]:
    """The rows at which they turn back by more than noise does, with the first and the last."""
    least, turns, furthest, sign = 0.02 * np.ptp(values), [0], 0, 0.0
    numbers = values.tolist()
    for row, value in enumerate(numbers):
        change = value - numbers[furthest]
        if change * sign > 0:
            furthest = row
        elif abs(change) > least:
            turns += [furthest] if sign else []
            furthest, sign = row, np.sign(change)
    return [*turns, len(values) - 1]


def from_0_to_1(curves: Curves) -> Curves:
    content = np.concatenate([rows[:, 0] for _, rows in curves])
    return [(way, (rows - [content.min(), 0]) / [np.ptp(content) or 1, 1]) for way, rows in curves]

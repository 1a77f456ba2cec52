"""A cell's life, from its table of cycles: its end, its knees, and how fast it is fading."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.ndimage import median_filter
from scipy.stats import theilslopes

from estimator.compiled import Array

END_OF_LIFE = 0.8
_SMOOTHED_CYCLES = 5
_LEAST_FOR_A_RATE, _RECENT_CYCLES = 5, (10, 50)
_LEAST_FOR_A_KNEE, _SHORTEST_SHARE, _PLACES_TRIED = 12, 0.1, 50
# A knee at least doubles the rate, and has added this share of the first capacity, or of the first swing.
_STEEPER, _LEAST_CAPACITY, _LEAST_SWING, _TIMES_NOISE = 2.0, 0.02, 0.1, 6.0
_MOST_SD_SHARE = 0.03


@dataclass(frozen=True)
class Life:
    """None for what has not happened, or cannot be told."""

    end_of_life_cycle: int | None = None
    knee_cycle: int | None = None
    swelling_knee_cycle: int | None = None
    fade_per_cycle: float | None = None
    """As a share of the first capacity."""
    cycles_left_at_this_rate: int | None = None
    is_measured: bool = False
    """Whether the capacity is each discharge's own charge, and not an estimate."""
    first_ah: float | None = None
    last_ah: float | None = None
    recent_cycles: int = 0


def life_of(table: Mapping[str, Any], gauge_unit: str) -> Life:
    """A check-up gives more charge than its neighbours, so only usual cycles count."""
    usual, numbers = ~table["check_up"], table["cycle"].astype(float)
    swelling_knee = _swelling_knee(
        numbers,
        *(np.where(usual, table[f"{kind}_{gauge_unit}"], np.nan) for kind in ("reversible", "irreversible")),
    )
    is_measured = bool(2 * (usual & table["whole"]).sum() >= max(1, usual.sum()))
    if is_measured:
        known, capacities_ah = usual & table["whole"], table["discharge_ah"]
    else:
        known, capacities_ah = (
            table["capacity_ah_sd"] <= _MOST_SD_SHARE * table["capacity_ah"],
            table["capacity_ah"],
        )
    numbers, capacities_ah = numbers[known], capacities_ah[known]
    if len(numbers) < 2:
        return Life(swelling_knee_cycle=swelling_knee)
    smooth_ah = median_filter(capacities_ah, _SMOOTHED_CYCLES, mode="nearest")
    first_ah, shares = float(smooth_ah[0]), smooth_ah / smooth_ah[0]
    # Its last value is no median, so one poor discharge there ends nothing.
    is_spent = (shares <= END_OF_LIFE) & (
        (numbers < numbers[-1]) | (shares[-2] - shares[-1] <= 2 * np.ptp(shares[-4:-1]) + 0.01)
    )
    ended = int(numbers[is_spent.argmax()]) if is_spent.any() else None
    recent = int(np.clip(len(numbers) // 5, *_RECENT_CYCLES))
    fade, left = _recent_fade(numbers[-recent:], capacities_ah[-recent:] / first_ah)
    knee = _knee(numbers, 1 - shares, _LEAST_CAPACITY)
    span = int(np.ptp(numbers[-recent:])) + 1
    return Life(
        ended,
        knee,
        swelling_knee,
        fade,
        0 if ended else left,
        is_measured,
        first_ah,
        float(smooth_ah[-1]),
        span,
    )


def _recent_fade(numbers: Array, shares: Array) -> tuple[float | None, int | None]:
    """And the cycles that are left at it, unless it may be none."""
    if len(numbers) < _LEAST_FOR_A_RATE:
        return None, None
    slope, intercept, _, most_slope = theilslopes(shares, numbers, method="joint")
    left = (intercept + slope * numbers[-1] - END_OF_LIFE) / -slope if most_slope < 0 else None
    return 0.0 - float(slope), None if left is None else max(0, round(left))


def _swelling_knee(numbers: Array, reversible: Array, irreversible: Array) -> int | None:
    """The earlier of the two, as either may turn first."""
    swings = reversible[~np.isnan(reversible)]
    if not len(swings):
        return None
    least = _LEAST_SWING * np.median(swings[:_SMOOTHED_CYCLES])
    knees = (
        _knee(numbers[~np.isnan(each)], each[~np.isnan(each)], least) for each in (reversible, irreversible)
    )
    return min(filter(None, knees), default=None)


def _knee(numbers: Array, rising: Array, least: float) -> int | None:
    """Where joined straight lines turn upwards. A second joint allows for a quick start or a late plateau."""
    if len(numbers) < _LEAST_FOR_A_KNEE:
        return None
    shortest = max(3.0, _SHORTEST_SHARE * np.ptp(numbers))
    places = np.unique(np.linspace(numbers[0] + shortest, numbers[-1] - shortest, _PLACES_TRIED).round())
    pairs = [pair for pair in combinations(places, 2) if pair[1] - pair[0] >= shortest]
    joints, line = _joined_lines(numbers, rising, pairs) if pairs else ((), rising)
    turns = [_turn(numbers, line, joint) for joint in joints]
    if sum(turn > 0 for turn in turns) != 1:
        joints, line = _joined_lines(numbers, rising, [(place,) for place in places])
    knee = max(joints, key=lambda joint: _turn(numbers, line, joint))
    before = (np.interp(knee, numbers, line) - np.interp(knee - shortest, numbers, line)) / shortest
    after = (line[-1] - np.interp(knee, numbers, line)) / (numbers[-1] - knee)
    added = (after - max(before, 0)) * (numbers[-1] - knee)
    is_clear = added > max(least, _TIMES_NOISE * np.std(np.diff(rising - line)) / np.sqrt(2))
    return round(knee) if after > _STEEPER * before and is_clear else None


def _joined_lines(numbers: Array, values: Array, tries: list[Any]) -> tuple[tuple[float, ...], Array]:
    def fitted(joints: tuple[float, ...]) -> Array:
        basis = np.column_stack([np.ones(len(numbers)), numbers, *((numbers - j).clip(0) for j in joints)])
        return basis @ np.linalg.lstsq(basis, values)[0]

    best = min(tries, key=lambda joints: np.square(fitted(joints) - values).sum())
    return best, fitted(best)


def _turn(numbers: Array, line: Array, joint: float) -> float:
    return float(np.diff(np.interp([joint - 2, joint, joint + 2], numbers, line), 2)[0])

"""The current between two distant samples, from its values at both ends and its mean.

    A current that decays without changing sign    I(s) = I₁ + (I₀ − I₁) (1 − s)^p,  p = 1 / f − 1
    Any other change                               I₀ up to s = f, and I₁ after it

I₀ and I₁ are the currents at the start and the end, and s runs from 0 to 1 over the interval.
With f = (mean − I₁) / (I₀ − I₁), both pass the mean's charge.
"""

import math
from itertools import pairwise

_LONGEST_PIECE_S = 45.0
_MOST_PIECES = 40


def pieces_of(duration_s: float, start_a: float, end_a: float, mean_a: float) -> list[tuple[float, float]]:
    """Durations and steady currents, short enough for the model to take each in one step."""
    count = min(math.ceil(duration_s / _LONGEST_PIECE_S), _MOST_PIECES)
    edges = [piece / count for piece in range(count + 1)]
    change_a = start_a - end_a
    share = min(max((mean_a - end_a) / change_a, 0.0), 1.0) if change_a else 0.0
    base_a = mean_a - share * change_a  # which is `end_a`, unless the mean lies outside the two ends
    if share and start_a and 0 < end_a / start_a < 1:
        passed = [share * (1 - (1 - edge) ** (1 / share)) for edge in edges]
    else:
        edges = sorted({*edges, share})
        passed = [min(edge, share) for edge in edges]
    return [
        ((to - since) * duration_s, base_a + change_a * (after - before) / (to - since))
        for (since, before), (to, after) in pairwise(zip(edges, passed, strict=True))
    ]

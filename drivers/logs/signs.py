"""Judges the sign of a log's current by what the voltage does."""

import math
from collections import defaultdict

_LEAST_STEP_V, _MOST_STEP_V = 0.005, 2.0
_LEAST_TREND_V = 0.02
_LEAST_TREND_S = 60.0
_RECOVERY_S = 300.0
_LEAST_EVIDENCE_V = 0.03
_MOST_PER_VOTE_V = 0.3
_OCTAVES_HEARD = 4
_NOISE_FRACTION = 0.02
DISAGREE = "current and voltage disagree: "


def sign_doubts(verdict: str | None, sign: int) -> list[str]:
    """For a verdict on the current times `sign`."""
    if verdict == "unsigned":
        return [
            f"{DISAGREE}the current has one sign only, yet the cell both charges and discharges. "
            "It is unsigned: export it with its sign, or name a state column with --column state=HEADER"
        ]
    reversal = (
        f"{DISAGREE}the voltage falls on charge and rises on discharge. The sign of the current "
        f"looks reversed: give --positive {'discharge' if sign > 0 else 'charge'}"
    )
    return [reversal] if verdict else []


class SignEvidence:
    """Voltage jumps the way that current does, and climbs under a steady charge."""

    def __init__(self) -> None:
        # Volts for and against, by octave of current, so that noise at rest can be left out at the end.
        self._votes_v = defaultdict[int, list[float]](lambda: [0.0, 0.0])
        self._last_s = self._last_a = self._last_v = math.nan
        self._steady_from = (math.nan, math.nan, math.nan)
        self._steady_a, self._band_a = math.nan, 0.0
        self._relaxing = False
        self._hardest_s = self._hardest_a = 0.0
        self._least_a = self._most_a = 0.0

    def add(self, time_s: float, current_a: float, voltage_v: float) -> None:
        if abs(voltage_v - self._last_v) > _MOST_STEP_V:  # one of the two is no reading of a cell
            self._end_stretch()
            self._steady_a = self._last_v = math.nan
        if not abs(current_a - self._steady_a) <= self._band_a:
            self._end_stretch()
            step_a, step_v = current_a - self._last_a, voltage_v - self._last_v
            if abs(step_v) > _LEAST_STEP_V and abs(step_a) > 0.3 * abs(current_a):
                self._vote(step_a, step_v)
            # Soon after a harder current of the same sign, voltage recovers against the current.
            if abs(self._last_a) > abs(self._hardest_a) or time_s - self._hardest_s > _RECOVERY_S:
                self._hardest_s, self._hardest_a = time_s, 0.0 if math.isnan(self._last_a) else self._last_a
            self._relaxing = 0 < current_a * self._hardest_a < self._hardest_a**2
            self._steady_a, self._band_a = current_a, 0.1 * abs(current_a)
            self._steady_from = (time_s, current_a, voltage_v)
            self._least_a, self._most_a = min(self._least_a, current_a), max(self._most_a, current_a)
        self._last_s, self._last_a, self._last_v = time_s, current_a, voltage_v

    @property
    def has_negatives(self) -> bool:
        """Beyond the noise of a rest."""
        return -self._least_a > _NOISE_FRACTION * self._most_a

    def verdict(self, sign: int = 1) -> str | None:
        """On the current times `sign`: "reversed", "unsigned", or None if it looks right or nothing shows."""
        self._end_stretch()
        top = max(self._votes_v, default=0)
        heard = [votes for octave, votes in self._votes_v.items() if octave >= top - _OCTAVES_HEARD]
        agree_v, disagree_v = (sum(votes[side] for votes in heard) for side in (0, 1)[::sign])
        largest_a = max(self._most_a, -self._least_a)
        if disagree_v < _LEAST_EVIDENCE_V or largest_a > 2.0 ** (top + _OCTAVES_HEARD):
            return None
        one_sided = min(self._most_a, -self._least_a) < _NOISE_FRACTION * largest_a
        if disagree_v > (20 if one_sided else 4) * agree_v:
            return "reversed"
        return "unsigned" if one_sided and disagree_v > 0.2 * agree_v else None

    def _end_stretch(self) -> None:
        began_s, current_a, began_v = self._steady_from
        rise_v = self._last_v - began_v
        if abs(rise_v) > _LEAST_TREND_V and self._last_s - began_s >= _LEAST_TREND_S and not self._relaxing:
            self._vote(current_a, rise_v)
        self._steady_from = (math.nan, math.nan, math.nan)

    def _vote(self, current_a: float, change_v: float) -> None:
        if current_a:
            votes_v = self._votes_v[math.frexp(current_a)[1]]
            votes_v[current_a * change_v < 0] += min(abs(change_v), _MOST_PER_VOTE_V)

"""Weighs a thermocouple's readings against every fixture that its cell might be in, and against none.

    A fixture's rise    C dr/dt = heat − cooling × r
    Its cost            ∫ ln(1 + (e / σ)²) dt / Δ
    Attached            A ← min(A, the least of all + the cost of a new fixture) + the fixture's cost
    Loose               L ← min(L, A + the cost of coming off) + the cost of r = 0

C is the heat capacity, e is how far r − the probe has moved in the last minute, smoothed over Δ, and σ is
the error of that. The logarithm lets a chamber's step cost every fixture about alike. A and L are kept for
each fixture, so the least L names the one that the probe showed before it came off.
"""

import math

import numpy as np

from estimator.cells.parameters import Cell
from estimator.compiled import Array
from estimator.observers.adaptive.yardsticks import DAY_H, SETTLING_S

SMOOTHING_S = 20.0
MEMORIES_S = np.array([[SMOOTHING_S], [SETTLING_S], [300.0], [3600.0]])
SMOOTHED, MINUTE, LATELY, HOUR = range(4)

# A fixture may be this many times the file's, either way. A holder and its leads do not shrink with the cell.
_MOST_TIMES, _HOLDER_J_PER_K, _HOLDER_W_PER_K = 16.0, 10.0, 0.1
_APART = 2 ** (1 / 3)
_NOISE_K, _HEAT_ERROR = 0.03, 0.3
# Costs. Coming off costs more than any prior, so that a probe which shows nothing is on a well-cooled cell.
_SURE, _COMING_OFF, _NEW_FIXTURE = 6.0, 8.0, 25.0
_SHOWN = 15.0  # one probe's fall towards a warmer room can make a fixture look almost this much better


def _times(most: float) -> Array:
    least, greatest = (math.ceil(math.log(t, _APART) - 1e-9) for t in (_MOST_TIMES, max(most, _MOST_TIMES)))
    return _APART ** np.arange(-least, greatest + 1.0)


class Fixtures:
    def __init__(self, cell: Cell) -> None:
        j_per_k = cell.heat_capacity_j_per_k
        w_per_k = max(cell.cooling_w_per_k, j_per_k / (DAY_H * 3600))
        heavier, cooler = np.meshgrid(_times(_HOLDER_J_PER_K / j_per_k), _times(_HOLDER_W_PER_K / w_per_k))
        self._j_per_k, self._w_per_k = j_per_k * heavier.ravel(), w_per_k * cooler.ravel()
        self._priors = (np.log1p(np.log(heavier) ** 2) + np.log1p(np.log(cooler) ** 2)).ravel()
        self._attached, self._loose = self._priors.copy(), self._priors + _COMING_OFF
        self._lag_s, self._heat_w, self._drift_k = cell.probe_lag_s, 0.0, 0.0
        self._now = np.zeros(len(self._priors) + 1)  # each fixture's rise, and none, less the probe
        self._means = np.zeros((len(MEMORIES_S), len(self._now)))
        self._rises_k, self._before = np.zeros((2, len(self._now)))
        self._chosen = self._files = int(self._priors.argmin())
        self.start_again()

    def start_again(self) -> None:
        self._means[:] = math.nan

    def warm(self, step_s: float, heat_w: float) -> None:
        self._heat_w = heat_w + (self._heat_w - heat_w) * (self._lag_s and math.exp(-step_s / self._lag_s))
        rises_k = self._rises_k[:-1]
        rises_k += (rises_k - self._heat_w / self._w_per_k) * np.expm1(
            -step_s * self._w_per_k / self._j_per_k
        )

    def read(self, step_s: float, probe_k: float, *, doubted: bool) -> None:
        """A doubt fixes the fixture, and the hour that departures count from."""
        self._now = self._rises_k - probe_k
        if math.isnan(self._means[0, 0]):
            self._means[:] = self._now
        shares = -np.expm1(-step_s / MEMORIES_S)
        shares[HOUR] *= not doubted
        self._before = self._means[MINUTE].copy()
        self._means += shares * (self._now - self._means)
        errors_k = self._means[SMOOTHED] - self._means[MINUTE]
        sd_k = _NOISE_K + _HEAT_ERROR * abs(errors_k[-1])
        # What the probe has been doing for a while may be the chamber's drift, which no fixture need explain.
        self._drift_k += float(shares[LATELY, 0] * (errors_k[-1] - self._drift_k))
        errors_k -= errors_k.clip(min(self._drift_k, 0.0), max(self._drift_k, 0.0))
        costs = shares[SMOOTHED] * np.log1p((errors_k / sd_k) ** 2)
        least = min(self._attached.min(), self._loose.min())
        self._loose = np.minimum(self._loose, self._attached + _COMING_OFF) + (costs[-1] - least)
        self._attached = np.minimum(self._attached - least, self._priors + _NEW_FIXTURE) + costs[:-1]
        if not doubted:
            is_shown = self._loose.min() + _SHOWN < self._loose[self._files]
            self._chosen = int(self._loose.argmin()) if is_shown else self._files

    @property
    def looseness(self) -> float:
        """From 0 up to 1, when the probe stands still through heat that any likely fixture would show."""
        unfelt_k, fallen_k = (self._means[SMOOTHED] - self._means[MINUTE])[[self._chosen, -1]]
        is_still = abs(fallen_k) < _HEAT_ERROR * (unfelt_k - fallen_k)
        evidence = _COMING_OFF + self._attached.min() - self._loose.min() if is_still else 0.0
        return min(max(float(evidence) / (_COMING_OFF + _SURE), 0.0), 1.0)

    @property
    def is_attached(self) -> bool:
        """It has followed the heat since `take_as_loose`, in any fixture, however unlike the file's."""
        return bool((self._attached - self._priors).min() + _SURE < self._loose.min())

    def take_as_loose(self) -> None:
        self._loose -= max(self._loose.min() - (self._attached - self._priors).min(), 0.0)

    def take_as_attached(self) -> None:
        self._loose = self._attached + _COMING_OFF
        self.start_again()

    def has_leapt(self, least_k: float, chamber_k: float) -> bool:
        """Whether no likely fixture explains the last minute. The slowest may have had a chamber's step."""
        likely = self._attached < self._attached.min() + _SURE
        k_per_w = SETTLING_S / self._j_per_k[likely]
        stepped_k = -chamber_k * math.expm1(-(k_per_w * self._w_per_k[likely]).min())
        sudden_k = np.abs(self._now - self._means[MINUTE])[:-1][likely]
        return bool((sudden_k - _HEAT_ERROR * k_per_w * abs(self._heat_w)).min() > max(least_k, stepped_k))

    def count_from_a_minute_ago(self) -> None:
        """Leaving out the latest reading, which may hold the whole of a jump."""
        self._means[HOUR] = self._before

    def count_from_the_room(self, within_k: float) -> None:
        """For a probe that came off with no leap, so that its room is about as warm as the chamber."""
        room_k = self._now[-1]
        self._means[HOUR] = self._means[HOUR].clip(room_k - within_k, room_k + within_k)

    def by_heat_k(self, since: int = HOUR) -> float:
        """How far the cell has moved from its probe, in the fixture that it is in if the probe is off."""
        return float(self._now[self._chosen] - self._means[since, self._chosen])

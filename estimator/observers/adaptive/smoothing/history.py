"""The recent knots, one belief that stands for all older ones, and the fit to both.

    Each sensor's error scale    s² = 2 Σ wₖ (eₖ / σₖ)² / Σ wₖ + s₀² exp(−N / N₀), within bounds
    Each prior's score           cost / τ + cost of growth − 2 ln chance + c ln s + 3 ln τ

eₖ is the model's fitted error at knot k, σₖ its deviation in a cell that fits well, and wₖ about the knot's
throughput. s₀ is the scale assumed until the throughput N passes N₀. The least score wins. In it, s is the
voltage's scale, c the cost of misfit and τ a tempering, which is 1 for a calibrated file. The likeliest prior
is spared the last term.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator.cells.parameters import Array
from estimator.model.balance import match_voltage
from estimator.model.compiled import Box, Record, boxed, kernel, new_record
from estimator.model.records import INVENTORY
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.scales import outside
from estimator.observers.adaptive.smoothing.kalman import FORECAST
from estimator.observers.adaptive.smoothing.knots import KNOT, carry
from estimator.observers.adaptive.smoothing.priors import Prior
from estimator.observers.adaptive.smoothing.search import search
from estimator.observers.adaptive.smoothing.smoother import PIN, absorb, fit

MOST_KNOTS = 192

_WARM_PASSES = 4
_LOYALTY = 1.0  # in −2 log likelihood, so that two even priors do not take turns
_DOUBTFUL_SD = 0.007
_WORSENED = 1.2
_TOLERATED_SPREAD = 0.2
_SHALLOW_ERROR, _DEEP_ENOUGH = 0.04, 0.3
_TEMPERING = 3.0
_COST_OF_MISFIT = 5.0  # in −2 log likelihood, for each factor of e

# A fit hides the model's error until it has seen enough. Until then, assume a real cell's.
_UNPROVEN_MISFIT = 3.0
_PROOF_CAPACITIES = 0.3
_MOST_MISFIT = 50.0
_MOST_IMPLIED_MISFIT = 15.0


class _Candidate(NamedTuple):
    cost: float
    prior_cost: float
    prior: int
    path: Array
    error_scales: Array
    covariance: Array
    rivals: Array


class History:
    def __init__(self, cell: Record, scales: Record, priors: list[Prior]) -> None:
        self._cell, self._scales, self._priors, self._chosen = cell, scales, priors, 0
        self._flat_positive = bool(scales.flat_positive)
        self._arrival, self.belief = new_record(u.BELIEF), new_record(u.BELIEF)
        boxed(self._arrival)[:] = boxed(self.belief)[:] = boxed(priors[0].belief)
        self.is_whole = True
        """Whether it still starts from the prior, with no knot summed up."""
        self._knots = np.zeros(MOST_KNOTS, KNOT)
        self._path = np.zeros((MOST_KNOTS, u.COUNT))
        self._forecasts = np.zeros((MOST_KNOTS, 2), FORECAST)
        self._pin = new_record(PIN)
        self._count = 0
        self._throughput_ah = self._searched_misfit = self._depth = 0.0
        self.spread = np.zeros((u.COUNT, u.COUNT))
        """The covariance that other fits, nearly as good as the best, add to the belief's."""
        scales.voltage_error_scale, scales.expansion_error_scale = np.maximum(
            scales.least_error_scales, _UNPROVEN_MISFIT
        )

    def __len__(self) -> int:
        return self._count

    @property
    def knots(self) -> Box:
        return self._knots[: self._count]

    @property
    def path(self) -> Array:
        return self._path[: self._count]

    @property
    def lines(self) -> Box:
        """The voltage's and the expansion's line at each knot."""
        return self._forecasts["line"][: self._count]

    @property
    def settled_gain(self) -> float:
        """The swelling's gain before the oldest knot."""
        return float(self._arrival.means[u.GAIN])

    @property
    def in_doubt(self) -> bool:
        """Whether another fit could yet turn out better."""
        if self.is_whole and self._scales.voltage_error_scale > _WORSENED * self._searched_misfit:
            return True
        return bool(self._neg_variance(self.belief.covariance + self.spread) > _DOUBTFUL_SD**2)

    def add(self, knot: Record, *, trusted: bool) -> None:
        """When the history is full its oldest knot is summed up, or forgotten if the fit is not trusted."""
        if self._count == MOST_KNOTS:
            self._drop_oldest(trusted)
        previous = self._knots[self._count - 1]
        if self._count and previous.stretch.unseen_current_a and not math.isnan(knot.voltage.value):
            # The first voltage after a start could not be judged, so it serves only until there is another.
            previous.voltage.value = math.nan
        point = self.belief.means.copy()
        carry(knot, point)
        self._knots[self._count], self._path[self._count] = knot, point
        self._count += 1
        if knot.stretch.unseen_current_a:
            _match_voltages(self._cell, self.knots[-1:], self.path[-1:], new_record(INVENTORY))
        self._throughput_ah += knot.stretch.throughput_ah
        self._allow_for_shallow_cycles()

    def refit(self, *, widely: bool) -> None:
        if not widely:
            self._fit(self.path, _WARM_PASSES)
            self._learn_error_scales()
            return
        present, error_scales = self.path.copy(), self._error_scales()
        candidates = [self._candidate(self._chosen, present, error_scales)]
        if self.is_whole:
            # A wide error budget lets a wrong prior hide in it, so the others start from a narrow one.
            hopeful = np.minimum(error_scales, np.maximum(self._scales.least_error_scales, _UNPROVEN_MISFIT))
            others = [prior for prior in range(len(self._priors)) if prior != self._chosen]
            candidates += [self._candidate(prior, present, hopeful) for prior in others]
        # The errors of an inexact file are not as random as its budget takes them to be, and favour a prior
        # by chance. So the worse the best fit is, the less its evidence counts.
        least_misfit = min(candidate.error_scales[0] for candidate in candidates)
        tempering = 1 + (0 if self._scales.calibrated else _TEMPERING * (least_misfit**2 - 1))
        costs = np.array([candidate.cost / tempering + candidate.prior_cost for candidate in candidates])
        costs += [3 * math.log(tempering) * (candidate.prior > 0) for candidate in candidates]
        best = candidates[0] if costs[0] < costs.min() + _LOYALTY else candidates[costs.argmin()]
        self._take(best.prior, best.error_scales)
        self.path[:] = best.path
        self._fit(self.path, _WARM_PASSES)
        self._learn_error_scales()
        self._searched_misfit = float(self._scales.voltage_error_scale)
        # The belief's own width already accounts for some of the rivals.
        own_share = self._neg_variance(self.belief.covariance) / (self._neg_variance(best.rivals) + 1e-12)
        self.spread = max(0.0, 1 - own_share) * best.rivals
        chances = np.exp((costs.min() - costs) / 2)
        for other, chance in zip(candidates, chances / chances.sum(), strict=True):
            if other is not best:
                offset = other.path[-1] - self.path[-1]
                wider = self._neg_variance(other.covariance) / self._neg_variance(best.covariance)
                self.spread += chance * (
                    max(0.0, 1 - 1 / wider) * other.covariance + np.outer(offset, offset)
                )

    def _candidate(self, prior: int, present: Array, error_scales: Array) -> _Candidate:
        """The best fit under one prior, with the error budget that it needs."""
        self._take(prior, error_scales)
        self.path[:], rivals = search(
            self._fit, present, self._cold_path(), flat_positive=self._flat_positive
        )
        for _ in range(2):
            self._fit(self.path, _WARM_PASSES)
            self._learn_error_scales()
        cost = self._fit(self.path, _WARM_PASSES)
        prior_cost = self._priors[prior].growth_cost(self.path[-1]) - 2 * math.log(self._priors[prior].chance)
        # Otherwise a narrow prior could outlast the evidence by calling it all error.
        prior_cost += _COST_OF_MISFIT * math.log(self._scales.voltage_error_scale)
        return _Candidate(
            cost,
            prior_cost,
            prior,
            self.path.copy(),
            self._error_scales(),
            self.belief.covariance.copy(),
            rivals,
        )

    def _error_scales(self) -> Array:
        return np.array([self._scales.voltage_error_scale, self._scales.expansion_error_scale])

    def _take(self, prior: int, error_scales: Array) -> None:
        self._scales.voltage_error_scale, self._scales.expansion_error_scale = error_scales
        if self.is_whole:
            self._chosen, boxed(self._arrival)[:] = prior, boxed(self._priors[prior].belief)

    def _fit(self, path: Array, most_passes: int, near: tuple[float, float] | None = None) -> float:
        pin, slopes = self._pin, self._pin.forecast.line.slopes
        x, sd = near or (math.nan, math.nan)
        slopes[u.NEG_LITHIUM], slopes[u.NEG_CAPACITY] = 1.0, -x
        pin.reading = (0.0 if near else math.nan), (sd * path[-1, u.NEG_CAPACITY]) ** 2
        cell, scales, arrival, final = map(boxed, (self._cell, self._scales, self._arrival, self.belief))
        cost = fit(cell, scales, arrival, self.knots, path, self._forecasts, final, boxed(pin), most_passes)
        self.belief.means = path[-1]
        return cost

    def _neg_variance(self, covariance: Array) -> float:
        """Of the latest `neg_average`."""
        means, lithium, capacity = self.belief["means"], u.NEG_LITHIUM, u.NEG_CAPACITY
        x = means[lithium] / means[capacity]
        cross, own = covariance[lithium, capacity], covariance[capacity, capacity]
        return (covariance[lithium, lithium] - 2 * x * cross + x * x * own) / means[capacity] ** 2

    def _cold_path(self) -> Array:
        """A start that owes nothing to earlier fits."""
        path = np.tile(self._priors[self._chosen].belief.means, (self._count, 1))
        _match_voltages(self._cell, self.knots, path, new_record(INVENTORY))
        return path

    def _allow_for_shallow_cycles(self) -> None:
        """A fit to shallow cycles can settle against a step of the graphite, and each then seems to agree."""
        scales = self._scales
        if self._depth < _DEEP_ENOUGH:
            self._depth = max(
                self._depth, np.ptp(self.knots["stretch"]["charge_ah"].cumsum()) / scales.capacity_ah
            )
        repeated = min(self._throughput_ah / scales.capacity_ah, 1.0)
        scales.shallow_error = _SHALLOW_ERROR * repeated * max(0.0, 1 - self._depth / _DEEP_ENOUGH)

    def _drop_oldest(self, trusted: bool) -> None:
        self.is_whole = False
        if self._neg_variance(self.spread) > _TOLERATED_SPREAD * self._neg_variance(self.belief.covariance):
            # Summing up would make the present lines permanent, and they may be the wrong ones.
            self._knots[0]["voltage"]["value"] = self._knots[0]["expansion"]["value"] = math.nan
        cell, scales, arrival = map(boxed, (self._cell, self._scales, self._arrival))
        _sum_up_oldest(cell, scales, arrival, self._knots, self._path, self._forecasts)
        if not trusted:
            zero_um = self._arrival.means[u.ZERO]
            boxed(self._arrival)[:] = boxed(self._priors[-1].belief)
            self._arrival.means[u.ZERO] = zero_um
            self._arrival.covariance[u.ZERO, u.ZERO] = (10 * self._scales.swing_um) ** 2
        self._count -= 1

    def _learn_error_scales(self) -> None:
        """Widen the error budget to the errors that the fit has found."""
        lines, scales = self.lines, self._scales
        squares = ((lines["value"] - lines["physical"]) / lines["error_sd"]) ** 2
        weights = self.knots["stretch"]["throughput_ah"] / scales.capacity_ah + 1e-3
        unproven = _UNPROVEN_MISFIT**2 * math.exp(
            -self._throughput_ah / scales.capacity_ah / _PROOF_CAPACITIES
        )
        scales.outside = _mean_outside(boxed(scales), self.knots, weights)
        found = 2 * weights @ squares / weights.sum()
        least = scales.least_error_scales
        voltage, expansion = np.sqrt(found + unproven).clip(least, _MOST_MISFIT * least)
        # A file that is not exact for the voltage is no better for the thickness, whose errors hide better.
        inexact = math.sqrt(max(found[0] - least[0] ** 2, 0))
        scales.voltage_error_scale = voltage
        scales.expansion_error_scale = max(expansion, min(2 * inexact, _MOST_IMPLIED_MISFIT))


@kernel
def _sum_up_oldest(cell: Box, scales: Box, arrival: Box, knots: Box, path: Array, forecasts: Box) -> None:
    """Take `arrival` through the first knot, and move the others up."""
    absorb(cell[0], scales[0], arrival[0], knots[0], path[0], forecasts[0])
    for index in range(len(knots) - 1):
        knots[index] = knots[index + 1]
        for unknown in range(u.COUNT):
            path[index, unknown] = path[index + 1, unknown]


@kernel
def _mean_outside(scales: Box, knots: Box, weights: Array) -> float:
    total = 0.0
    for index in range(len(knots)):
        total += weights[index] * abs(outside(scales[0], knots[index].load))
    return total / weights.sum()


@kernel
def _match_voltages(cell: Record, knots: Box, path: Array, held: Record) -> None:
    """Move lithium between the electrodes at each point of the path, until its knot's voltage is met."""
    for index in range(len(knots)):
        if not math.isnan(knots[index].voltage.value):
            u.fill_inventory(held, path[index])
            match_voltage(cell, knots[index].load, held, knots[index].voltage.value)
            path[index, u.NEG_LITHIUM] = held.neg_lithium_ah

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

from estimator.compiled import Array, Box, Record, boxed, new_record
from estimator.model import terms as t
from estimator.model.balance import NEG_AH, match_voltages
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.readings import EVALUATED
from estimator.observers.adaptive.smoothing import knots
from estimator.observers.adaptive.smoothing.disturbances import ANY_ZERO_SWINGS
from estimator.observers.adaptive.smoothing.fit import fit
from estimator.observers.adaptive.smoothing.priors import Prior
from estimator.observers.adaptive.smoothing.search import search

MOST_KNOTS = 192
RECENT_KNOTS = MOST_KNOTS // 2

_KNOTS_PER_FIT = 4
_WARM_PASSES = 4
_BISECTIONS = 12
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
    misfits: Array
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
        self._knots = np.zeros(MOST_KNOTS + 1, knots.KNOT)  # one more holds a search's pin
        self._lines = np.zeros((MOST_KNOTS + 1, 2), u.READING)
        self._path = np.zeros((MOST_KNOTS, u.COUNT))
        self._scratch = boxed(new_record(EVALUATED))
        self._count = self._unfitted = 0
        self._throughput_ah = self._searched_misfit = self._depth = 0.0
        self.spread = np.zeros((u.COUNT, u.COUNT))
        """The covariance that other fits, nearly as good as the best, add to the belief's."""
        scales.voltage_misfit, scales.expansion_misfit = np.maximum(scales.least_misfits, _UNPROVEN_MISFIT)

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
        return self._lines[: self._count]

    @property
    def settled_gain(self) -> float:
        """The swelling's gain before the oldest knot."""
        return float(self._arrival.means[u.GAIN])

    @property
    def in_doubt(self) -> bool:
        """Whether another fit could yet turn out better."""
        if self.is_whole and self._scales.voltage_misfit > _WORSENED * self._searched_misfit:
            return True
        return bool(self._neg_variance(self.belief.covariance + self.spread) > _DOUBTFUL_SD**2)

    def is_fit_due(self, is_unsure: bool) -> bool:
        """Once the fit is sure, the tracker alone does as well for a few knots."""
        return (
            is_unsure
            or self._unfitted >= _KNOTS_PER_FIT
            or self.knots[-1].restarted
            or self.knots[-1].zero_moved
        )

    def add(self, knot: Record, lines: tuple[Record, Record], *, trusted: bool) -> None:
        """When the history is full its oldest knot is summed up, or forgotten if the fit is not trusted."""
        if self._count == MOST_KNOTS:
            self._drop_oldest(trusted)
        last = self._count - 1
        point = self._path[last] if self._count else self.belief.means
        if self._count and self._knots[last].restarted and not math.isnan(lines[0].measured):
            # The first voltage after a start could not be judged, so it serves only until there is another.
            self._lines[last, 0].measured = math.nan
        point = knot.step.decay * point + knot.step.shift
        self._count, self._unfitted = self._count + 1, self._unfitted + 1
        knots.begin(self._knots[self._count])
        self.knots[-1], (self.lines[-1, 0], self.lines[-1, 1]), self.path[-1] = knot, lines, point
        if knot.restarted:
            self._match_voltages(self.path[-1:])
        self._throughput_ah += knot.throughput_ah
        self._allow_for_shallow_cycles()

    def refit(self, *, widely: bool) -> None:
        self._unfitted = 0
        if not widely:
            self._fit(self.path, _WARM_PASSES)
            self._learn_misfits()
            return
        present, misfits = self.path.copy(), self._misfits()
        candidates = [self._candidate(self._chosen, present, misfits)]
        if self.is_whole:
            # A wide error budget lets a wrong prior hide in it, so the others start from a narrow one.
            hopeful = np.minimum(misfits, np.maximum(self._scales.least_misfits, _UNPROVEN_MISFIT))
            others = [prior for prior in range(len(self._priors)) if prior != self._chosen]
            candidates += [self._candidate(prior, present, hopeful) for prior in others]
        # The errors of an inexact file are not as random as its budget takes them to be, and favour a prior
        # by chance. So the worse the best fit is, the less its evidence counts.
        least_misfit = min(candidate.misfits[0] for candidate in candidates)
        tempering = 1 + (0 if self._scales.calibrated else _TEMPERING * (least_misfit**2 - 1))
        costs = np.array([candidate.cost / tempering + candidate.prior_cost for candidate in candidates])
        costs += [3 * math.log(tempering) * (candidate.prior > 0) for candidate in candidates]
        best = candidates[0] if costs[0] < costs.min() + _LOYALTY else candidates[costs.argmin()]
        self._take(best.prior, best.misfits)
        self.path[:] = best.path
        self._fit(self.path, _WARM_PASSES)
        self._learn_misfits()
        self._searched_misfit = float(self._scales.voltage_misfit)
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

    def _candidate(self, prior: int, present: Array, misfits: Array) -> _Candidate:
        """The best fit under one prior, with the error budget that it needs."""
        self._take(prior, misfits)
        self.path[:], rivals = search(
            self._fit, present, self._cold_path(), flat_positive=self._flat_positive
        )
        for _ in range(2):
            self._fit(self.path, _WARM_PASSES)
            self._learn_misfits()
        cost = self._fit(self.path, _WARM_PASSES)
        prior_cost = self._priors[prior].growth_cost(self.path[-1]) - 2 * math.log(self._priors[prior].chance)
        # Otherwise a narrow prior could outlast the evidence by calling it all error.
        prior_cost += _COST_OF_MISFIT * math.log(self._scales.voltage_misfit)
        return _Candidate(
            cost,
            prior_cost,
            prior,
            self.path.copy(),
            self._misfits(),
            self.belief.covariance.copy(),
            rivals,
        )

    def _misfits(self) -> Array:
        return np.array([self._scales.voltage_misfit, self._scales.expansion_misfit])

    def _take(self, prior: int, misfits: Array) -> None:
        self._scales.voltage_misfit, self._scales.expansion_misfit = misfits
        if self.is_whole:
            self._chosen, boxed(self._arrival)[:] = prior, boxed(self._priors[prior].belief)

    def _fit(self, path: Array, most_passes: int, near: tuple[float, float] | None = None) -> float:
        count = self._count + bool(near)
        if near:  # a made-up reading after the last knot
            pin, unused = self._lines[self._count]
            pin.slopes[:], pin.slopes[u.NEG_LITHIUM], pin.slopes[u.NEG_CAPACITY] = 0.0, 1.0, -near[0]
            pin.measured = pin.intercept = 0.0
            pin.noise, unused.measured = (near[1] * path[-1, u.NEG_CAPACITY]) ** 2, math.nan
        cell, scales, arrival, final = map(boxed, (self._cell, self._scales, self._arrival, self.belief))
        cost = fit(
            cell,
            scales,
            self._scratch,
            arrival,
            self._knots[:count],
            self._lines[:count],
            final,
            path,
            most_passes,
        )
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
        self._match_voltages(path)
        return path

    def _match_voltages(self, path: Array) -> None:
        """Move lithium between the electrodes along the end of a path, until each knot's voltage is met."""
        helds, count = np.zeros((len(path), t.VARIABLE_COUNT)), len(path)
        for unknown in (u.NEG_LITHIUM, *u.AMOUNTS, u.RESISTANCE):
            for variable, factor in u.TABLE[unknown].moves.items():
                helds[:, variable] += factor * path[:, unknown]
        states, voltages_v = self.knots["state"][-count:].copy(), self.lines["measured"][-count:, 0].copy()
        match_voltages(boxed(self._cell), states, helds, voltages_v, boxed(new_record(t.SHOWN)), _BISECTIONS)
        path[:, u.NEG_LITHIUM] = helds[:, NEG_AH]

    def _allow_for_shallow_cycles(self) -> None:
        """A fit to shallow cycles can settle against a step of the graphite, and each then seems to agree."""
        scales = self._scales
        if self._depth < _DEEP_ENOUGH:
            self._depth = max(self._depth, np.ptp(self.knots["charge_ah"].cumsum()) / scales.capacity_ah)
        repeated = min(self._throughput_ah / scales.capacity_ah, 1.0)
        scales.shallow_error = _SHALLOW_ERROR * repeated * max(0.0, 1 - self._depth / _DEEP_ENOUGH)

    def _drop_oldest(self, trusted: bool) -> None:
        self.is_whole = False
        if self._neg_variance(self.spread) > _TOLERATED_SPREAD * self._neg_variance(self.belief.covariance):
            # Summing up would make the present lines permanent, and they may be the wrong ones.
            self._lines["measured"][0] = math.nan
        cell, scales, arrival = map(boxed, (self._cell, self._scales, self._arrival))
        fit(
            cell,
            scales,
            self._scratch,
            arrival.copy(),
            self._knots[:1],
            self._lines[:1],
            arrival,
            self._path[:0],
            1,
        )
        for rows in (self._knots, self._lines, self._path):
            raw = rows.view(np.uint8)  # numpy would copy field by field
            raw[: -len(raw) // len(rows)] = raw[len(raw) // len(rows) :]
        if not trusted:
            zero_um = self._arrival.means[u.ZERO]
            boxed(self._arrival)[:] = boxed(self._priors[-1].belief)
            self._arrival.means[u.ZERO] = zero_um
            self._arrival.covariance[u.ZERO, u.ZERO] = (ANY_ZERO_SWINGS * self._scales.swing_um) ** 2
        self._count -= 1

    def _learn_misfits(self) -> None:
        """Widen the error budget to the errors that the fit has found."""
        lines, scales = self.lines, self._scales
        squares = ((lines["value"] - lines["physical"]) / lines["error_sd"]) ** 2
        weights = self.knots["throughput_ah"] / scales.capacity_ah + 1e-3
        unproven = _UNPROVEN_MISFIT**2 * math.exp(
            -self._throughput_ah / scales.capacity_ah / _PROOF_CAPACITIES
        )
        scales.outside = weights @ self.knots["outside"] / weights.sum()
        found = 2 * weights @ squares / weights.sum()
        least = scales.least_misfits
        voltage, expansion = np.sqrt(found + unproven).clip(least, _MOST_MISFIT * least)
        # A file that is not exact for the voltage is no better for the thickness, whose errors hide better.
        inexact = math.sqrt(max(found[0] - least[0] ** 2, 0))
        scales.voltage_misfit = voltage
        scales.expansion_misfit = max(expansion, min(2 * inexact, _MOST_IMPLIED_MISFIT))

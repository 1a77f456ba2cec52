"""The recent knots, one belief that stands for all older ones, and the fit to both.

    Each sensor's error scale    s² = 2 Σ wₖ (eₖ / σₖ)² / Σ wₖ + s₀² exp(−N / N₀), within bounds
    Each prior's score           cost / τ + Σ (growth / g)² − 2 ln chance + c ln s

eₖ is the model's fitted error at knot k, σₖ its deviation in a cell that fits well, and wₖ about the knot's
throughput. s₀ is the scale assumed until the throughput N passes N₀. The least score wins. In it, τ is a
tempering, g the error of the cell's size, s the voltage's scale and c the cost of misfit.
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
from estimator.observers.adaptive.smoothing.search import pinned_fits
from estimator.observers.adaptive.yardsticks import STOICHIOMETRY_ERROR, USUAL_MISFIT

MOST_KNOTS = 192
RECENT_KNOTS = MOST_KNOTS // 2

_KNOTS_PER_FIT = _PASSES = 4
_BISECTIONS = 12
_LOYALTY = 1.0  # in −2 log likelihood, so that two even priors do not take turns
_DOUBTFUL_SD = 0.007
_WORSENED = 1.2
_SHALLOW_ERROR = 0.045
_COST_OF_MISFIT = 5.0  # in −2 log likelihood, for each factor of e
_PROOF_CAPACITIES = 0.3  # in less than this, a fit hides the model's error, and may be on a wrong step
_MOST_MISFIT = 50.0
_MOST_IMPLIED_MISFIT = 15.0


class _Candidate(NamedTuple):
    cost: float
    prior_cost: float
    prior: int
    path: Array
    misfits: Array
    covariance: Array


class History:
    def __init__(self, cell: Record, scales: Record, priors: Box) -> None:
        self._cell, self._scales, self._priors = cell, scales, priors
        self._chosen = int(priors["chance"].argmax())
        self._arrival, self.belief = new_record(u.BELIEF), new_record(u.BELIEF)
        boxed(self._arrival)[:] = boxed(self.belief)[:] = priors["belief"][self._chosen]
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
        scales.voltage_misfit, scales.expansion_misfit = np.maximum(scales.least_misfits, USUAL_MISFIT)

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
    def settled(self) -> Array:
        """The unknowns before the oldest knot."""
        return self._arrival.means

    @property
    def in_doubt(self) -> bool:
        """Whether another fit could yet turn out better."""
        if self.is_whole and self._scales.voltage_misfit > _WORSENED * self._searched_misfit:
            return True
        return bool(self._neg_variance(self.belief.covariance + self.spread) > _DOUBTFUL_SD**2)

    def is_fit_due(self, is_unsure: bool) -> bool:
        """Once the fit is sure, the tracker alone does as well for a few knots."""
        last = self.knots[-1]
        return is_unsure or self._unfitted >= _KNOTS_PER_FIT or last.restarted or last.zero_moved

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
            self._fit(self.path)
            self._learn_misfits()
            return
        scales, misfits = self._scales, self._misfits()
        pinned, weights = pinned_fits(self._fit, self.path, scales.known.plateau)
        starts = self.path.copy(), pinned[weights.argmax()].copy()
        candidates = [self._candidate(self._chosen, misfits, *starts)]
        # A wide error budget lets a wrong prior hide in it, so the others start from a narrow one.
        hopeful = np.minimum(misfits, np.maximum(scales.least_misfits, USUAL_MISFIT))
        for prior in np.flatnonzero(self._priors["chance"] * self.is_whole).tolist():
            if prior != candidates[0].prior:
                candidates.append(self._candidate(prior, hopeful, candidates[0].path.copy()))
        # The errors of an inexact file are not as random as its budget takes them to be, and favour a prior
        # by chance. So the worse the best fit is, the less its evidence counts.
        least_misfit = min(candidate.misfits[0] for candidate in candidates)
        tempering = 1 + scales.known.tempering * (least_misfit**2 - 1)
        costs = np.array([candidate.cost / tempering + candidate.prior_cost for candidate in candidates])
        costs += [scales.known.tempering * math.log(tempering) * (own.prior == 2) for own in candidates]
        best = candidates[0] if costs[0] < costs.min() + _LOYALTY else candidates[costs.argmin()]
        self._take(best.prior, best.misfits)
        self.path[:] = best.path
        self.refit(widely=False)
        self._searched_misfit = float(scales.voltage_misfit)
        offsets = np.array([path[-1] for path in pinned]) - candidates[0].path[-1]
        rivals = (offsets.T * weights) @ offsets
        # The belief's own width already accounts for some of the rivals.
        self.spread = self._beyond(rivals, self.belief.covariance)
        chances = np.exp((costs.min() - costs) / 2)
        for other, chance in zip(candidates, chances / chances.sum(), strict=True):
            offset, wider = other.path[-1] - best.path[-1], self._beyond(other.covariance, best.covariance)
            self.spread += chance * (wider + np.outer(offset, offset))

    def _beyond(self, covariance: Array, own: Array) -> Array:
        return covariance * (1 - self._neg_variance(own) / max(map(self._neg_variance, (covariance, own))))

    def _candidate(self, prior: int, misfits: Array, *starts: Array) -> _Candidate:
        """The best fit under one prior, from these paths or a cold one, with the error budget it needs."""
        self._take(prior, misfits)
        self.path[:] = min(*starts, self._cold_path(), key=lambda path: self._fit(path, passes=2 * _PASSES))
        for _ in range(2):
            self.refit(widely=False)
        cost, scales = self._fit(self.path), self._scales
        # A cell does not grow, though a normal prior on its losses would let it.
        growths = (self.path[-1, u.AMOUNTS] / scales.new_ah - 1).clip(0) / scales.known.size
        prior_cost = growths @ growths - 2 * math.log(self._priors["chance"][prior])
        # Otherwise a narrow prior could outlast the evidence by calling it all error.
        prior_cost += _COST_OF_MISFIT * math.log(scales.voltage_misfit)
        return _Candidate(
            cost, prior_cost, prior, self.path.copy(), self._misfits(), self.belief.covariance.copy()
        )

    def _misfits(self) -> Array:
        return np.array([self._scales.voltage_misfit, self._scales.expansion_misfit])

    def _take(self, prior: int, misfits: Array) -> None:
        self._scales.voltage_misfit, self._scales.expansion_misfit = misfits
        if self.is_whole:
            self._chosen, boxed(self._arrival)[:] = prior, self._priors["belief"][prior]

    def _fit(self, path: Array, near: tuple[float, float] | None = None, passes: int = _PASSES) -> float:
        count = self._count + bool(near)
        if near:  # a made-up reading after the last knot
            pin, unused = self._lines[self._count]
            pin.slopes[:], pin.slopes[u.NEG_LITHIUM], pin.slopes[u.NEG_CAPACITY] = 0.0, 1.0, -near[0]
            pin.measured = pin.intercept = 0.0
            pin.noise, unused.measured = (near[1] * path[-1, u.NEG_CAPACITY]) ** 2, math.nan
        model, rows = self._model(), (self._knots[:count], self._lines[:count])
        cost = fit(*model, boxed(self._arrival), *rows, boxed(self.belief), path, passes)
        self.belief.means = path[-1]
        return cost

    def _model(self) -> tuple[Box, Box, Box]:
        return boxed(self._cell), boxed(self._scales), self._scratch

    def _neg_variance(self, covariance: Array) -> float:
        """Of the latest `neg_average`."""
        means, lithium, capacity = self.belief["means"], u.NEG_LITHIUM, u.NEG_CAPACITY
        x = means[lithium] / means[capacity]
        cross, own = covariance[lithium, capacity], covariance[capacity, capacity]
        return (covariance[lithium, lithium] - 2 * x * cross + x * x * own) / means[capacity] ** 2

    def _cold_path(self) -> Array:
        """A start that owes nothing to earlier fits."""
        path = np.tile(self._priors["belief"]["means"][self._chosen], (self._count, 1))
        self._match_voltages(path)
        return path

    def _match_voltages(self, path: Array) -> None:
        """Move lithium between the electrodes along the end of a path, until each knot's voltage is met."""
        helds, count = np.zeros((len(path), t.VARIABLE_COUNT)), len(path)
        for unknown in (u.NEG_LITHIUM, *u.AMOUNTS, u.RESISTANCE):
            for variable, factor in u.TABLE[unknown].moves.items():
                helds[:, variable] += factor * path[:, unknown]
        states, voltages_v = self.knots["state"][-count:].copy(), self.lines["measured"][-count:, 0].copy()
        voltages_v[self.knots["at_onset"][-count:] > 0] = math.nan
        match_voltages(boxed(self._cell), states, helds, voltages_v, boxed(new_record(t.SHOWN)), _BISECTIONS)
        path[:, u.NEG_LITHIUM] = helds[:, NEG_AH]

    def _allow_for_shallow_cycles(self) -> None:
        """A fit to shallow cycles can settle against a step of the graphite, and each then seems to agree."""
        scales = self._scales
        if self._depth < _PROOF_CAPACITIES:
            self._depth = max(self._depth, np.ptp(self.knots["charge_ah"].cumsum()) / scales.capacity_ah)
        repeated = min(self._throughput_ah / scales.capacity_ah, 1.0)
        scales.shallow_error = _SHALLOW_ERROR * repeated * max(0.0, 1 - self._depth / _PROOF_CAPACITIES)

    def _drop_oldest(self, trusted: bool) -> None:
        self.is_whole = False
        arrival = boxed(self._arrival)
        fit(*self._model(), arrival.copy(), self._knots[:1], self._lines[:1], arrival, self._path[:0], 1)
        for rows in (self._knots, self._lines, self._path):
            raw = rows.view(np.uint8)  # numpy would copy field by field
            raw[: -len(raw) // len(rows)] = raw[len(raw) // len(rows) :]
        if not trusted:
            zero_um = self._arrival.means[u.ZERO]
            boxed(self._arrival)[:] = self._priors["belief"][-1]
            self._arrival.means[u.ZERO] = zero_um
            self._arrival.covariance[u.ZERO, u.ZERO] = (ANY_ZERO_SWINGS * self._scales.swing_um) ** 2
        self._count -= 1

    def _learn_misfits(self) -> None:
        """Widen the error budget to the errors that the fit has found."""
        lines, scales = self.lines, self._scales
        squares = ((lines["value"] - lines["physical"]) / lines["error_sd"]) ** 2
        weights = self.knots["throughput_ah"] / scales.capacity_ah + STOICHIOMETRY_ERROR
        unproven = USUAL_MISFIT**2 * math.exp(-self._throughput_ah / scales.capacity_ah / _PROOF_CAPACITIES)
        scales.outside = weights @ self.knots["outside"] / weights.sum()
        found = 2 * weights @ squares / weights.sum()
        least = scales.least_misfits
        voltage, expansion = np.sqrt(found + unproven).clip(least, _MOST_MISFIT * least)
        # A file that is not exact for the voltage is no better for the thickness, whose errors hide better.
        inexact = math.sqrt(max(found[0] - least[0] ** 2, 0))
        scales.voltage_misfit = voltage
        scales.expansion_misfit = max(expansion, min(2 * inexact, _MOST_IMPLIED_MISFIT))

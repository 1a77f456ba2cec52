"""One vector for all that is fitted, in deviations of its prior, and what a cell made from it predicts.

    Each parameter          σ θ
    A run's first lithium   its first guess + σ C θ
    A run's first branch    tanh(σ θ)
    Slopes                  (ŷ(θ + δ) − ŷ(θ)) / δ, or from `curves` for the weights

θ is an element of the vector and σ its prior's deviation. C is the nominal capacity, ŷ a predicted reading
and δ a small nudge.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from estimator.calibration.fitting.curves import Curves, Weights
from estimator.calibration.fitting.parameters import Parameter, adjusted
from estimator.calibration.fitting.simulation import EXPANSION, Trace, simulate
from estimator.calibration.runs import Points
from estimator.calibration.starting.starts import Start
from estimator.cells.parameters import Cell
from estimator.compiled import Array

_FIRST_CHARGE_SD = 0.5  # of the capacity
_BRANCH_SD = 0.8
_OFFSET_SD = 3e-4  # of the highest current
_NUDGE = 2e-3  # of a deviation
_NUDGES = {"size": 2e-4, "neg_capacity": 1e-3, "pos_capacity": 1e-3, "first_charges": 2e-4}


@dataclass(frozen=True)
class Trial:
    values: Weights
    plain: Cell
    """With its parameters adjusted, and no correction to its curves."""
    cell: Cell
    trace: Trace
    readings: Array


class Unknowns:
    def __init__(
        self, start: Start, first_ah: Array, points: Points, parameters: dict[str, Parameter], entropic: Array
    ) -> None:
        self.start, self.points, self.parameters, self.first_ah = start, points, parameters, first_ah
        self.curves, runs = Curves(start, points, entropic), len(points.runs)
        self._stepped = dict.fromkeys((*parameters, "offset"), 1)
        self._stepped |= {"first_charges": runs, "first_branches": runs}
        sizes = self._stepped | self.curves.sizes
        ends = np.cumsum(list(sizes.values()))
        self.places = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
        self.count, self.stepped_count = int(ends[-1]), sum(self._stepped.values())

    def vector(self, values: Weights) -> Array:
        """From the values of a fit that may have had fewer unknowns."""
        vector = np.zeros(self.count)
        for name, own in values.items():
            if len(own):
                vector[self.places[name]] = own
        return vector

    def try_out(self, vector: Array, changes: Weights | None = None) -> Trial:
        values = {name: vector[place] for name, place in self.places.items()}
        plain = adjusted(
            self.start, defaultdict(float, {n: k.sd * values[n][0] for n, k in self.parameters.items()})
        )
        cell = self.curves.applied(plain, changes or self.curves.changes(values))
        trace = simulate(cell, self.points, *self.beginnings(values), lookups=not changes)
        readings = trace.readings.copy()
        readings[EXPANSION] += self.curves.zeros_um(values)
        return Trial(values, plain, cell, trace, readings)

    def beginnings(self, values: Weights) -> tuple[Array, Array, float]:
        """What `simulate` needs beside the cell."""
        moved_ah = _FIRST_CHARGE_SD * self.start.cell.nominal_capacity_ah * values["first_charges"]
        offset_a = _OFFSET_SD * self.points.most_a * values["offset"][0]
        return self.first_ah + moved_ah, np.tanh(_BRANCH_SD * values["first_branches"]), offset_a

    def slopes(self, vector: Array, trial: Trial, *, weights_only: bool = False) -> Array:
        """Of each reading at each point, by each unknown."""
        slopes, run = np.zeros((*trial.readings.shape, self.count)), self.points.run
        for reading, name, columns in self.curves.slopes(trial.plain, trial.cell, trial.trace):
            slopes[reading, :, self.places[name]] += columns
        if weights_only:
            return slopes
        changes = self.curves.changes(trial.values)
        for name, size in self._stepped.items():
            # Runs do not touch each other, so all their beginnings are nudged at once.
            nudged, place, nudge = vector.copy(), self.places[name], _NUDGES.get(name, _NUDGE)
            nudged[place] += nudge
            change = (self.try_out(nudged, changes).readings - trial.readings) / nudge
            slopes[:, np.arange(len(run)), place.start + (run if size > 1 else 0 * run)] = change
        return slopes

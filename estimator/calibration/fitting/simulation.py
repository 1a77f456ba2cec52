"""The model, run open loop over the logs.

    dn/dt = I − I₀,  x = n / Q₋,  y = (L − n) / Q₊

n is the negative's lithium and L the cell's, and Q₋ and Q₊ are the electrodes' capacities. I is the logged
current, and I₀ its offset while it flows. `effects` does the rest.
"""

from dataclasses import dataclass

import numpy as np

from estimator.calibration.runs import Points
from estimator.cells.parameters import Cell
from estimator.compiled import Array, Box, Record, boxed, entry, new_record
from estimator.model import heat
from estimator.model import terms as t
from estimator.model.balance import NEG_AH, POS_AH, new_held, pass_charge
from estimator.model.effects import advance, new_constants, resting_state, show

VOLTAGE, EXPANSION, ANODE = range(3)
READINGS = [t.VOLTAGE_V, t.EXPANSION_UM, t.ANODE_V]


@dataclass(frozen=True)
class Trace:
    """At each point."""

    constants: Record
    terms: Array
    """A row for each of the model's."""
    readings: Array
    temperature_k: Array
    ambient_k: Array
    """Which the heat model needs, to explain a measured temperature."""
    lookups: Array
    """Of the model's curves, if they were asked for."""

    @property
    def x(self) -> Array:
        return self.terms[t.AVERAGE + t.NEG]

    @property
    def x_surface(self) -> Array:
        return self.terms[t.SURFACE + t.NEG]

    @property
    def y_surface(self) -> Array:
        return self.terms[t.SURFACE + t.POS]


def simulate(
    cell: Cell, points: Points, first_ah: Array, branches: Array, offset_a: float, *, lookups: bool = False
) -> Trace:
    """Each run starts at rest, with this much in the negative electrode, and on this branch."""
    constants, count, held, shown = new_constants(cell), len(points.run), new_held(cell), new_record(t.SHOWN)
    results, found = np.empty((count, len(t.TERMS) + 2)), np.zeros((count * lookups, *shown.lookups.shape))
    starts = np.searchsorted(points.run, np.arange(len(points.runs)))
    for steps, start, neg_ah, branch in zip(points.steps, starts, first_ah, branches, strict=True):
        state = resting_state(constants, points.ambient_c)
        state.hysteresis.branch = branch, -branch, branch
        held[NEG_AH], held[POS_AH] = neg_ah, cell.lithium_ah - neg_ah
        model = boxed(constants), boxed(state), held, boxed(shown)
        _drive(*model, steps, offset_a, results[start:], found[start:])
    return Trace(constants, results.T[:-2], results.T[READINGS], results[:, -2], results[:, -1], found)


@entry
def _drive(
    cells: Box, states: Box, held: Array, showns: Box, steps: Box, offset_a: float, out: Array, found: Array
) -> None:
    cell, state, shown, point = cells[0], states[0], showns[0], 0
    for step in steps:
        charge_ah = advance(cell, state, held, step.duration_s, step.start_a, step.end_a, step.kelvin)
        pass_charge(held, charge_ah - (offset_a * step.duration_s / 3600 if step.end_a else 0.0))
        if step.scored or np.isnan(step.kelvin) or cell.heat.probe_s:
            show(cell, state, held, shown)
            state.heat.heat_w = heat.made_w(cell, state, shown)
        if step.scored:
            for term in range(len(shown.terms)):
                out[point, term] = shown.terms[term]
            out[point, -2], out[point, -1] = state.temperature_k, state.heat.ambient_k
            for row in range(int(shown.lookup_count) if len(found) else 0):
                for column in range(4):
                    found[point, row, column] = shown.lookups[row, column]
            point += 1

"""The model, run open loop over the logs.

    dn/dt = I − I₀,  x = n / Q₋,  y = (L − n) / Q₊

n is the negative's lithium and L the cell's, and Q₋ and Q₊ are the electrodes' capacities. I is the logged
current, and I₀ its offset while it flows. `effects` does the rest.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimator.calibration.runs import Points
from estimator.cells.parameters import Cell
from estimator.compiled import Array, Box, Record, boxed, entry, new_record
from estimator.model import terms as t
from estimator.model.balance import NEG_AH, POS_AH, new_held, pass_charge
from estimator.model.effects import advance, new_constants, resting_state, settle

VOLTAGE, EXPANSION, ANODE = range(3)
READINGS = [t.VOLTAGE_V, t.EXPANSION_UM, t.ANODE_V]
_NEAR_PLATING_V, _PLATING_STEP_S = 0.08, 20.0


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
    metal_um: Array
    """The thickness of the plated lithium, live or dead."""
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
    results, found = np.empty((count, len(t.TERMS) + 3)), np.zeros((count * lookups, *shown.lookups.shape))
    starts = np.searchsorted(points.run, np.arange(len(points.runs)))
    for steps, start, neg_ah, branch in zip(points.steps, starts, first_ah, branches, strict=True):
        state = resting_state(constants, points.ambient_c)
        state.hysteresis.branch = branch, -branch, branch
        held[NEG_AH], held[POS_AH], held[t.PLATED_AH] = neg_ah, cell.lithium_ah - neg_ah, 0.0
        model = boxed(constants), boxed(state), held, boxed(shown)
        _drive(*model, steps, offset_a, results[start:], found[start:])
    temperature_k, ambient_k, metal_um = results.T[-3:]
    return Trace(constants, results.T[:-3], results.T[READINGS], temperature_k, ambient_k, metal_um, found)


@entry
def _drive(
    cells: Box, states: Box, held: Array, showns: Box, steps: Box, offset_a: float, out: Array, found: Array
) -> None:
    cell, state, shown, point = cells[0], states[0], showns[0], 0
    for step in steps:
        may_plate = cell.plating.is_on and (held[t.PLATED_AH] > 0 or max(step.start_a, step.end_a) > 0)
        is_near = may_plate and (held[t.PLATED_AH] > 0 or shown.terms[t.ANODE_V] < _NEAR_PLATING_V)
        pieces = max(math.ceil(step.duration_s / _PLATING_STEP_S), 1) if is_near else 1
        piece_s, rise_a = step.duration_s / pieces, (step.end_a - step.start_a) / pieces
        for left in range(pieces - 1, -1, -1):
            end_a, kelvin = step.end_a - left * rise_a, step.kelvin
            kelvin += (state.heat.ambient_k + state.heat.probe_rise_k - kelvin) * left / (left + 1)
            charge_ah = advance(cell, state, held, piece_s, end_a - rise_a, end_a, kelvin)
            pass_charge(held, charge_ah - (offset_a * piece_s / 3600 if step.end_a else 0.0))
            if step.scored or may_plate or np.isnan(step.kelvin) or cell.heat.probe_s:
                settle(cell, state, held, shown, piece_s)
        if step.scored:
            for term in range(len(shown.terms)):
                out[point, term] = shown.terms[term]
            out[point, -3], out[point, -2] = state.temperature_k, state.heat.ambient_k
            out[point, -1] = cell.plating.um_per_ah * (held[t.PLATED_AH] + state.plating.dead_ah)
            for row in range(int(shown.lookup_count) if len(found) else 0):
                for column in range(4):
                    found[point, row, column] = shown.lookups[row, column]
            point += 1

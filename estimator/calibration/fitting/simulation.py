"""The model, run open loop over the logs.

    dn/dt = I − I₀,  x = n / Q₋,  y = (L − n) / Q₊

n is the negative's lithium and L the cell's, and Q₋ and Q₊ are the electrodes' capacities. I is the logged
current, and I₀ its offset while it flows. `dynamics` steps the other states, and `outputs` gives readings.
"""

from dataclasses import dataclass

import numpy as np

from estimator.calibration.runs import Points
from estimator.cells.parameters import Array, Cell
from estimator.model import outputs
from estimator.model.balance import pass_charge
from estimator.model.compiled import Box, Record, boxed, kernel, new_record
from estimator.model.dynamics import advance_states, crept, refresh_load
from estimator.model.records import INVENTORY, LOAD, new_constants, resting_dynamics

VOLTAGE, EXPANSION, ANODE = range(3)


@dataclass(frozen=True)
class Trace:
    """At each point."""

    constants: Record
    readings: Array
    """The voltage, the expansion and the anode's potential."""
    loads: Box
    x: Array
    y: Array

    @property
    def x_surface(self) -> Array:
        return self.x + self.loads["neg"]["surface_ah"] / self.constants.neg.capacity_ah

    @property
    def y_surface(self) -> Array:
        return self.y + self.loads["pos"]["surface_ah"] / self.constants.pos.capacity_ah


def simulate(cell: Cell, points: Points, first_ah: Array, branches: Array, offset_a: float) -> Trace:
    """Each run starts at rest, with this much in the negative electrode, and on this branch."""
    constants, count = new_constants(cell), len(points.run)
    results, loads, held = np.empty((count, 4)), np.empty(count, LOAD), new_record(INVENTORY)
    held.neg_capacity_ah, held.pos_capacity_ah = constants.neg.capacity_ah, constants.pos.capacity_ah
    starts = np.searchsorted(points.run, np.arange(len(points.runs)))
    for steps, start, neg_ah, branch in zip(points.steps, starts, first_ah, branches, strict=True):
        dynamics = resting_dynamics(points.ambient_c)
        load = dynamics.load
        load.neg.branch, load.pos.branch, load.expansion_branch = branch, -branch, branch
        held.neg_lithium_ah, held.pos_lithium_ah = neg_ah, cell.lithium_ah - neg_ah
        _drive(
            boxed(constants), boxed(dynamics), boxed(held), steps, offset_a, loads[start:], results[start:]
        )
    neg_ah = results[:, 3]
    x, y = neg_ah / held.neg_capacity_ah, (cell.lithium_ah - neg_ah) / held.pos_capacity_ah
    return Trace(constants, results[:, :3].T.copy(), loads, x, y)


@kernel
def _drive(
    cell_box: Box, dynamics_box: Box, held_box: Box, steps: Box, offset_a: float, loads: Box, results: Array
) -> None:
    cell, dynamics, held, point = cell_box[0], dynamics_box[0], held_box[0], 0
    for step in steps:
        charge_ah = advance_states(
            cell, dynamics, held, step.duration_s, step.start_a, step.end_a, step.kelvin
        )
        pass_charge(held, charge_ah - (offset_a * step.duration_s / 3600 if step.end_a else 0.0))
        if step.scored or np.isnan(step.kelvin):
            refresh_load(cell, dynamics)
        if np.isnan(step.kelvin):
            dynamics.heat_w = outputs.heat_w(cell, dynamics.load, held)
        if step.scored:
            loads[point], result = dynamics.load, results[point]
            result[VOLTAGE] = outputs.voltage_v(cell, dynamics.load, held)
            result[EXPANSION] = outputs.expansion_um(cell, dynamics.load, held)
            result[ANODE], result[3] = (
                outputs.anode_potential_v(cell, dynamics.load, held),
                held.neg_lithium_ah,
            )
            point += 1


@kernel
def with_creep(cell: Box, elapsed_s: Array, swellings: Array) -> Array:
    """What the gauge shows of each column of swelling."""
    shown, mechanics = swellings.copy(), cell[0].mechanics
    creep = np.zeros(swellings.shape[1])
    for row in range(1, len(swellings)):
        step_s = elapsed_s[row] - elapsed_s[row - 1]
        if step_s <= 0:  # another run
            creep[:] = 0.0
            continue
        left, late = crept(mechanics, 1.0, 0.0, step_s), crept(mechanics, 0.0, 1.0, step_s)
        for column in range(len(creep)):
            creep[column] = left * creep[column] + late * (
                swellings[row, column] - swellings[row - 1, column]
            )
            shown[row, column] += creep[column]
    return shown

"""Each electrode's potential, and the thickness, remember the last direction: PyBaMM's one-state model.

    dh/|dx| = (γ / 2) (±1 − h), with + for delithiation; it adds h H(x)

h is a state, x the stoichiometry, γ the decay constant and H half of the gap between the branches.
"""

import math

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t

_THICKNESS = 2  # beside NEG and POS; it follows the negative electrode
CONSTANTS = layout(decay=(3,))
STATE = layout(branch=(3,))


def fill(constants: Record, cell: Cell) -> None:
    constants.hysteresis.decay = [part.hysteresis_decay for part in (*cell.electrodes, cell.mechanics)]
    constants.curves[t.HYSTERESIS : t.HYSTERESIS + 2] = cell.neg.hysteresis_v, cell.pos.hysteresis_v
    constants.curves[t.STRAIN_HYSTERESIS] = cell.um_per_ah(cell.neg) * cell.mechanics.hysteresis_strain


@kernel
def step(cell: Record, state: Record, held: Array, by: t.Step) -> None:
    branch = state.hysteresis.branch
    for index, side, variable in (
        (t.NEG, t.NEG, t.BRANCH + t.NEG),
        (t.POS, t.POS, t.BRANCH + t.POS),
        (_THICKNESS, t.NEG, t.EXPANSION_BRANCH),
    ):
        exponent = cell.hysteresis.decay[index] * abs(by.charge_ah) / held[t.CAPACITY_AH + side] / 2
        towards = -1.0 if t.inserted(side, by.charge_ah) > 0 else 1.0
        branch[index] = towards + (branch[index] - towards) * math.exp(-exponent)
        state.faded[variable] += exponent


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    branches, slopes = state.hysteresis.branch, shown.slopes
    for side in range(2):
        term, branch = t.RESTING_V + side, branches[side] + held[t.BRANCH + side]
        slopes[term, t.BRANCH + side] += t.add_curve(
            cell, shown, term, t.HYSTERESIS + side, t.SURFACE + side, branch
        )
    branch, capacity_ah = branches[_THICKNESS] + held[t.EXPANSION_BRANCH], held[t.CAPACITY_AH + t.NEG]
    gap = t.add_curve(
        cell, shown, t.SWELLING_UM, t.STRAIN_HYSTERESIS, t.AVERAGE + t.NEG, branch * capacity_ah
    )
    slopes[t.SWELLING_UM, t.EXPANSION_BRANCH] += gap * capacity_ah
    slopes[t.SWELLING_UM, t.CAPACITY_AH + t.NEG] += gap * branch

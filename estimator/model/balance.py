"""How lithium is shared between the electrodes: the SOC window, and moving within it.

    The cell at rest    U₊((L − n) / Q₊) − U₋(n / Q₋) = V
    State of charge     SOC = (n − n₀) / (n₁ − n₀)

L is the lithium in both electrodes and n that in the negative, in Ah. Q₋ and Q₊ are their capacities, and U₋
and U₊ their open-circuit potentials. Bisection finds n₀ and n₁, with V at the lower and the upper limit.
"""

import math

import numpy as np

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Box, Record, boxed, entry, kernel
from estimator.model import terms as t
from estimator.model.effects import constants_of, show
from estimator.model.particle import open_circuit_v

NEG_AH, POS_AH = t.LITHIUM_AH + t.NEG, t.LITHIUM_AH + t.POS
NEG_CAPACITY_AH, POS_CAPACITY_AH = t.CAPACITY_AH + t.NEG, t.CAPACITY_AH + t.POS
BISECTIONS = 44


@kernel
def _room_ah(held: Array) -> tuple[float, float]:
    """The least and most lithium that the negative electrode can hold, given what the positive can."""
    lithium_ah = held[NEG_AH] + held[POS_AH]
    return max(0.0, lithium_ah - held[POS_CAPACITY_AH]), min(lithium_ah, held[NEG_CAPACITY_AH])


@kernel
def _neg_lithium_at_rest_ah(cell: Record, held: Array, resting_v: float) -> float:
    low_ah, high_ah = _room_ah(held)
    for _ in range(BISECTIONS):
        neg_ah = (low_ah + high_ah) / 2
        x, y = neg_ah / held[NEG_CAPACITY_AH], (held[NEG_AH] + held[POS_AH] - neg_ah) / held[POS_CAPACITY_AH]
        if open_circuit_v(cell, t.POS, y) - open_circuit_v(cell, t.NEG, x) < resting_v:
            low_ah = neg_ah
        else:
            high_ah = neg_ah
    return (low_ah + high_ah) / 2


@kernel
def window_of(cell: Record, held: Array) -> tuple[float, float]:
    """The negative electrode's lithium at SOC 0, and the cell's capacity.

    The window ends at a voltage limit, or sooner where an electrode is full or empty.
    """
    empty_ah = _neg_lithium_at_rest_ah(cell, held, cell.limits_v[0])
    return empty_ah, _neg_lithium_at_rest_ah(cell, held, cell.limits_v[1]) - empty_ah


@entry
def window_ah(cell: Box, held: Array) -> tuple[float, float]:
    return window_of(cell[0], held)


@kernel
def pass_charge(held: Array, charge_ah: float) -> None:
    held[NEG_AH] += charge_ah
    held[POS_AH] -= charge_ah


@entry
def match_voltages(
    cell: Box, states: Box, helds: Array, voltages_v: Array, shown: Box, bisections: int
) -> None:
    """In each row of `helds`, move lithium between the electrodes until the model shows its voltage."""
    for row in range(len(helds)):
        low_ah, high_ah = _room_ah(helds[row])
        for _ in range(0 if math.isnan(voltages_v[row]) else bisections):
            pass_charge(helds[row], (low_ah + high_ah) / 2 - helds[row, NEG_AH])
            show(cell[0], states[row], helds[row], shown[0])
            if shown[0].terms[t.VOLTAGE_V] < voltages_v[row]:
                low_ah = helds[row, NEG_AH]
            else:
                high_ah = helds[row, NEG_AH]


def new_held(cell: Cell, lli: float = 0.0, lam_neg: float = 0.0, lam_pos: float = 0.0) -> Array:
    """With all its lithium in the positive electrode."""
    held, (cyclable_ah, neg_ah, pos_ah) = np.zeros(t.VARIABLE_COUNT), cell.new_ah
    held[POS_AH] = cyclable_ah * (1 - lli) + cell.locked_ah(lam_pos)
    held[NEG_CAPACITY_AH], held[POS_CAPACITY_AH] = neg_ah * (1 - lam_neg), pos_ah * (1 - lam_pos)
    held[t.GAIN] = held[t.THERMAL_GAIN] = 1.0
    return held


def held_at(cell: Cell, soc: float, *losses: float) -> Array:
    held = new_held(cell, *losses)
    empty_ah, capacity_ah = window_ah(boxed(constants_of(cell)), held)
    pass_charge(held, empty_ah + soc * capacity_ah)
    return held


def new_window_ah(cell: Cell) -> tuple[float, float]:
    return window_ah(boxed(constants_of(cell)), new_held(cell))

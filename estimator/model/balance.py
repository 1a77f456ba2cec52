"""How lithium is shared between the electrodes: the SOC window, and moving within it.

    The cell at rest    U₊((L − n) / Q₊) − U₋(n / Q₋) = V
    State of charge     SOC = (n − n₀) / (n₁ − n₀)

L is the lithium in both electrodes and n that in the negative, in Ah. Q₋ and Q₊ are their capacities, and U₋
and U₊ their open-circuit potentials. Bisection finds n₀ and n₁, with V at the lower and the upper limit.
"""

from estimator.cells.parameters import Cell
from estimator.model.compiled import Record, kernel, new_record
from estimator.model.outputs import open_circuit_v, voltage_v
from estimator.model.records import INVENTORY, constants_of

_BISECTIONS = 44


@kernel
def _room_ah(held: Record) -> tuple[float, float]:
    """The least and most lithium that the negative electrode can hold, given what the positive can."""
    lithium_ah = held.neg_lithium_ah + held.pos_lithium_ah
    return max(0.0, lithium_ah - held.pos_capacity_ah), min(lithium_ah, held.neg_capacity_ah)


@kernel
def _neg_lithium_at_rest_ah(cell: Record, held: Record, resting_v: float) -> float:
    low_ah, high_ah = _room_ah(held)
    for _ in range(_BISECTIONS):
        neg_ah = (low_ah + high_ah) / 2
        y = (held.neg_lithium_ah + held.pos_lithium_ah - neg_ah) / held.pos_capacity_ah
        if open_circuit_v(cell.pos, y) - open_circuit_v(cell.neg, neg_ah / held.neg_capacity_ah) < resting_v:
            low_ah = neg_ah
        else:
            high_ah = neg_ah
    return (low_ah + high_ah) / 2


@kernel
def window_ah(cell: Record, held: Record) -> tuple[float, float]:
    """The negative electrode's lithium at SOC 0, and the cell's capacity.

    The window ends at a voltage limit, or sooner where an electrode is full or empty.
    """
    empty_ah = _neg_lithium_at_rest_ah(cell, held, cell.min_voltage_v)
    return empty_ah, _neg_lithium_at_rest_ah(cell, held, cell.max_voltage_v) - empty_ah


@kernel
def pass_charge(held: Record, charge_ah: float) -> None:
    held.neg_lithium_ah += charge_ah
    held.pos_lithium_ah -= charge_ah


@kernel
def match_voltage(cell: Record, load: Record, held: Record, measured_v: float) -> None:
    """Move lithium between the electrodes until the model shows this voltage."""
    low_ah, high_ah = _room_ah(held)
    for _ in range(_BISECTIONS):
        pass_charge(held, (low_ah + high_ah) / 2 - held.neg_lithium_ah)
        if voltage_v(cell, load, held) < measured_v:
            low_ah = held.neg_lithium_ah
        else:
            high_ah = held.neg_lithium_ah


def set_soc(cell: Record, held: Record, soc: float) -> None:
    empty_ah, capacity_ah = window_ah(cell, held)
    pass_charge(held, empty_ah + soc * capacity_ah - held.neg_lithium_ah)


def inventory_at(
    cell: Cell, soc: float, lli: float = 0.0, lam_neg: float = 0.0, lam_pos: float = 0.0
) -> Record:
    constants, held = constants_of(cell), new_record(INVENTORY)
    held.pos_lithium_ah = cell.cyclable_ah * (1 - lli) + cell.locked_ah(lam_pos)
    held.neg_capacity_ah = constants.neg.capacity_ah * (1 - lam_neg)
    held.pos_capacity_ah = constants.pos.capacity_ah * (1 - lam_pos)
    set_soc(constants, held, soc)
    return held

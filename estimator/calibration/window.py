"""Where SOC 0 and 1 lie in a fitted cell.

    U₊((L − n) / Q₊) − U₋(n / Q₋) = V, solved for n at each end's voltage V

n is the negative's lithium and L the cell's. Q₋ and Q₊ are the electrodes' capacities, and U₋ and U₊ their
open-circuit potentials.
"""

from dataclasses import dataclass

import numpy as np

from estimator.calibration.fitting.simulation import Trace
from estimator.calibration.runs import CalibrationError
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.cells.parameters import Cell
from estimator.compiled import Array

_LEAST_SPAN_V = 0.1  # at rest, from the emptiest state to the fullest
_MOST_BEYOND = 0.04  # of the charge that the logs span, past where a particle's surface has been
_PAST_AN_END_V = (-1.0, 0.3)
_USUAL_TOP_V, _NEG_WHEN_FULL_V = 4.3, 0.1


@dataclass(frozen=True)
class Window:
    neg_lithium_ah: tuple[float, float]
    voltage_v: tuple[float, float]
    unlogged: float
    """The share of it that lies past the logs."""
    warnings: list[str]


def resting_v(cell: Cell, neg_lithium_ah: Array) -> tuple[Array, Array]:
    """The potentials of the negative and the positive electrode."""
    x = neg_lithium_ah / cell.neg.capacity_ah(cell.area_m2)
    y = (cell.lithium_ah - neg_lithium_ah) / cell.pos.capacity_ah(cell.area_m2)
    return np.interp(x, GRID, cell.neg.potential_v), np.interp(y, GRID, cell.pos.potential_v)


def window_of(cell: Cell, trace: Trace, limits_v: tuple[float | None, float | None]) -> Window:
    """At the given voltages, or else at the emptiest and the fullest state of the logs."""
    neg_ah, pos_ah = (side.capacity_ah(cell.area_m2) for side in (cell.neg, cell.pos))
    held_ah = trace.x * neg_ah
    touched_ah = np.concatenate([trace.x_surface * neg_ah, cell.lithium_ah - trace.y_surface * pos_ah])
    beyond_ah = _MOST_BEYOND * np.ptp(held_ah)
    wanted_ah = np.array([touched_ah.min() - beyond_ah, touched_ah.max() + beyond_ah])
    possible_ah = wanted_ah.clip(max(0, cell.lithium_ah - pos_ah), min(neg_ah, cell.lithium_ah))
    reach_ah = np.linspace(possible_ah[0], possible_ah[1], 8001)
    neg_v, pos_v = resting_v(cell, reach_ah)
    reach_v = pos_v - neg_v
    reached_v = np.interp([held_ah.min(), held_ah.max()], reach_ah, reach_v)
    if reached_v[1] - reached_v[0] < _LEAST_SPAN_V:
        raise CalibrationError("the logs cover too little of the cell to fit it; log it from full to empty")
    # Where an electrode runs out within reach, the voltage goes anywhere with no more charge.
    least_v, most_v = np.where(possible_ah == wanted_ah, reach_v[[0, -1]], reach_v[[0, -1]] + _PAST_AN_END_V)
    ends_v, warnings = [], []
    for end, given_v, logged_v in zip(("min", "max"), limits_v, reached_v.tolist(), strict=True):
        if given_v and not least_v <= given_v <= most_v:
            warnings.append(
                f"--{end}-voltage {given_v:g} lies far past the logs, so the window ends where they do, "
                f"at {logged_v:.3f} V. Log the cell out to that voltage."
            )
            given_v = None
        ends_v.append(given_v or round(logged_v, 5))
    if ends_v[0] >= ends_v[1]:
        raise CalibrationError(
            f"the voltage limits leave no window: the logs span {reached_v[0]:.2f} to {reached_v[1]:.2f} V"
        )
    empty_ah, full_ah = np.interp(ends_v, reach_v, reach_ah).tolist()
    unlogged_ah = max(0, held_ah.min() - empty_ah) + max(0, full_ah - held_ah.max())
    return Window((empty_ah, full_ah), (ends_v[0], ends_v[1]), unlogged_ah / (full_ah - empty_ah), warnings)


def locked_stoichiometry(cell: Cell) -> float:
    """What the positive electrode still holds at 4.3 V, or at the top of a cell that takes it higher."""
    top_v = max(_USUAL_TOP_V, cell.max_voltage_v + _NEG_WHEN_FULL_V)
    return round(float(np.interp(-top_v, -cell.pos.potential_v, GRID)), 4)

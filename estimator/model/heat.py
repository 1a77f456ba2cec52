"""The cell's temperature, and the entropic shift of each electrode's potential.

    Temperature    C dT/dt = heat − cooling × (T − ambient)
    Its probe      τ dP/dt = T − P
    Heat           I (V − (U₊ − U₋) + T₀ d(U₊ − U₋)/dT)
    Each potential gains (T − T₀) dU/dT

C is the heat capacity, I the current, V the voltage, U an open-circuit potential and T₀ the reference
temperature (Bernardi et al., J. Electrochem. Soc. 132, 5). P is what a probe on the case reads,
after a time τ. A measured P sets the ambient.
"""

import math

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t
from estimator.model.particle import open_circuit_v

CONSTANTS = layout(capacity_j_per_k=(), cooling_w_per_k=(), probe_s=())
# A fixture adds to the heat capacity and sets the cooling, so these start at the file's and can be learnt.
STATE = layout(ambient_k=(), rise_k=(), probe_rise_k=(), heat_w=(), capacity_j_per_k=(), cooling_w_per_k=())


def fill(constants: Record, cell: Cell) -> None:
    constants.heat = cell.heat_capacity_j_per_k, cell.cooling_w_per_k, cell.probe_lag_s
    constants.curves[t.ENTROPIC : t.ENTROPIC + 2] = cell.neg.entropic_v_per_k, cell.pos.entropic_v_per_k


@kernel
def step(cell: Record, state: Record, duration_s: float, measured_k: float) -> float:
    """Returns the temperature at the end. It comes first, as every other effect's step depends on it."""
    now, before_k, lag_s = state.heat, state.heat.rise_k, cell.heat.probe_s
    heating, cooling_per_s = now.heat_w / now.capacity_j_per_k, now.cooling_w_per_k / now.capacity_j_per_k
    now.rise_k = t.relaxed(now.rise_k, cooling_per_s, duration_s, heating, heating)
    if lag_s:
        now.probe_rise_k = t.relaxed(
            now.probe_rise_k, 1 / lag_s, duration_s, before_k / lag_s, now.rise_k / lag_s
        )
    else:
        now.probe_rise_k = now.rise_k
    if not math.isnan(measured_k):
        now.ambient_k = measured_k - now.probe_rise_k
    return now.ambient_k + now.rise_k


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    for side in range(2):
        term, warmer_k = t.RESTING_V + side, shown.temperature_k - cell.reference_k
        shown.slopes[term, t.WARMING_K] += t.add_curve(
            cell, shown, term, t.ENTROPIC + side, t.SURFACE + side, warmer_k
        )


@kernel
def made_w(cell: Record, state: Record, shown: Record) -> float:
    """By the overpotentials and the hysteresis, and reversibly."""
    lost_v = shown.terms[t.VOLTAGE_V]
    for side in range(2):
        x = shown.terms[t.SURFACE + side]
        v_per_k = t.curve_at(cell, t.ENTROPIC + side, t.possible(x), 1)[0]
        lost_v += t.inserted(side, open_circuit_v(cell, side, x) - cell.reference_k * v_per_k)
    return state.current_a * lost_v

"""Lithium metal on the anode. It forms below 0 V, strips above, slowly dies, and takes room.

    Plating current    φ + R p = 0, while p > 0 or there is metal to strip
    Metal              dm/dt = p − m / τ,  dd/dt = m / τ
    Swelling           κ (m + d)

φ is the anode's potential, when the graphite takes the rest of the current. R is the reaction's resistance.
m is the metal that can still strip, d that which has died, and κ their thickness per Ah. This is PyBaMM's
partly reversible plating (O'Kane et al., Phys. Chem. Chem. Phys. 24, 7909), with linear kinetics.
"""

import math

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t
from estimator.model.particle import open_circuit_v

CONSTANTS = layout(is_on=(), ohm=(), um_per_ah=(), dying_s=())
STATE = layout(current_a=(), dead_ah=())

_LAST_STRIPPING_S = 20.0  # the last of the metal goes no faster than this
_TRACE_AH = 1e-12
_REACH = 0.02  # of stoichiometry
_ITERATIONS = 4


def fill(constants: Record, cell: Cell) -> None:
    own = cell.plating
    constants.plating = own.is_on, own.resistance_ohm, own.um_per_ah, own.dying_s


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    shown.terms[t.SWELLING_UM] += cell.plating.um_per_ah * (held[t.PLATED_AH] + state.plating.dead_ah)
    shown.slopes[t.SWELLING_UM, t.PLATED_AH] += cell.plating.um_per_ah


@kernel
def deposit(cell: Record, state: Record, held: Array, step_s: float) -> None:
    """Take what has plated in a step from the graphite, which has been given the whole charge."""
    plated_ah = max(state.plating.current_a * step_s / 3600, -held[t.PLATED_AH])
    dead_ah = -(held[t.PLATED_AH] + plated_ah) * math.expm1(-step_s / cell.plating.dying_s)
    held[t.LITHIUM_AH + t.NEG] -= plated_ah
    held[t.PLATED_AH] += plated_ah - dead_ah
    state.plating.dead_ah += dead_ah
    if held[t.PLATED_AH] < _TRACE_AH:
        held[t.PLATED_AH] = 0.0


@kernel
def balanced_a(cell: Record, state: Record, held: Array, shown: Record, step_s: float) -> float:
    """The plating current for the next step, which is taken to be as long as the last."""
    before_a, terms = state.plating.current_a, shown.terms
    least_a = -3600 * held[t.PLATED_AH] / max(step_s, _LAST_STRIPPING_S)
    if not (least_a or before_a or terms[t.ANODE_V] < 0):
        return 0.0
    # The surface answers within the step. Without that, a full one would make the current swing.
    lead_s = step_s + 2 / 3 * math.sqrt(step_s / (math.pi * state.particle.rate_per_s[t.NEG]))
    x = terms[t.SURFACE + t.NEG]
    steepness_v = (open_circuit_v(cell, t.NEG, x - _REACH) - open_circuit_v(cell, t.NEG, x + _REACH)) / (
        2 * _REACH
    )
    surface_ohm = abs(steepness_v) * lead_s / 3600 / held[t.CAPACITY_AH + t.NEG]
    ohm, thermal_v = cell.plating.ohm + surface_ohm, 2 * t.THERMAL_VOLTS_PER_K * shown.temperature_k
    # In the graphite's scaled overpotential z this is monotonic and convex, so Newton's method is safe.
    drive_v = terms[t.ANODE_V] - terms[t.REACTION_V + t.NEG] + ohm * state.current_a - surface_ohm * before_a
    scale_v = 2 * ohm * shown.exchange_a
    z = math.copysign(min(abs(drive_v) / thermal_v, math.asinh(abs(drive_v) / scale_v)), drive_v)
    for _ in range(_ITERATIONS):
        z -= (thermal_v * z + scale_v * math.sinh(z) - drive_v) / (thermal_v + scale_v * math.cosh(z))
    return max(state.current_a - 2 * shown.exchange_a * math.sinh(z), least_a)

"""The reaction's overpotential at each electrode, by Butler and Volmer.

    η = (2 R T / F) asinh(−i / (2 i₀)),  i₀ ∝ Q √(x (1 − x) c)

i is the current that inserts lithium and i₀ the exchange current. Q is the electrode's capacity, x its
surface stoichiometry, c the salt's concentration and T the temperature.
"""

import math

from estimator.cells.parameters import FARADAY_C_PER_MOL, Cell
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t

CONSTANTS = layout(exchange_a_per_ah=(2,), activation_j_per_mol=(2,))

_LEAST_OCCUPANCY = 1e-4
_ROUNDED_OCCUPANCY = 3e-3  # nearer to an end than this, a true slope would hold for next to no charge


def fill(constants: Record, cell: Cell) -> None:
    constants.kinetics = (
        [FARADAY_C_PER_MOL * e.reaction_mol_per_m2_s.value * e.surface_m2_per_ah for e in cell.electrodes],
        [e.reaction_mol_per_m2_s.activation_j_per_mol for e in cell.electrodes],
    )


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    own, kelvin, slopes = cell.kinetics, shown.temperature_k, shown.slopes
    thermal_v = 2 * t.THERMAL_VOLTS_PER_K * kelvin
    for side in range(2):
        term, x, capacity_ah = t.REACTION_V + side, shown.terms[t.SURFACE + side], held[t.CAPACITY_AH + side]
        speed, per_k = t.arrhenius(own.activation_j_per_mol[side], cell.reference_k, kelvin)
        logarithm = min(max(held[t.LOG_KINETICS + side], -t.MOST_LOG_FACTOR), t.MOST_LOG_FACTOR)
        speed *= math.exp(logarithm + state.electrolyte.log_salt[side] / 2)
        occupancy = max(x * (1 - x), _LEAST_OCCUPANCY)
        exchange_a = own.exchange_a_per_ah[side] * speed * capacity_ah * math.sqrt(occupancy)
        current_a = t.inserted(side, state.current_a)
        if side == t.NEG:
            current_a, shown.exchange_a = current_a - state.plating.current_a, exchange_a
        ratio = -current_a / (2 * exchange_a)
        overpotential_v = thermal_v * math.asinh(ratio)
        per_log_v = -thermal_v * ratio / math.sqrt(1 + ratio**2)
        shown.terms[term] += overpotential_v
        slopes[term, t.LOG_KINETICS + side] += per_log_v
        slopes[term, t.CAPACITY_AH + side] += per_log_v / capacity_ah
        slopes[term, t.WARMING_K] += per_log_v * per_k + overpotential_v / kelvin
        if occupancy > _LEAST_OCCUPANCY:
            log_per_x = (0.5 - x) / max(occupancy, _ROUNDED_OCCUPANCY)
            shown.by_place[term, t.SURFACE + side] += per_log_v * log_per_x

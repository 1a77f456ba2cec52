"""The ohmic losses outside the electrolyte: the contacts, the solid, each film, and what age has added."""

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t

CONSTANTS = layout(contact_ohm=(), contact_j_per_mol=(), solid_ohm=(2,), film_ohm_ah=(2,))


def fill(constants: Record, cell: Cell) -> None:
    constants.resistance = (
        cell.contact_ohm.value,
        cell.contact_ohm.activation_j_per_mol,
        [e.thickness_m / (3 * e.conductivity_s_per_m * cell.area_m2) for e in cell.electrodes],
        [e.film_resistance_ohm_m2 / e.surface_m2_per_ah for e in cell.electrodes],
    )


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    own, current_a, slopes = cell.resistance, state.current_a, shown.slopes
    speed, per_k = t.arrhenius(own.contact_j_per_mol, cell.reference_k, shown.temperature_k)
    ohm = own.contact_ohm / speed + held[t.RESISTANCE_OHM]
    slopes[t.SERIES_V, t.RESISTANCE_OHM] += current_a
    slopes[t.SERIES_V, t.WARMING_K] -= current_a * own.contact_ohm / speed * per_k
    for side in range(2):
        capacity_ah = held[t.CAPACITY_AH + side]
        ohm += own.solid_ohm[side] + own.film_ohm_ah[side] / capacity_ah
        slopes[t.SERIES_V, t.CAPACITY_AH + side] -= current_a * own.film_ohm_ah[side] / capacity_ah**2
    shown.terms[t.SERIES_V] += current_a * ohm
    shown.terms[t.SEPARATOR_V] -= current_a * own.solid_ohm[t.NEG] / 2

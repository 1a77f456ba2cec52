"""What lithium and heat add to the thickness (Pannala et al., arXiv:2009.14270), and the fixture's creep.

    Swelling    S = Q₋ <e₋> + Q₊ <e₊>
    Creep       dc/dt = −f dS/dt − c / τ
    Thermal     α (T − T₀)

Q is an electrode's capacity, and <e> its swelling per Ah, averaged over a particle. f is the fraction that
comes late, after a time τ. α is the thermal expansion, T the temperature and T₀ its reference.
"""

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t
from estimator.model.particle import SHELLS

CONSTANTS = layout(thermal_um_per_k=(), creep_fraction=(), creep_s=())
STATE = layout(creep_um=())


def fill(constants: Record, cell: Cell) -> None:
    mechanics = cell.mechanics
    constants.swelling = 1e6 * cell.thermal_expansion_m_per_k, mechanics.creep_fraction, mechanics.creep_s
    for side, electrode in enumerate(cell.electrodes):
        constants.curves[t.STRAIN + side] = cell.um_per_ah(electrode) * electrode.volume_strain


@kernel
def crept(cell: Record, creep: float, swelling: float, step_s: float) -> float:
    """The creep, after a steady swelling by this much."""
    late_per_s = -cell.swelling.creep_fraction * swelling / step_s
    return t.relaxed(creep, 1 / cell.swelling.creep_s, step_s, late_per_s, late_per_s)


@kernel
def step(cell: Record, state: Record, held: Array, by: t.Step) -> None:
    state.faded[t.CREEP_UM] += by.duration_s / cell.swelling.creep_s
    if cell.swelling.creep_fraction and by.duration_s:
        swelling_um = 0.0
        for side in range(2):
            lithium_ah, capacity_ah = held[t.LITHIUM_AH + side], held[t.CAPACITY_AH + side]
            after_ah = lithium_ah + t.inserted(side, by.charge_ah)
            swelling_um += capacity_ah * t.curve_at(cell, t.STRAIN + side, after_ah / capacity_ah, 1)[0]
            swelling_um -= capacity_ah * t.curve_at(cell, t.STRAIN + side, lithium_ah / capacity_ah, 1)[0]
        state.swelling.creep_um = crept(cell, state.swelling.creep_um, swelling_um, by.duration_s)


@kernel
def add_electrode(
    cell: Record, state: Record, shown: Record, side: int, lithium_ah: float, capacity_ah: float
) -> float:
    """Returns what it has added."""
    swelling_um = 0.0
    for shell in range(SHELLS):
        x = (lithium_ah + state.particle.shells_ah[side, shell]) / capacity_ah
        strain, slope = t.curve_at(cell, t.STRAIN + side, x, t.STRAIN_SPAN)
        volume = cell.particle.shell_volumes[shell]
        swelling_um += volume * capacity_ah * strain
        shown.slopes[t.SWELLING_UM, t.LITHIUM_AH + side] += volume * slope
        shown.slopes[t.SWELLING_UM, t.CAPACITY_AH + side] += volume * (strain - slope * x)
        t.note_lookup(shown, t.SWELLING_UM, t.STRAIN + side, x, volume * capacity_ah)
    shown.terms[t.SWELLING_UM] += swelling_um
    return swelling_um


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    terms, slopes = shown.terms, shown.slopes
    for side in range(2):
        add_electrode(cell, state, shown, side, held[t.LITHIUM_AH + side], held[t.CAPACITY_AH + side])
    terms[t.SWELLING_UM] += state.swelling.creep_um + held[t.CREEP_UM]
    slopes[t.SWELLING_UM, t.CREEP_UM] += 1.0
    terms[t.THERMAL_UM] += cell.swelling.thermal_um_per_k * (
        state.temperature_k + held[t.CASE_WARMING_K] - cell.reference_k
    )
    slopes[t.THERMAL_UM, t.CASE_WARMING_K] += cell.swelling.thermal_um_per_k

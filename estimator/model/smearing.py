"""Under load the negative electrode fills unevenly through its thickness, which washes out its steps.

    dw/dt = (|I| / q + 1 / τ) (I / (I₀ a) − w);  it adds W(x) w² / (1 + w²)

w is the unevenness, I the current and a the electrolyte's Arrhenius factor. The cell file gives the current
I₀, the charge q to build up, the time τ to fade, and the curves W of the potential and of the strain.
"""

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t

CONSTANTS = layout(current_a=(), building_ah=(), fading_s=())
STATE = layout(unevenness=())


def fill(constants: Record, cell: Cell) -> None:
    own = cell.smearing
    constants.smearing = own.current_a, own.building_ah, own.fading_s
    constants.curves[t.SMEARING] = own.potential_v
    constants.curves[t.STRAIN_SMEARING] = cell.um_per_ah(cell.neg) * own.volume_strain


@kernel
def step(cell: Record, state: Record, held: Array, by: t.Step) -> None:
    own, now, mean_a = cell.smearing, state.smearing, (by.start_a + by.end_a) / 2
    evening_per_s = abs(mean_a) / 3600 / own.building_ah + 1 / own.fading_s
    push_per_s = evening_per_s * mean_a / own.current_a / state.electrolyte.speed
    now.unevenness = t.relaxed(now.unevenness, evening_per_s, by.duration_s, push_per_s, push_per_s)


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    share, capacity_ah = 1 - 1 / (1 + state.smearing.unevenness**2), held[t.CAPACITY_AH + t.NEG]
    t.add_curve(cell, shown, t.RESTING_V + t.NEG, t.SMEARING, t.SURFACE + t.NEG, share)
    strain = t.add_curve(
        cell, shown, t.SWELLING_UM, t.STRAIN_SMEARING, t.AVERAGE + t.NEG, share * capacity_ah
    )
    shown.slopes[t.SWELLING_UM, t.CAPACITY_AH + t.NEG] += share * strain

"""An empirical polarisation v, which builds with charge and fades with time.

    dv/dt = I v₀ / q − (|I| / q + 1 / τ) v

I is the current. The cell file gives the limit v₀, the charge q to build up and the time τ to fade.
"""

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Record, kernel, layout
from estimator.model import terms as t

CONSTANTS = layout(limit_v=(), building_ah=(), fading_s=())
STATE = layout(voltage_v=())


def fill(constants: Record, cell: Cell) -> None:
    constants.lag = cell.lag.limit_v, cell.lag.building_ah, cell.lag.fading_s


@kernel
def step(cell: Record, state: Record, held: Array, by: t.Step) -> None:
    own, building_per_s = cell.lag, (by.start_a + by.end_a) / 2 / 3600 / cell.lag.building_ah
    push, fading_per_s = own.limit_v * building_per_s, abs(building_per_s) + 1 / own.fading_s
    state.lag.voltage_v = t.relaxed(state.lag.voltage_v, fading_per_s, by.duration_s, push, push)
    state.faded[t.LAG_V] += fading_per_s * by.duration_s


@kernel
def show(cell: Record, state: Record, held: Array, shown: Record) -> None:
    shown.terms[t.SERIES_V] += state.lag.voltage_v + held[t.LAG_V]
    shown.slopes[t.SERIES_V, t.LAG_V] += 1.0

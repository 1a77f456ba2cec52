"""Holds a protocol's voltages against its cell file, so that a typo cannot drive a cell far past them."""

from estimator import Cell
from estimator.cells.errors import plateau_share
from hil.config.control import ControlSettings, LimitSettings

_ROOM_V = 0.2
# A file's voltages are at rest. Under load LFP is taken far above its top, and any cell far below its bottom.
_LFP_TOP_V = 3.8
_USUAL_BOTTOM_V, _LFP_BOTTOM_V = 2.3, 1.8


def beyond_the_cell(protocol: ControlSettings, limits: LimitSettings, cell: Cell) -> str | None:
    """The first step or limit that is, in words."""
    is_lfp = plateau_share(cell.pos.potential_v) > 0.5 and cell.max_voltage_v < _LFP_TOP_V
    highest_v = max(cell.max_voltage_v + _ROOM_V, _LFP_TOP_V * is_lfp)
    lowest_v = min(cell.min_voltage_v - _ROOM_V, _LFP_BOTTOM_V if is_lfp else _USUAL_BOTTOM_V)
    asked = [(repr(step.text), voltage_v) for step in protocol.written() for voltage_v in step.voltages_v]
    asked += [(f"limits.{key}", getattr(limits, key)) for key in ("max_voltage_v", "min_voltage_v")]
    for what, voltage_v in () if protocol.beyond_cell_limits else asked:
        if not lowest_v - 1e-9 <= voltage_v <= highest_v + 1e-9:
            end, own_v, allowed_v = (
                ("top", cell.max_voltage_v, highest_v)
                if voltage_v > highest_v
                else ("bottom", cell.min_voltage_v, lowest_v)
            )
            return (
                f"{what} goes to {voltage_v:g} V, but the {end} voltage of {cell.name} is {own_v:g} V, which "
                f"allows {allowed_v:.3g} V; correct it or the cell, or set control.beyond_cell_limits = true"
            )
    return None

"""Reads the charge that a cycler has counted between two of its rows."""

from decimal import Decimal, InvalidOperation

from drivers.logs.columns import CHARGE_COUNTERS, DISCHARGE_COUNTERS, NET_COUNTERS, Column
from drivers.logs.layout import Layout
from drivers.logs.table import cell_at
from drivers.logs.units import factor_of


class ChargeCounter:
    """One signed column, a column for each direction, or one that counts either direction upwards."""

    def __init__(self, layout: Layout) -> None:
        def first(names: tuple[str, ...]) -> Column | None:
            return next((column for column in usable if column.name in names), None)

        self._layout = layout
        usable = [column for column in layout.counters if column.unit and layout.table.values(column)]
        net, charged, discharged = first(NET_COUNTERS), first(CHARGE_COUNTERS), first(DISCHARGE_COUNTERS)
        either = [c for c in usable if c.name not in (*CHARGE_COUNTERS, *DISCHARGE_COUNTERS)]
        self.is_signed = bool(net or (charged and discharged))
        self._columns: list[tuple[Column, int]] = [(column, 1) for column in ([net] if net else either[:1])]
        if charged and discharged and not net:
            self._columns = [(charged, 1), (discharged, -1)]

    def between(self, before: list[str], after: list[str]) -> tuple[float, float] | None:
        """The charge in ampere-seconds, and how finely it is written. None if it is missing, or was reset."""
        charge_as = resolution_as = 0.0
        for column, sign in self._columns:
            texts = cell_at(before, column.index), cell_at(after, column.index)
            start, end = map(self._layout.number, texts)
            if start is None or end is None:
                return None
            if len(self._columns) == 2:  # some cyclers count discharge downwards
                start, end = abs(start), abs(end)
                start = start if end >= start else 0.0
            elif column.name not in NET_COUNTERS and abs(end) < abs(start) and not end:
                return None
            factor = 3600 * factor_of("charge_ah", column.unit)
            charge_as += sign * (end - start) * factor
            if start or end:
                resolution_as = max(resolution_as, min(map(_last_digit, texts)) * factor)
        return (charge_as, resolution_as) if self._columns else None


def _last_digit(text: str) -> float:
    try:
        return 10.0 ** min(0, int(Decimal(text.strip().replace(",", ".")).as_tuple().exponent))
    except (InvalidOperation, ValueError):
        return 0.0

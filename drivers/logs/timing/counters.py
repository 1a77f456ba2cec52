"""Reads the charge that a cycler has counted between two of its rows."""

from decimal import Decimal, InvalidOperation

from drivers.logs.text.columns import CHARGE_COUNTERS, DISCHARGE_COUNTERS, NET_COUNTERS, Column
from drivers.logs.text.layout import Layout
from drivers.logs.text.numbers import number_in
from drivers.logs.text.table import cell_at
from drivers.logs.text.units import factor_of


class ChargeCounter:
    """One signed column, a column for each direction, or one that counts either direction upwards."""

    def __init__(self, layout: Layout | None, ah_per_ah: float | None) -> None:
        """`ah_per_ah` is what it usually counts, over the current's integral."""

        def first(names: tuple[str, ...]) -> Column | None:
            return next((column for column in usable if column.name in names), None)

        is_sound = 0.7 < (ah_per_ah or 1) < 1.4
        usable = (
            [column for column in layout.counters if column.unit and layout.table.values(column) and is_sound]
            if layout
            else []
        )
        net, charged, discharged = first(NET_COUNTERS), first(CHARGE_COUNTERS), first(DISCHARGE_COUNTERS)
        either = [c for c in usable if c.name not in (*CHARGE_COUNTERS, *DISCHARGE_COUNTERS)]
        self._number, self._is_net, self._has_been_reset = (
            layout.number if layout else number_in,
            bool(net),
            False,
        )
        self._agreements = 0
        self.is_signed = bool(net or (charged and discharged))
        # Each with the direction that it counts, or 0 for both.
        self._columns = [(column, 0) for column in ([net] if net else [] if self.is_signed else either[:1])]
        self._columns = self._columns or [(c, way) for c, way in ((charged, 1), (discharged, -1)) if c]

    def __bool__(self) -> bool:
        return bool(self._columns)

    def between(self, before: list[str], after: list[str], direction: int) -> tuple[float, float] | None:
        """The charge in ampere-seconds, and how finely it is written. None if it is missing, or was reset.

        `direction` is the current's sign, or 0 if that changes.
        """
        if not self._columns or (not self.is_signed and self._columns[0][1] not in (0, direction)):
            return None
        charge_as = resolution_as = 0.0
        for column, way in self._columns:
            texts = cell_at(before, column.index), cell_at(after, column.index)
            start, end = map(self._number, texts)
            if start is None or end is None:
                return None
            if way:  # some cyclers count discharge downwards
                change = way * (abs(end) - abs(start) * (abs(end) >= abs(start)))
            elif self._is_net:
                # It may count discharge upwards, which most of its changes then show.
                self._agreements += direction * ((end > start) - (end < start))
                change = start - end if self._agreements < 0 else end - start
            elif abs(end) < abs(start) / 2:
                return None
            else:
                change = (direction or 1) * abs(end - start)
            factor = 3600 * factor_of("charge_ah", column.unit)
            charge_as += change * factor
            if start or end:
                resolution_as = max(resolution_as, min(map(_last_digit, texts)) * factor)
        return charge_as, resolution_as

    def since_its_reset(self, before: list[str], after: list[str]) -> float | None:
        """At a change of step: the new step's charge in ampere-seconds, from a counter that starts again."""
        if self.is_signed or not self._columns or self._columns[0][1]:
            return None
        column = self._columns[0][0]
        start, end = (abs(self._number(cell_at(cells, column.index)) or 0) for cells in (before, after))
        self._has_been_reset |= end < start / 2
        return 3600 * factor_of("charge_ah", column.unit) * end if self._has_been_reset or not start else None


def _last_digit(text: str) -> float:
    try:
        return 10.0 ** min(0, int(Decimal(text.strip().replace(",", ".")).as_tuple().exponent))
    except (InvalidOperation, ValueError):
        return 0.0

"""Names the columns that are not used. One that looks useful comes with the option that would use it."""

import re
from collections.abc import Collection

from drivers.logs.text.analogue import inputs_in
from drivers.logs.text.columns import ANODE, GAUGE_QUANTITIES, Column
from drivers.logs.text.header_words import resemblance
from drivers.logs.text.numbers import number_in
from drivers.logs.text.table import Table
from drivers.logs.text.units import key_of, unit_in

_OUR_OWN = re.compile("(expansion|force|pressure)_(model|excess|zero|gain)")  # what `export` adds
_ANALOGUE = re.compile(r"Analog IN ?\d", re.IGNORECASE)  # BioLogic's, where a gauge is usually wired


def _offers_in(table: Table, used_indexes: Collection[int]) -> dict[int, str]:
    """By the column's place."""
    known = {
        c.index: c.gauge if q == "expansion_um" else q
        for q in ("temperature_c", "expansion_um", ANODE)
        for c in table.candidates.get(q, ())
    }
    offers, scaled = {}, [one.volts_header for one in inputs_in(table.preamble)]
    for index, header in enumerate(map(str.strip, table.headers)):
        quantity = ANODE if key_of(header) == "ecev" else known.get(index) or resemblance(header)
        if not quantity and _ANALOGUE.match(header) and header not in scaled:
            quantity = "expansion_um"
        if not quantity or index in used_indexes or _OUR_OWN.match(header):
            continue
        # A position is safe to paste into any shell, and tells twins apart.
        is_plain = table.headers.count(table.headers[index]) == 1 and not set(header) & set('"$`\\!%\ufffd')
        option = table.options.advice("column", quantity, f'"{header}"' if is_plain else str(index + 1))
        needs_scale = quantity in GAUGE_QUANTITIES and not unit_in(header, quantity)
        offers[index] = f"{header!r} ({option}{' --gauge-scale SCALE' * needs_scale})"
    return offers


def unused_in(table: Table, used_indexes: Collection[int]) -> list[str]:
    sheets = [f"the sheet {title!r} (save it as CSV)" for title in table.unused_sheets]
    return sheets + list(_offers_in(table, used_indexes).values())


def other_columns_in(table: Table, used_indexes: Collection[int]) -> list[str]:
    """The headers of the remaining columns whose first rows have a number other than 0."""
    named = {*used_indexes, *_offers_in(table, used_indexes)}
    return [
        header.strip()
        for index, header in enumerate(table.headers)
        if index not in named and any(map(number_in, table.values(Column(index, header, None))))
    ]

"""Reads a half-cell curve that is a column of capacity or stoichiometry, and one of potential."""

import csv
import re
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from drivers.logs.files.containers import as_text
from drivers.logs.half_cells.curves import (
    COMPLETE,
    LEAST_ROWS,
    Array,
    Curves,
    from_0_to_1,
    no_curve,
    turns_of,
)
from drivers.logs.text.columns import find_columns
from drivers.logs.text.numbers import decimal_mark_of, number_in
from drivers.text_files import encoding_of

_MOST_TABLE_BYTES = 50_000_000
_UNIT_IN_A_CELL = re.compile(r"(?<=\d) ?(m?V|[mµu]?Ah(/g)?|%)(?=[\s,;\"|]|$)")
_POTENTIAL = re.compile(r"volt|potential|spannung|ewe|oc[pv]|^\W*[euv]\b|\bm?v\b", re.IGNORECASE)
_CAPACITY = re.compile(r"[ck]apa[cz]|a\.?h\b|soc|^\W*q\b", re.IGNORECASE)
_LITHIATED = r"of.lithiation|lithiation.(degree|fraction|level|state)|^\W*lithiation(?!.*(cap|a\.?h))"
_STOICHIOMETRY = re.compile(
    rf"stoich|theta|θ|^\W*(sto|x|y)(\b|_)|li(thium)?.(content|fraction)|{_LITHIATED}", re.IGNORECASE
)


def curves_from_columns(path: Path, why_no_log: str) -> Curves:
    rows, headers, titles = _two_columns(path, why_no_log)
    content, potential_v = rows.T
    falls = np.mean((content - content.mean()) * potential_v) < 0
    is_stoichiometry = bool(_STOICHIOMETRY.search(headers[0]))
    words = re.sub(
        f"anode|cathode|electrode|{_LITHIATED}",
        " ",
        " ".join(
            [" /".join(["file", path.name, *titles, headers[1]]), "" if is_stoichiometry else headers[0]]
        ),
        flags=re.IGNORECASE,
    )
    said = {bool(prefix) for prefix in re.findall(r"(de[-_]?)?lith(?!ium)", words, re.IGNORECASE)}
    way = "either" if len(said) != 1 else "delithiation" if said.pop() else "lithiation"
    rows = rows * [1 if falls else -1, 1]
    curves = [(way, rows)]
    turns = turns_of(content)
    if len(turns) == 3 and min(abs(np.diff(content[turns]))) > COMPLETE * np.ptp(content):  # there and back
        curves = [("either", part) for part in np.split(rows, [turns[1] + 1])]
    return from_0_to_1(curves)


def _two_columns(path: Path, why_no_log: str) -> tuple[Array, list[str], list[str]]:
    """The rows of capacity and potential, their two headers, and the lines above those."""
    lines = _lines(path)

    def split(some: list[str], separator: str) -> list[list[str]]:
        some = [" ".join(line.split()) for line in some] if separator == " " else some
        return [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in some]

    def rows_of_numbers(separator: str) -> int:
        sample = split(lines[:: len(lines) // 200 + 1], separator)
        return sum(sum(map(_is_number, cells)) > 1 for cells in sample)

    # A comma comes last, since it may be the decimal mark.
    table = split(lines, max("\t;| ,", key=rows_of_numbers))
    mark = decimal_mark_of(cell for cells in table[:2000] for cell in cells)
    numbers = [
        {i: n for i, c in enumerate(cells) if (n := number_in(c, mark)) is not None} for cells in table
    ]
    counts = Counter(index for row in numbers for index in row)
    columns = sorted(index for index, count in counts.items() if 2 * count > max(counts.values()))
    top = next((i for i, row in enumerate(numbers) if len(row) > 1 and row.keys() >= set(columns)), 0)
    above = [cells for cells in table[:top] if len(cells) > max(columns)][-2:]  # units may have their own row
    headers = {i: " ".join(cells[i] for cells in above) for i in columns}
    if any("current_a" in find_columns(cells, {}) for cells in above):
        raise no_curve(path, why_no_log)
    if len(columns) == 3 and all(np.diff([r[columns[0]] for r in numbers[top:] if columns[0] in r]) == 1):
        columns.pop(0)  # row numbers
    potentials = [i for i in columns if _POTENTIAL.search(headers[i]) and "dq" not in headers[i].lower()]
    others = [i for i in columns if i not in potentials]
    if len(others) > 1:
        others = [i for i in others if _CAPACITY.search(headers[i]) or _STOICHIOMETRY.search(headers[i])]
        others = [i for i in others if "dq" not in headers[i].lower()]
    if len(potentials) == len(others) == 1:
        columns = others + potentials
    if len(columns) != 2:
        raise no_curve(path, f"it is no log, and has {len(columns)} column(s) of numbers")
    rows = [[row[i] for i in columns] for row in numbers[top:] if row.keys() >= set(columns)]
    if len(rows) < LEAST_ROWS:
        raise no_curve(path, f"it has fewer than {LEAST_ROWS} points")
    titles = [line for line, cells in zip(lines[:top], table, strict=False) if cells not in above]
    return np.array(rows), [headers[i] for i in columns], titles


def _is_number(cell: str) -> bool:
    return any(number_in(cell, mark) is not None for mark in ".,")


def _lines(path: Path) -> list[str]:
    def holds_numbers(cells: list[str]) -> bool:
        return sum(number_in(cell) is not None for cell in cells) > 1

    with TemporaryDirectory(prefix="swellbench-") as folder:
        text_path = as_text(path, lambda: Path(folder, "curve.txt"), holds_numbers, _MOST_TABLE_BYTES, [], [])
        with text_path.open("rb") as file:
            content = file.read(_MOST_TABLE_BYTES + 1)
    if len(content) > _MOST_TABLE_BYTES:
        raise no_curve(path, "it is no log, and too large for a curve")
    text = content.decode(encoding_of(content[:65536]), "replace")
    return [_UNIT_IN_A_CELL.sub("", line[:2000]) for line in text.splitlines() if line.strip()]

"""Writes blocks of rows as CSV or Parquet."""

import csv
import gzip
import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from drivers.logs.text.annotated import is_annotation
from estimator.compiled import Array
from estimator.measurands import PRESSURE
from hil.core.console import console

Write = Callable[[Mapping[str, Any]], None]
SURFACE_PRESSURE_HEADER = "Surface Pressure / Pa"
_SUFFIXES = (".csv", ".csv.gz", ".parquet")
_FORMULA = r"^(\s*[=+@-]|[\t\r])"


def rounded(values: Array, digits: int = 8) -> Array:
    """To significant digits, so that a number is written with no more."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), 0, 22)
    return np.round(values * scale) / scale


def warn_of_the_suffix(path: Path) -> None:
    if not path.name.lower().endswith(_SUFFIXES) and (path.is_file() or not path.exists()):
        console.print(
            f"{path} ends in none of {', '.join(_SUFFIXES)}, so it is written as CSV", style="yellow"
        )


@contextmanager
def table_writer(
    draft: Path, name: Path, exact_columns: int | None = None, *, quoted: bool = False
) -> Iterator[Write]:
    """Writes to `draft`, in the format that `name` ends in. NaN is left empty.

    In CSV, the numbers after the first `exact_columns` keep eight digits. Free text must be `quoted`, unless
    the table has metadata or notes.
    """
    is_parquet = name.suffix.lower() == ".parquet"
    with ExitStack() as stack:
        file: Any = stack.enter_context(draft.open("wb"))
        if name.name.lower().endswith(".csv.gz"):
            file = stack.enter_context(gzip.GzipFile(name.name, "wb", 3, file))
        writers: list[Any] = []

        def write(columns: Mapping[str, Any]) -> None:
            inexact = [] if is_parquet or exact_columns is None else list(columns)[exact_columns:]
            table = pa.table(
                {h: _column(v, h in inexact and not is_annotation(h)) for h, v in columns.items()}
            )
            has_text = not is_parquet and (quoted or any(map(is_annotation, columns)))
            if not writers and is_parquet:
                writers.append(stack.enter_context(pyarrow.parquet.ParquetWriter(file, table.schema)))
            elif not writers:
                file.write(_header_line(columns).encode())
                options = pyarrow.csv.WriteOptions(
                    include_header=False, quoting_style="needed" if has_text else "none"
                )
                writers.append(
                    stack.enter_context(pyarrow.csv.CSVWriter(file, table.schema, write_options=options))
                )
            writers[0].write_table(
                pa.table(list(map(_no_formula, table.columns)), table.column_names) if has_text else table
            )

        yield write


def _header_line(headers: Iterable[str]) -> str:
    """Each header begins with a word of ours, so none is a formula."""
    csv.writer(line := io.StringIO()).writerow(headers)
    return line.getvalue().removesuffix("\r\n") + "\n"


def _no_formula(column: Any) -> Any:
    """A spreadsheet would run a text that begins like one."""
    is_text = column.type == pa.string()
    return pyarrow.compute.replace_substring_regex(column, _FORMULA, r"'\1") if is_text else column


def _column(values: Any, is_inexact: bool) -> Any:
    values = rounded(values) if is_inexact and values.dtype.kind == "f" else values
    return pa.array(values, pa.string() if values.dtype.kind in "OU" else None, from_pandas=True)


def with_surface_pressure(block: dict[str, Any]) -> dict[str, Any]:
    """BDF keeps Applied Pressure for one that is controlled. Programs read ours there, so it stays too."""
    return block | ({SURFACE_PRESSURE_HEADER: block[PRESSURE.header]} if PRESSURE.header in block else {})

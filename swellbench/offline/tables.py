"""Writes blocks of rows as CSV or Parquet."""

import gzip
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from estimator.compiled import Array
from hil.service.terminal import console

Write = Callable[[Mapping[str, Any]], None]
_SUFFIXES = (".csv", ".csv.gz", ".parquet")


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
    """Writes to `draft`, in the format that `name` ends in. NaN is left empty. Free text must be `quoted`.

    In CSV, the numbers after the first `exact_columns` keep eight digits.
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
                {header: _column(values, header in inexact) for header, values in columns.items()}
            )
            if not writers and is_parquet:
                writers.append(stack.enter_context(pyarrow.parquet.ParquetWriter(file, table.schema)))
            elif not writers:
                file.write(",".join(columns).encode() + b"\n")
                options = pyarrow.csv.WriteOptions(
                    include_header=False, quoting_style="needed" if quoted else "none"
                )
                writers.append(
                    stack.enter_context(pyarrow.csv.CSVWriter(file, table.schema, write_options=options))
                )
            writers[0].write_table(table)

        yield write


def _column(values: Any, is_inexact: bool) -> Any:
    values = rounded(values) if is_inexact and values.dtype.kind == "f" else values
    return pa.array(values, pa.string() if values.dtype.kind in "OU" else None, from_pandas=True)

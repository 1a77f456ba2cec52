"""Opens a file or a DataFrame with the log reader, and gives its rows in blocks."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from drivers.logs.choices import GAUGE_PREFIX, LogChoices
from drivers.logs.reader import GaugeFile, Log, LogError, LogOptions
from drivers.logs.signs import DISAGREE
from drivers.logs.text.columns import ANODE, ANODE_HEADER, BDF_HEADERS, NET_CHARGE_HEADER, READINGS
from drivers.logs.text.units import factor_of
from drivers.logs.timing.intervals import NO_BRIDGE
from estimator.measurands import MEASURANDS
from hil.charts.blocks import Block
from hil.core.errors import InputError
from swellbench.offline.tables import rounded
from swellbench.output_files import with_home

if TYPE_CHECKING:
    from pandas import DataFrame

Table: TypeAlias = "DataFrame | str | os.PathLike[str]"
_Value = TypeVar("_Value")

BLOCK_ROWS = 10_000
TABLE_NAME = "the table"
LOG_COLUMNS = (*READINGS[:4], "gauge", "reference_anode_v", "bridged_s", "mean_current_a", "net_ah")


def _check(choices: LogChoices) -> None:
    if choices.gauge_scale == 0:
        raise InputError("--gauge-scale: 0 would erase the readings; give the um per count")
    if choices.positive not in (None, "charge", "discharge"):
        raise InputError(f"positive should be 'charge' or 'discharge', not {choices.positive!r}")
    if choices.gap_s is not None and not choices.gap_s > 0:
        raise InputError(f"gap_s should be a positive number of seconds, not {choices.gap_s!r}")
    for_gauge = [name for name in (*choices.columns, *choices.units) if name.startswith(GAUGE_PREFIX)]
    if not choices.gauge and (choices.gauge_offset_s is not None or for_gauge):
        raise InputError(f"{for_gauge[0] if for_gauge else '--gauge-offset'} needs --gauge FILE")


def opening_of(choices: LogChoices, usual_gauge: str) -> tuple[LogOptions, GaugeFile | None]:
    _check(choices)
    try:
        return replace(choices, gauge=choices.gauge and Path(with_home(choices.gauge))).opening(usual_gauge)
    except ValueError as error:
        raise InputError(f"--column or --unit: {error}") from error


def one_each(values: Sequence[_Value], logs: int, option: str) -> Sequence[_Value | None]:
    if len(values) not in (0, 1, logs):
        raise InputError(
            f"{option} is given {len(values)} times for {logs} logs; give it once, or once for each"
        )
    return [*values] * (logs // len(values)) if values else [None] * logs


def path_of(table: Table) -> Path | None:
    """None for a DataFrame."""
    if isinstance(table, str | os.PathLike):
        return Path(with_home(table))
    if not hasattr(table, "columns") or not hasattr(table, "to_csv"):
        raise TypeError(f"a table should be a pandas DataFrame or a path, not {type(table).__name__}")
    return None


@contextmanager
def opened_log(table: Table, choices: LogChoices, usual_gauge: str = "expansion_um") -> Iterator[Log]:
    """Whatever the reader refuses while it is open becomes an InputError."""
    options, gauge = opening_of(choices, usual_gauge)
    with ExitStack() as stack:
        if not (path := path_of(table)):
            path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="swellbench-")), TABLE_NAME)
            _write_frame(table, path)
        try:
            yield stack.enter_context(Log(path, options, gauge))
        except LogError as error:
            raise InputError(str(error).replace(str(path), str(path_of(table) or TABLE_NAME))) from error


def _write_frame(frame: "DataFrame", path: Path) -> None:
    frame, index = frame.copy(deep=False), frame.index
    if (index.name or index.dtype.kind in "mM") and index.name not in list(frame.columns):
        # Last, so that a column keeps the position by which the user may name it.
        frame.insert(frame.shape[1], index.name or "Time", index, allow_duplicates=True)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":  # the reader takes each line for a row
            frame.isetitem(
                place, frame.iloc[:, place].astype("string").str.replace(r"[\r\n]", " ", regex=True)
            )
    frame.to_csv(path, index=False)


def blocks_of(log: Log) -> Iterator[Block]:
    """With LOG_COLUMNS."""
    rows = ((*row[:6], *(row[6] or NO_BRIDGE), log.intervals.net_as / 3600) for row in log.full_rows())
    while part := list(islice(rows, BLOCK_ROWS)):
        yield dict(zip(LOG_COLUMNS, np.array(part, dtype=float).T, strict=True))


def as_bdf(log: Log, block: Block) -> Block:
    """The columns that the log has, and last the net charge."""
    headers = *BDF_HEADERS[:-1], MEASURANDS[log.measures].header, ANODE_HEADER
    table = {}
    for header, quantity, name in zip(headers, (*READINGS, ANODE), LOG_COLUMNS, strict=False):
        if column := log.columns.get(quantity):
            # A change of unit leaves dust in the last digits.
            is_converted = factor_of(quantity, column.unit) != 1 or column.unit == "K" or name == "gauge"
            table[header] = rounded(block[name], 15) if is_converted else block[name]
    return table | {NET_CHARGE_HEADER: block["net_ah"]}


def repairs_of(log: Log) -> list[str]:
    """What the reader has changed, as warnings."""
    reversals = [note for note in log.notes if note.startswith(DISAGREE)]
    return [f"repaired: {_counted_repairs(log)}"] * bool(log.repairs) + reversals


def _counted_repairs(log: Log) -> str:
    return "; ".join(f"{count} {repair}" for repair, count in log.repairs.items())


def describe(log: Log) -> dict[str, str]:
    """Summary lines for a log that has been read."""
    lines = {
        "Columns used": ", ".join(dict.fromkeys(column.header for column in log.columns.values())),
        "Repairs": _counted_repairs(log) or "none",
        "Not used": ", ".join(log.unused),
        "Other columns": ", ".join(log.other_columns),
        "Settled from data": "; ".join(log.notes),
        "Warning": "; ".join(log.doubts),
    }
    return {name: "".join(filter(str.isprintable, text)) for name, text in lines.items() if text}

"""Opens a file or a DataFrame with the log reader, and gives its rows in blocks."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from drivers.logs.options import by_quantity, units_by_quantity
from drivers.logs.reader import GaugeFile, Log, LogError, LogOptions
from drivers.logs.signs import DISAGREE
from drivers.logs.text.columns import ANODE, ANODE_HEADER, BDF_HEADERS, NET_CHARGE_HEADER, READINGS
from drivers.logs.text.units import factor_of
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
_GAUGE_PREFIX, _GAUGE_NAMES = "gauge-", ("expansion", "force", "pressure")
_NO_BRIDGE = None, None


@dataclass(frozen=True)
class LogChoices:
    """What a user says about a log that the file leaves open. The manual's page on logs describes each."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    positive: str | None = None
    gauge: Path | None = None
    gauge_offset_s: float | None = None
    gauge_scale: float | None = None
    gap_s: float | None = None

    @property
    def given(self) -> list[str]:
        """As the command line's options. `gap_s` is the observer's too, and does not count."""
        names = {"column": self.columns, "unit": self.units, "positive": self.positive, "gauge": self.gauge}
        numbers = {"gauge-offset": self.gauge_offset_s, "gauge-scale": self.gauge_scale}
        return [f"--{name}" for name in names if names[name]] + [
            f"--{n}" for n in numbers if numbers[n] is not None
        ]

    def options(self, *, of_gauge: bool) -> LogOptions:
        def own(pairs: Mapping[str, str]) -> dict[str, str]:
            return {
                name.removeprefix(_GAUGE_PREFIX): str(value)
                for name, value in pairs.items()
                if of_gauge == (name.startswith(_GAUGE_PREFIX) or (name in _GAUGE_NAMES and bool(self.gauge)))
            }

        try:
            columns, units = by_quantity(own(self.columns)), units_by_quantity(own(self.units))
        except ValueError as error:
            raise InputError(f"--column or --unit: {error}") from error
        if of_gauge:
            return LogOptions(columns, units, None, self.gauge_scale, name_prefix=_GAUGE_PREFIX)
        columns |= {"expansion_um": "none"} if self.gauge else {}
        scale = None if self.gauge else self.gauge_scale
        return LogOptions(columns, units, self.positive, scale, gap_s=self.gap_s)

    def check(self) -> None:
        if self.gauge_scale == 0:
            raise InputError("--gauge-scale: 0 would erase the readings; give the um per count")
        if self.positive not in (None, "charge", "discharge"):
            raise InputError(f"positive should be 'charge' or 'discharge', not {self.positive!r}")
        if self.gap_s is not None and not self.gap_s > 0:
            raise InputError(f"gap_s should be a positive number of seconds, not {self.gap_s!r}")
        for_gauge = [name for name in (*self.columns, *self.units) if name.startswith(_GAUGE_PREFIX)]
        if not self.gauge and (self.gauge_offset_s is not None or for_gauge):
            raise InputError(f"{for_gauge[0] if for_gauge else '--gauge-offset'} needs --gauge FILE")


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
    choices.check()
    options, gauge_options = (
        replace(choices.options(of_gauge=of), usual_gauge=usual_gauge) for of in (False, True)
    )
    gauge = (
        GaugeFile(Path(with_home(choices.gauge)), gauge_options, choices.gauge_offset_s)
        if choices.gauge
        else None
    )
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
    rows = ((*row[:6], *(row[6] or _NO_BRIDGE), log.intervals.net_as / 3600) for row in log.full_rows())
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
        "Settled from data": "; ".join(log.notes),
        "Warning": "; ".join(log.doubts),
    }
    return {name: "".join(filter(str.isprintable, text)) for name, text in lines.items() if text}

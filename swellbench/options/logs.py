"""The options of every command that reads logs. The reader is imported late, so that --help is quick."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from hil.core.errors import InputError
from swellbench.options.numbers import finite, positive

if TYPE_CHECKING:
    from drivers.logs.reader import Log, LogOptions

_Value = TypeVar("_Value")
_GAUGE_PREFIX, _GAUGE_NAMES = "gauge-", ("expansion", "force", "pressure")


def add_log_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading logs").add_argument
    add(
        "--column",
        type=_pair,
        action="append",
        default=[],
        metavar="NAME=HEADER",
        help="where time, current, voltage, temperature, expansion, force, pressure, anode, date, state, "
        "gauge-time or gauge-date is: a header, a position from 1, or none; may be repeated",
    )
    add(
        "--unit",
        type=_pair,
        action="append",
        default=[],
        metavar="NAME=UNIT",
        help="a column's unit, such as current=mA or time=min; may be repeated",
    )
    add("--positive", choices=("charge", "discharge"), help="what a positive current in the log does")
    add(
        "--gap",
        type=positive,
        metavar="S",
        help="a longer interval is a gap, with no charge counted (default: judged from the log; a run's own)",
    )
    add(
        "--gauge",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="the gauge's own file; with several logs, give it once for all or once for each",
    )
    add(
        "--gauge-offset",
        type=finite,
        action="append",
        default=[],
        metavar="S",
        help="the log's time at which the gauge's time is 0 (default: join by date)",
    )
    add(
        "--gauge-scale",
        type=finite,
        metavar="UM",
        help="µm, N or Pa per count; negative if counts fall as the cell swells",
    )


def given_log_options(arguments: argparse.Namespace) -> list[str]:
    names = "column", "unit", "positive", "gauge", "gauge_offset", "gauge_scale"
    return [f"--{name.replace('_', '-')}" for name in names if getattr(arguments, name) not in (None, [])]


def open_logs(
    paths: Sequence[Path], arguments: argparse.Namespace, usual_gauge: str = "expansion_um"
) -> list["Log"]:
    from drivers.logs.reader import GaugeFile, Log, LogError

    if arguments.gauge_scale == 0:
        raise InputError("--gauge-scale: 0 would erase the readings; give the um per count")
    for_gauge = [name for name, _ in (*arguments.column, *arguments.unit) if name.startswith(_GAUGE_PREFIX)]
    if not arguments.gauge and (arguments.gauge_offset or for_gauge):
        raise InputError(f"{for_gauge[0] if for_gauge else '--gauge-offset'} needs --gauge FILE")
    options, gauge_options = (
        replace(_options(arguments, of_gauge), usual_gauge=usual_gauge) for of_gauge in (False, True)
    )
    gauges = _one_each(arguments.gauge, len(paths), "--gauge")
    offsets_s = _one_each(arguments.gauge_offset, len(paths), "--gauge-offset")
    try:
        return [
            Log(path, options, GaugeFile(gauge, gauge_options, offset_s) if gauge else None)
            for path, gauge, offset_s in zip(paths, gauges, offsets_s, strict=True)
        ]
    except LogError as error:
        raise InputError(error) from error


def describe(log: "Log") -> dict[str, str]:
    """Summary lines for a log that has been read."""
    lines = {
        "Columns used": ", ".join(dict.fromkeys(column.header for column in log.columns.values())),
        "Repairs": "; ".join(f"{count} {repair}" for repair, count in log.repairs.items()) or "none",
        "Not used": ", ".join(log.unused),
        "Settled from data": "; ".join(log.notes),
        "Warning": "; ".join(log.doubts),
    }
    return {name: _printable(text) for name, text in lines.items() if text}


def _printable(text: str) -> str:
    """Headers hold characters that a Windows console's code page lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    return "".join(filter(str.isprintable, text)).encode(encoding, "replace").decode(encoding)


def _options(arguments: argparse.Namespace, of_gauge: bool) -> "LogOptions":
    from drivers.logs.options import LogOptions, by_quantity, units_by_quantity

    def own(pairs: list[tuple[str, str]]) -> dict[str, str]:
        return {
            name.removeprefix(_GAUGE_PREFIX): value
            for name, value in pairs
            if of_gauge
            == (name.startswith(_GAUGE_PREFIX) or (name in _GAUGE_NAMES and bool(arguments.gauge)))
        }

    try:
        columns, units = by_quantity(own(arguments.column)), units_by_quantity(own(arguments.unit))
    except ValueError as error:
        raise InputError(f"--column or --unit: {error}") from error
    if of_gauge:
        return LogOptions(columns, units, None, arguments.gauge_scale, name_prefix=_GAUGE_PREFIX)
    if arguments.gauge:
        return LogOptions(columns | {"expansion_um": "none"}, units, arguments.positive, gap_s=arguments.gap)
    return LogOptions(columns, units, arguments.positive, arguments.gauge_scale, gap_s=arguments.gap)


def _one_each(values: list[_Value], logs: int, option: str) -> Sequence[_Value | None]:
    if len(values) not in (0, 1, logs):
        raise InputError(
            f"{option} is given {len(values)} times for {logs} logs; give it once, or once for each"
        )
    return values * (logs // len(values)) if values else [None] * logs


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not value.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip().lower(), value.strip()

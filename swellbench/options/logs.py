"""The options of every command that reads logs."""

import argparse
from pathlib import Path

from swellbench.options.numbers import finite, positive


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


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not value.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip().lower(), value.strip()

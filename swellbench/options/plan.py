"""The options of `plan-charge`."""

import argparse
from pathlib import Path

from swellbench.options.logs import add_log_options
from swellbench.options.numbers import celsius, finite


def add_plan_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", nargs="?", type=Path, metavar="LOG", help="a log or a run, to plan for the cell as it is now")
    add("--cell", metavar="NAME|FILE", help="a BPX file or a built-in name (default: the run's)")
    for option, name, unit, meaning in (
        ("--ambient", "ambient_c", "C", "°C around the cell, which starts at rest there"),
        ("--from-soc", "from_soc", "X", "where the charge starts, 0 to 1"),
        ("--to-soc", "to_soc", "X", "where it ends"),
        ("--max-current", "max_current_a", "A", "the most that the cell and the cycler allow"),
    ):
        add(option, dest=name, type=finite, required=True, metavar=unit, help=meaning)
    for option, name, unit, default, meaning in (
        ("--anode-margin", "anode_margin_v", "V", 0.02, "above 0 V against lithium (default: 0.02)"),
        ("--max-voltage", "max_voltage_v", "V", None, "default: the cell file's top voltage"),
        ("--max-temperature", "max_temperature_c", "C", 45.0, "of the cell (default: 45)"),
    ):
        add(option, dest=name, type=finite, default=default, metavar=unit, help=meaning)
    add("--steps", type=int, default=5, metavar="N", help="how many currents (default: 5)")
    add("--out", type=Path, metavar="FILE", help="write the steps here, as .csv, .csv.gz or .parquet")
    add("--plot", type=Path, metavar="FILE", help="draw the plan and a map of the safe current")
    add(
        "--log-ambient",
        type=celsius,
        metavar="C",
        help="°C in which the log was taken, where it has no temperature (default: 25)",
    )
    add_log_options(parser)

"""Turns the options of a command that reads logs into what the offline code takes."""

import sys
from argparse import Namespace
from pathlib import Path

from drivers.logs.choices import LogChoices
from hil.config.observer import is_own
from swellbench.offline.logs import one_each
from swellbench.offline.sources import OBSERVER_OPTIONS, Request


def choices_of(arguments: Namespace, logs: int) -> list[LogChoices]:
    """One for each log."""
    gauges, offsets_s = (
        one_each(arguments.gauge, logs, "--gauge"),
        one_each(arguments.gauge_offset, logs, "--gauge-offset"),
    )
    named = dict(arguments.column), dict(arguments.unit), arguments.positive
    return [
        LogChoices(*named, gauge, offset_s, arguments.gauge_scale, arguments.gap)
        for gauge, offset_s in zip(gauges, offsets_s, strict=True)
    ]


def requests_of(arguments: Namespace, logs: int) -> list[Request]:
    given = {
        key: getattr(arguments, option[2:].replace("-", "_")) for key, option in OBSERVER_OPTIONS.items()
    }
    observer = {key: value for key, value in given.items() if value is not None}
    if any(map(is_own, getattr(arguments, "observers", [arguments.observer]))):
        sys.path.append(str(Path.cwd()))  # only here, where the user has typed its name
    cells = one_each(arguments.cell, logs, "--cell") if isinstance(arguments.cell, list) else [arguments.cell]
    return [
        Request(cell, observer, arguments.channel, choices, arguments.test)
        for cell, choices in zip(cells, choices_of(arguments, logs), strict=True)
    ]

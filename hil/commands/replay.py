"""`swellbench replay`"""

import logging
from argparse import Namespace
from contextlib import ExitStack
from functools import partial

from drivers.logs.reader import Log
from estimator import Cell
from hil import terminal
from hil.channel import Channel
from hil.config import checked
from hil.errors import InputError, RunError
from hil.estimation import Estimation
from hil.log_options import describe, open_logs
from hil.mqtt.publisher import Publisher
from hil.mqtt.settings import MqttSettings
from hil.observers import ObserverSettings, cell_named
from hil.output_files import replacing
from hil.replay.results import EstimateTable, Summary
from hil.replay.source import measurements
from hil.reports import Listener
from hil.service import run_channels, until_stopped

_MOST_CAPACITIES = 50


def main(arguments: Namespace) -> None:
    settings = _observer_settings(arguments)
    cell = cell_named(arguments.cell, "--cell")
    mqtt, publisher = MqttSettings(), None
    if arguments.broker is not None:
        publisher = Publisher(
            mqtt.broker_at(arguments.broker, "--broker"), f"{mqtt.prefix}/replay", required=True
        )
    summary = Summary()
    listeners: list[Listener] = [terminal.EventLog(), summary]
    with ExitStack() as stack:
        stack.enter_context(terminal.logging_to_console())
        log = stack.enter_context(open_logs([arguments.log], arguments)[0])
        _check_size(log, cell)
        if arguments.out:
            draft = stack.enter_context(replacing(arguments.out, arguments.log, *arguments.gauge))
            listeners.append(EstimateTable(stack.enter_context(draft.open("w", encoding="utf-8"))))
        for doubt in log.doubts:
            logging.getLogger(__name__).warning("%s: %s", log.path, doubt)
        with terminal.loading_model():
            settings.warm_up(cell)
        progress = stack.enter_context(terminal.progress_bars())
        bar = progress.add_task("Replaying", total=1)
        source = measurements(log, lambda fraction: progress.update(bar, completed=fraction))
        channel = Channel(
            "cell1", _description(log, cell.name, settings.name), Estimation(settings.build(cell)), source
        )
        if until_stopped(partial(run_channels, [channel], listeners, publisher)):
            raise RunError("interrupted; no file was written")

    lines = {"Observer": f"{settings.name}, on {cell.name}", **summary.lines()}
    if "temperature_c" not in log.columns:
        lines["Temperature"] = (
            f"not in the log; the thermal model stands in, at --ambient {settings.ambient_c:g} C"
        )
    lines |= describe(log)
    for name, value in lines.items():
        print(f"{name:20}{value}")


def _check_size(log: Log, cell: Cell) -> None:
    """A unit that is 1000 times off can look right in the file, but not beside the cell."""
    current_a, charge_ah = log.survey.typical("current_a") or 0, log.survey.largest_charge_ah
    if max(current_a, charge_ah) > _MOST_CAPACITIES * cell.nominal_capacity_ah:
        raise InputError(
            f"{log.path}: about {current_a:.4g} A, and {charge_ah:.4g} Ah in one go, is too much for "
            f"{cell.name}, of {cell.nominal_capacity_ah:g} Ah; "
            "give --unit current=mA, --unit time=ms or --cell"
        )


def _observer_settings(arguments: Namespace) -> ObserverSettings:
    table = {}
    for option, key in (
        ("observer", "name"),
        ("soc", "soc"),
        ("expansion_zero", "expansion_zero_um"),
        ("ambient", "ambient_c"),
        ("gap", "gap_s"),
    ):
        if (value := getattr(arguments, option)) is not None:
            table[key] = value
            checked(ObserverSettings, table, f"--{option.replace('_', '-')}: ")
    return ObserverSettings(**table)


def _description(log: Log, cell: str, observer: str) -> dict[str, str | float | None]:
    return {
        "cell": cell,
        "observer": observer,
        "cycler": "replay",
        "gauge": "replay" if "expansion_um" in log.columns else None,
        "thermocouple": "replay" if "temperature_c" in log.columns else None,
        "period_s": None,
    }

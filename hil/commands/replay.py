"""`swellbench replay`"""

from argparse import Namespace
from contextlib import ExitStack
from functools import partial

from rich.progress import Progress

from drivers.logs.reader import Log, LogError
from hil import terminal
from hil.channel import Channel
from hil.config import checked
from hil.errors import InputError, RunError
from hil.mqtt.publisher import Publisher
from hil.mqtt.settings import MqttSettings
from hil.observers import ObserverSettings, cell_named
from hil.output_files import replacing
from hil.replay.results import EstimateTable, Summary
from hil.replay.source import measurements
from hil.reports import Listener
from hil.service import run_channels, until_stopped


def main(arguments: Namespace) -> None:
    settings = _observer_settings(arguments)
    cell = cell_named(arguments.cell, "--cell")
    mqtt, publisher = MqttSettings(), None
    if arguments.broker is not None:
        publisher = Publisher(
            mqtt.broker_at(arguments.broker, "--broker"), f"{mqtt.prefix}/replay", required=True
        )
    summary = Summary()
    listeners: list[Listener] = [terminal.log_events, summary]
    terminal.start_logging()
    with ExitStack() as stack:
        try:
            log = stack.enter_context(Log(arguments.log))
        except LogError as error:
            raise InputError(error) from error
        if arguments.out:
            draft = stack.enter_context(replacing(arguments.out, arguments.log))
            listeners.append(EstimateTable(stack.enter_context(draft.open("w", encoding="utf-8"))))
        with terminal.loading_model():
            settings.warm_up(cell)
        console = terminal.console
        progress = stack.enter_context(
            Progress(console=console, transient=True, disable=not console.is_terminal)
        )
        bar = progress.add_task("Replaying", total=1)
        source = measurements(log, lambda fraction: progress.update(bar, completed=fraction))
        channel = Channel("cell1", _description(log, cell.name, settings.name), settings.build(cell), source)
        if until_stopped(partial(run_channels, [channel], listeners, publisher)):
            raise RunError("interrupted; no file was written")

    lines = {"Observer": f"{settings.name}, on {cell.name}", **summary.lines()}
    lines["Columns used"] = ", ".join(column.header for column in log.columns.values())
    lines["Repairs"] = "; ".join(f"{count} {repair}" for repair, count in log.repairs.items()) or "none"
    for name, value in lines.items():
        print(f"{name:20}{value}")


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

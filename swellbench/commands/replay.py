"""`swellbench replay`"""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from hil.config.mqtt import MqttSettings
from hil.core.console import console
from swellbench.offline.reference import AnodeComparison
from swellbench.offline.replay import Replayed, replay
from swellbench.offline.sources import opened_source
from swellbench.offline.summary import Summary
from swellbench.offline.tables import table_writer, warn_of_the_suffix
from swellbench.options.requests import requests_of
from swellbench.output_files import print_summary, replacing

_COLOURS = {"warning": "yellow", "error": "red"}


def main(arguments: Namespace) -> None:
    broker = None if arguments.broker is None else MqttSettings().broker_at(arguments.broker, "--broker")
    codes = Counter[str]()
    with ExitStack() as stack:
        source, write = stack.enter_context(opened_source(arguments.log, *requests_of(arguments, 1))), None
        summary, anode = Summary(source), AnodeComparison(source.cell.nominal_capacity_ah)
        if arguments.out:
            draft = stack.enter_context(replacing(arguments.out, *source.files, Path(arguments.cell or "")))
            write = stack.enter_context(table_writer(draft, arguments.out, exact_columns=1))

        def parts() -> Iterator[Replayed]:
            for part in replay(source):
                summary.add(part)
                anode.add(part.block)
                _show_new_events(part, codes)
                if write:
                    write(part.table(source.measurand))
                yield part

        if broker:
            from swellbench.offline.publishing import publish  # the MQTT client is slow to import

            publish(source, parts(), broker)
        else:
            for _ in parts():
                pass
    if arguments.out:
        warn_of_the_suffix(arguments.out)
    lines = {"Observer": f"{source.observer.name}, on {source.cell.name}", **summary.lines(), **anode.lines()}
    if repeated := ", ".join(f"{code} {count} times" for code, count in codes.items() if count > 1):
        lines["Repeated events"] = f"{repeated}. The first of each is shown above"
    print_summary(lines | source.summary())


def _show_new_events(part: Replayed, codes: Counter[str]) -> None:
    for time_s, event in part.timed_events():
        codes[event.code] += 1
        if codes[event.code] == 1:
            console.print(
                f"{event.level.upper():7} at {time_s:.0f} s: {event.message}", style=_COLOURS.get(event.level)
            )

"""`swellbench replay`"""

from argparse import Namespace
from contextlib import ExitStack

from hil.config.mqtt import MqttSettings
from hil.core.messages import Listener
from hil.mqtt.outbox import Outbox
from hil.mqtt.publisher import Publisher
from hil.service import terminal
from swellbench.offline.playback import play
from swellbench.offline.reference import AnodeComparison
from swellbench.offline.results import EstimateTable, Summary
from swellbench.offline.source import opened_source
from swellbench.output_files import print_summary, replacing


def main(arguments: Namespace) -> None:
    mqtt, publisher = MqttSettings(), None
    if arguments.broker is not None:
        broker = mqtt.broker_at(arguments.broker, "--broker")
        publisher = Publisher(broker, f"{mqtt.prefix}/replay", Outbox(), required=True)
    with ExitStack() as stack:
        source = stack.enter_context(opened_source(arguments))
        summary, anode = (
            Summary(source.cell.name, source.measurand),
            AnodeComparison(source.cell.nominal_capacity_ah),
        )
        events = terminal.FirstEventLog()
        listeners: list[Listener] = [events, summary, anode]
        if arguments.out:
            draft = stack.enter_context(replacing(arguments.out, *source.files))
            listeners.append(
                EstimateTable(stack.enter_context(draft.open("w", encoding="utf-8")), source.measurand)
            )
        play(source, listeners, publisher)

    lines = {"Observer": f"{source.observer.name}, on {source.cell.name}", **summary.lines()}
    print_summary(lines | anode.lines() | events.lines() | source.summary())

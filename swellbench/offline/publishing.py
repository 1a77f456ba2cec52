"""Publishes a replay, row by row, as a live channel would. Only this needs an event loop and a thread."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator

from estimator import Sample
from estimator.observers.messages import known
from hil.config.metadata import metadata_fields
from hil.config.mqtt import Broker, MqttSettings
from hil.core.console import logging_to_console
from hil.core.errors import RunError
from hil.core.fields import SAMPLE_FIELDS
from hil.core.messages import Measurement, Notice, Report
from hil.core.watches import HealthWatch
from hil.mqtt.encoding import description_message
from hil.mqtt.explainer import Explainer
from hil.mqtt.outbox import Outbox
from hil.mqtt.publisher import Publisher
from hil.service.running import until_stopped
from swellbench.offline.replay import Replayed
from swellbench.offline.sources import Source


def publish(source: Source, parts: Iterator[Replayed], broker: Broker) -> None:
    publisher = Publisher(broker, f"{MqttSettings().prefix}/replay", Outbox(), required=True)
    description: dict[str, object] = {
        "cell": source.cell.name,
        "observer": source.observer.name,
        "cycler": "replay",
        "gauge": "replay" if source.has_gauge else None,
        "thermocouple": "replay" if source.has_thermocouple else None,
        "gauge_measures": source.measurand.name if source.has_gauge else None,
        "period_s": None,
        "run_unix_time_s": None if source.recorded else time.time(),
    }
    if source.recorded:
        description |= {"test": source.recorded.test, **metadata_fields(source.recorded.metadata)}

    async def work(stop: asyncio.Event) -> None:
        publisher.hurry = stop
        publisher.retain(description_message(source.name, publisher.instance, description))
        explainer = Explainer(publisher.retain)
        explainer.begin(source.name, description)
        async with publisher:
            async for item in _messages(source.name, parts):
                for listener in (publisher, explainer):
                    listener.on_report(item) if isinstance(item, Report) else listener.on_notice(item)
                await publisher.room()
                await asyncio.sleep(0)
                if stop.is_set():
                    break
            explainer.keep_latest(source.name)

    with logging_to_console():
        if until_stopped(work):
            raise RunError("interrupted; no file was written")


async def _messages(channel: str, parts: Iterator[Replayed]) -> AsyncIterator[Report | Notice]:
    seq = event_seq = 0
    watch = HealthWatch()
    # A block can take longer than the broker waits for a sign of life, above all while the model compiles.
    while part := await asyncio.to_thread(next, parts, None):
        block, healths, events = part.block, dict(part.healths), part.events[::-1]
        health = healths[0]
        for row, time_s in enumerate(block["time_s"].tolist()):
            readings = known(float(block[name][row]) for name in ("log_time_s", *SAMPLE_FIELDS))
            # A run's rows keep their own numbers and dates.
            own = (
                (int(block["seq"][row]), float(block["unix_time_s"][row]))
                if "seq" in block
                else (seq, time.time())
            )
            measurement = Measurement(own[0], time_s, own[1], Sample(*readings))
            estimate, health = part.estimate(row), healths.get(row, health)
            is_new = watch.is_new(time_s, health, estimate)
            yield Report(channel, measurement, estimate, health, part.readings_set_aside, None, is_new)
            while events and events[-1][0] == row:
                yield Notice(channel, time_s, own[1], events.pop()[1], event_seq)
                event_seq += 1
            seq += 1

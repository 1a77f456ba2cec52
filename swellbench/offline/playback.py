"""Runs a source through a channel."""

from collections.abc import Sequence
from functools import partial

from hil.core.errors import RunError
from hil.core.messages import Listener
from hil.mqtt.publisher import Publisher
from hil.service import terminal
from hil.service.channel import Channel
from hil.service.observer_thread import Estimation
from hil.service.running import run_channels, until_stopped
from swellbench.offline.source import Source


def play(source: Source, listeners: Sequence[Listener], publisher: Publisher | None = None) -> None:
    with terminal.loading_model():
        source.observer.warm_up(source.cell)
    description: dict[str, str | float | None] = {
        "cell": source.cell.name,
        "observer": source.observer.name,
        "cycler": "replay",
        "gauge": "replay" if source.has_gauge else None,
        "thermocouple": "replay" if source.has_thermocouple else None,
        "gauge_measures": source.measurand.name if source.has_gauge else None,
        "period_s": None,
    }
    with terminal.logging_to_console(), terminal.progress_bars() as progress:
        bar = progress.add_task("Replaying", total=1)
        measurements = source.measurements(lambda fraction: progress.update(bar, completed=fraction))
        estimation = Estimation(source.name, source.observer.build(source.cell))
        channel = Channel(source.name, description, estimation, measurements)
        if until_stopped(partial(run_channels, [channel], listeners, publisher)):
            raise RunError("interrupted; no file was written")

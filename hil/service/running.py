"""Runs channels to their end, with their recorder and publisher, and stops cleanly on a signal."""

import asyncio
import gc
import logging
import math
import signal
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from estimator import Event
from hil.config.bench import Config
from hil.config.mqtt import Broker
from hil.core.companion import FATAL_SIGNALS, STOP_SIGNALS, SUSPEND_SIGNALS
from hil.core.errors import RunError
from hil.core.messages import Listener
from hil.dashboard.pace import DashboardPace
from hil.mqtt.backlog import recorded_outbox
from hil.mqtt.commands import command_in
from hil.mqtt.encoding import description_message
from hil.mqtt.publisher import Publisher
from hil.recording.folder import Recording
from hil.recording.recorder import Recorder
from hil.service.channel import Channel
from hil.service.windows import stopped_with_the_session

_WAKE_EVERY_S = 0.2
_OBJECTS_PER_COLLECTION = 20_000  # more than are ever on their way, which the usual 700 keeps walking


def until_stopped(
    work: Callable[[asyncio.Event], Coroutine[Any, Any, None]], in_control: Callable[[], bool] | None = None
) -> bool:
    """Run `work` with an event that a signal sets. Returns whether one did.

    While `in_control` says that an output is ours to switch off, Ctrl-Z sets it too, and does not suspend us.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    gc.freeze()  # a full collection would walk all that has been loaded, and stall sampling meanwhile
    # Windows' default loop cannot watch the MQTT client's socket.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        stop, loop = asyncio.Event(), runner.get_loop()

        def stop_from_afar() -> None:
            loop.call_soon_threadsafe(stop.set)

        with _stopped_by_signals(loop, stop, in_control), stopped_with_the_session(stop_from_afar):
            try:
                runner.run(work(stop))
            finally:
                gc.unfreeze()
        return stop.is_set()


async def run_recorded(
    config: Config,
    speed: float,
    broker: Broker,
    recording: Recording,
    channels: Sequence[Channel],
    listeners: Sequence[Listener],
    stop: asyncio.Event,
    pace: DashboardPace | None = None,
) -> None:
    def progress() -> dict[str, dict[str, object]]:
        states = {channel.name: channel.continuity.progress() for channel in channels}
        for (name, kind), seq in outbox.delivered.items():
            states[name][f"delivered_{kind}"] = seq
        return states

    async def room() -> None:
        await recorder.room()
        if speed > 1:
            await publisher.room()
            if pace and publisher.is_connected:
                await pace.room()

    period_s, recorder = (
        config.bench.period_s,
        Recorder(recording.database, progress, partial(tell_all, channels)),
    )
    outbox = recorded_outbox(recording, recorder, math.ceil(config.mqtt.catch_up_s / period_s))
    publisher = Publisher(broker, config.root, outbox, samples_per_s=len(channels) * speed / period_s)
    async with recorder:
        await run_channels(channels, [recorder, *listeners, *filter(None, [pace])], publisher, stop, room)


async def run_channels(
    channels: Sequence[Channel],
    listeners: Sequence[Listener],
    publisher: Publisher,
    stop: asyncio.Event,
    room: Callable[[], Awaitable[None]] | None = None,
) -> None:
    """One channel's fault leaves the others running, and is raised once they have all ended."""
    publisher.alarm, publisher.hurry = partial(tell_all, channels), stop
    for channel in channels:
        channel.listeners = [*listeners, publisher]
        publisher.retain(description_message(channel.name, publisher.instance, channel.description))
        if channel.takes_commands:
            publisher.subscribe(f"{channel.name}/command", partial(_obey, channel))
    async with publisher:
        await _run_all(channels, [*listeners, publisher], stop, room or publisher.room)


def tell_all(channels: Sequence[Channel], event: Event) -> None:
    for channel in channels:
        channel.tell(event)


async def _run_all(
    channels: Sequence[Channel],
    listeners: Sequence[Listener],
    stop: asyncio.Event,
    room: Callable[[], Awaitable[None]],
) -> None:
    async def run(channel: Channel) -> None:
        try:
            await channel.run(listeners, stop, room)
        except* Exception as errors:
            error = errors.exceptions[0]
            channel.supervisor.fail("channel_failed", f"{type(error).__name__}: {error}")
            crashes.append(error)

    crashes: list[Exception] = []
    async with asyncio.TaskGroup() as tasks:
        for channel in channels:
            tasks.create_task(run(channel), name=channel.name)
    if crashes:
        raise crashes[0]
    failures = [f"{c.name}: {c.supervisor.failure}" for c in channels if c.supervisor.failure]
    if failures:
        raise RunError(failures[0] + (f" (and {len(failures) - 1} more channels)" if failures[1:] else ""))


def _obey(channel: Channel, payload: bytes, retained: bool) -> None:
    if retained:
        channel.tell(Event("warning", "command_refused", "a retained command may be old, so it is ignored"))
    elif payload:  # an empty one only clears what was retained
        channel.supervisor.command(command_in(payload))


@contextmanager
def _stopped_by_signals(
    loop: asyncio.AbstractEventLoop, stop: asyncio.Event, in_control: Callable[[], bool] | None
) -> Iterator[None]:
    def keep_waking() -> None:
        # On Windows a signal does not interrupt a loop that is waiting.
        loop.call_later(_WAKE_EVERY_S, keep_waking)

    def end(number: int, why: str = "") -> None:
        if number not in STOP_SIGNALS and not stop.is_set():
            name = next((known.name for known in signal.Signals if known == number), f"signal {number}")
            logging.getLogger(__name__).warning("stopping on %s%s", name, why)
        stop.set()

    def on_signal(number: int, _: object) -> None:
        loop.call_soon_threadsafe(end, number)

    def on_signal_if_in_control(number: int, _: object) -> None:
        if in_control and in_control():
            signal.signal(number, signal.SIG_IGN)  # or a background job's every write raises SIGTTOU again
            loop.call_soon_threadsafe(
                end, number, ": a cell must not go unwatched, so its output is switched off"
            )
        else:
            signal.signal(number, previous[number])
            signal.raise_signal(number)  # returns when we are continued
            signal.signal(number, on_signal_if_in_control)

    keep_waking()
    previous: dict[int, Any] = {}
    for number in (*STOP_SIGNALS, *FATAL_SIGNALS, *SUSPEND_SIGNALS):
        before = signal.getsignal(number)
        if number in STOP_SIGNALS:
            if (number, before) != (getattr(signal, "SIGHUP", None), signal.SIG_IGN):  # as under nohup
                previous[number] = signal.signal(number, on_signal)
        elif number in FATAL_SIGNALS and before == signal.SIG_DFL:
            previous[number] = signal.signal(number, on_signal)
        # A shell starts a script's background job with SIGQUIT ignored, which is not the user's choice.
        elif in_control and (before == signal.SIG_DFL or number == getattr(signal, "SIGQUIT", None)):
            previous[number] = signal.signal(number, on_signal_if_in_control)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

"""Runs channels to their end, with a publisher if there is a broker, and stops cleanly on a signal."""

import asyncio
import signal
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hil.channel import Channel
from hil.mqtt.messages import Messenger
from hil.mqtt.publisher import Publisher
from hil.reports import Listener

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
_WAKE_EVERY_S = 0.2


def until_stopped(work: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> bool:
    """Run `work` with an event that a signal sets. Returns whether one did."""
    # Windows' default loop cannot watch the MQTT client's socket.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        stop = asyncio.Event()
        with _stopped_by_signals(runner.get_loop(), stop):
            runner.run(work(stop))
        return stop.is_set()


async def run_channels(
    channels: Sequence[Channel],
    listeners: Sequence[Listener],
    publisher: Publisher | None,
    stop: asyncio.Event,
) -> None:
    if publisher is None:
        async with asyncio.TaskGroup() as tasks:
            for channel in channels:
                tasks.create_task(channel.run(listeners, stop, _always_room))
        return
    async with publisher:
        messenger = Messenger(publisher)
        try:
            async with asyncio.TaskGroup() as tasks:
                for channel in channels:
                    messenger.describe(channel.name, channel.description)
                    tasks.create_task(channel.run([messenger, *listeners], stop, publisher.room))
        finally:
            messenger.finish()


async def _always_room() -> None:
    pass


@contextmanager
def _stopped_by_signals(loop: asyncio.AbstractEventLoop, stop: asyncio.Event) -> Iterator[None]:
    def keep_waking() -> None:
        # On Windows a signal does not interrupt a loop that is waiting.
        loop.call_later(_WAKE_EVERY_S, keep_waking)

    keep_waking()
    previous = {}
    for name in _STOP_SIGNALS:
        number = getattr(signal, name, None)
        under_nohup = number is not None and name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
        if number is not None and not under_nohup:
            previous[number] = signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

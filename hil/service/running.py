"""Runs a command's work in an event loop, and stops it cleanly on a signal."""

import asyncio
import ctypes
import gc
import logging
import platform
import signal
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any

from hil.core.companion import FATAL_SIGNALS, STOP_SIGNALS, SUSPEND_SIGNALS
from hil.service.windows import stopped_with_the_session

_WAKE_EVERY_S = 0.2
_M_ARENA_MAX = -8
_OBJECTS_PER_COLLECTION = 20_000  # more than are ever on their way, which the usual 700 keeps walking


def until_stopped(
    work: Callable[[asyncio.Event], Coroutine[Any, Any, None]], in_control: Callable[[], bool] | None = None
) -> bool:
    """Run `work` with an event that a signal sets. Returns whether one did.

    While `in_control` says that an output is ours to switch off, Ctrl-Z sets it too, and does not suspend us.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Windows' default loop cannot watch the MQTT client's socket.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        stop, loop = asyncio.Event(), runner.get_loop()

        def stop_from_afar() -> None:
            loop.call_soon_threadsafe(stop.set)

        with _stopped_by_signals(loop, stop, in_control), stopped_with_the_session(stop_from_afar):
            runner.run(work(stop))
        return stop.is_set()


def share_one_heap() -> None:
    """glibc gives threads up to eight heaps a core, and each would keep the memory of its largest fit."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


@contextmanager
def all_so_far_frozen() -> Iterator[None]:
    """A full collection would walk all that has been loaded, and stall sampling meanwhile."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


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

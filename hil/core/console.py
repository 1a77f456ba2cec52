"""The console that every command shares, and how it shows a number."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler, QueueListener
from queue import SimpleQueue

from rich.console import Console

from estimator.compiled import is_compiled
from hil.core.fields import decimals_of

_MOST_UNWRITTEN_LINES = 10_000
_LEVEL_COLOURS = {logging.WARNING: "yellow", logging.ERROR: "red"}

# Standard output is kept for results.
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError, SystemExit):  # rich exits on a broken pipe
            console.print(self.format(record), style=_LEVEL_COLOURS.get(record.levelno))


class _DroppingQueueHandler(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        if self.queue.qsize() < _MOST_UNWRITTEN_LINES:  # type: ignore[attr-defined]
            super().enqueue(record)


@contextmanager
def logging_to_console() -> Iterator[None]:
    """From a thread, because a full pipe, or text selected in a Windows console, blocks whoever writes."""
    handler, lines = _ConsoleHandler(), SimpleQueue[logging.LogRecord]()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.getLogger("hil").handlers = [_DroppingQueueHandler(lines)]
    logging.getLogger("hil").setLevel(logging.INFO)
    # The MQTT client logs failures that the publisher already explains.
    logging.getLogger("mqtt").handlers = [logging.NullHandler()]
    writer = QueueListener(lines, handler)
    writer.start()
    try:
        yield
    finally:
        writer.stop()


def say_if_compiling(*sources: str) -> None:
    if not all(map(is_compiled, sources)):
        console.print("Compiling the model for this task. It takes up to a minute, the first time only.")


@contextmanager
def loading_model(*sources: str) -> Iterator[None]:
    say_if_compiling(*sources)
    with console.status("Loading the model"):
        yield


def with_deviation(source: object, name: str, form: str, factor: float) -> str:
    value, sd = getattr(source, name), getattr(source, f"{name}_sd")
    if name == "capacity_ah":
        form = f".{decimals_of(value)}f"
    return shown(value, form, factor) + ("" if sd is None else f" +/- {shown(sd, form, factor)}")


def shown(value: float | None, form: str, factor: float = 1) -> str:
    return "--" if value is None else format(value * factor, form)

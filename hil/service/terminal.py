"""What a person sees: a live status on a terminal, and plain log lines anywhere else."""

import logging
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler, QueueListener
from queue import SimpleQueue

from rich.console import Console
from rich.live import Live
from rich.text import Text

from estimator import Event
from estimator.compiled import is_compiled
from estimator.measurands import MEASURANDS
from hil.config.metadata import PREFIX
from hil.core.clock import bench_time
from hil.core.fields import decimals_of
from hil.core.messages import ControlState, Listener, Notice, Report

_log = logging.getLogger(__name__)
_LOG_STATUS_EVERY_S = 10.0
_MOST_UNWRITTEN_LINES = 10_000
_COLOURS = {"converging": "yellow", "ok": "green", "degraded": "yellow", "mismatch": "red"}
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


class EventLog(Listener):
    def on_notice(self, notice: Notice) -> None:
        if isinstance(event := notice.content, Event):
            level = logging.getLevelNamesMapping()[event.level.upper()]
            _log.log(level, "%s at %.0f s: %s", notice.channel, notice.time_s, printable(event.message))


class _StatusLog(Listener):
    def __init__(self) -> None:
        self._due_s: dict[str, float] = {}

    def on_report(self, report: Report) -> None:
        if time.monotonic() >= self._due_s.get(report.channel, 0.0):
            self._due_s[report.channel] = time.monotonic() + _LOG_STATUS_EVERY_S
            _log.info("%s", _status(report, "  ").plain)


class _LiveStatus(Listener):
    def __init__(self) -> None:
        self._latest: dict[str, Report] = {}

    def on_report(self, report: Report) -> None:
        self._latest[report.channel] = report

    def rendered(self) -> Text:
        reports = list(self._latest.values())
        return Text("\n").join(_status(report, "\n  " if len(reports) <= 4 else "  ") for report in reports)


@contextmanager
def status_display() -> Iterator[Listener]:
    if not sys.stderr.isatty():
        yield _StatusLog()
        return
    status = _LiveStatus()
    with Live(console=console, get_renderable=status.rendered):
        yield status


def printable(text: str) -> str:
    """On one line, and with nothing that a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def status_line(
    name: str, description: Mapping[str, object], state: ControlState, report: Report | None
) -> str:
    metadata = [
        f"{key.removeprefix(PREFIX)}={value}" for key, value in description.items() if key.startswith(PREFIX)
    ]
    parts = [
        f"{name}  test {description['test']}",
        ", ".join(metadata),
        state.mode + (f" ({state.trip})" if state.trip else ""),
        state.cycle and f"cycle {state.cycle}",
        state.step and f"step {state.step_number}: {state.step}",
        _readings(report, "  ").plain if report else "no estimate yet",
    ]
    return printable("  |  ".join(part for part in parts if part))


def _status(report: Report, separator: str) -> Text:
    return Text(f"{report.channel} ") + _readings(report, separator)


def _readings(report: Report, separator: str) -> Text:
    sample, estimate, truth = report.measurement.sample, report.estimate, report.measurement.truth or {}
    gauge = next((kind for kind in MEASURANDS.values() if getattr(sample, kind.field) is not None), None)
    swelling = f"{getattr(sample, gauge.field):.0f} {gauge.unit}" if gauge else "--"
    readings = (
        f"{bench_time(report.measurement.time_s)}  "
        f"{_shown(sample.current_a, '+.2f')} A  {_shown(sample.voltage_v, '.3f')} V  "
        f"{_shown(sample.temperature_c, '.1f')} C  {swelling}  "
    )
    text = Text.assemble(readings, (estimate.quality, _COLOURS[estimate.quality]))
    for label, source, name, form, factor, unit in (
        ("SOC", estimate, "soc", ".1f", 100, "%"),
        ("anode", estimate, "anode_potential_v", ".0f", 1000, "mV"),
        ("capacity", report.health, "capacity_ah", ".3f", 1, "Ah"),
    ):
        withheld = source is report.health and estimate.quality == "mismatch"
        value = "withheld" if withheld else f"{with_deviation(source, name, form, factor)} {unit}"
        text.append(f"{separator}{label} {value}")
        text.append(f" (true {_shown(truth[name], form, factor)})" if truth else "")
    return text


def with_deviation(source: object, name: str, form: str, factor: float) -> str:
    value, sd = getattr(source, name), getattr(source, f"{name}_sd")
    if name == "capacity_ah":
        form = f".{decimals_of(value)}f"
    return _shown(value, form, factor) + ("" if sd is None else f" +/- {_shown(sd, form, factor)}")


def _shown(value: float | None, form: str, factor: float = 1) -> str:
    return "--" if value is None else format(value * factor, form)
